"""The tuning values that more than one folder reads, each with its one meaning and its source."""

from typing import NamedTuple


class Tuning(NamedTuple):
    # The share of a source's power that an ordinary receiver misplaces: that of 10° rms of phase error.
    ordinary_mismatch: float = 0.03
    # What misses a plane wave by more than this share, that of 19° rms, is not taken for one.
    gross_mismatch: float = 0.1
    # A signal this far under another (15 dB) is no stronger than the other's ordinary mismatch.
    faint_power: float = 0.03
    # What is this far under the rest (30 dB) has no bearing on a fit.
    negligible_power: float = 1e-3
    # Standard deviations under which a residual is white, and hides nothing that a closer look would uncover.
    white_score: float = 1.5
    # Standard deviations above which a residual is acted on. Noise gets there once in 700 times.
    significant_score: float = 3.0
    # Standard deviations above which it is worth a warning.
    conclusive_score: float = 5.0
    # Another fit is about as good if it trails by less log-likelihood than this, which is odds of 20 to 1.
    rival_likelihood: float = 3.0
    # Another explanation is far better if it leaves this many times less mismatch: half the rms phase error.
    far_better: float = 4.0
    # A lobe this high on the grid may be as high as the main lobe between grid points, in two angles.
    high_lobe: float = 0.7
    # Two fits that are fewer grid steps apart than this, a radian of rms phase, are on the same peak.
    same_peak_steps: float = 2.0
    # The squared correlation above which two sources carry the same signal.
    same_signal: float = 0.75


TUNING = Tuning()
