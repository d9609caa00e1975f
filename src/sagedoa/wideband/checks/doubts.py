"""The flags that the beamformer raises: why nothing was found, or which other peak a source could be on."""

import math

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa.channels.bursts import has_shared_burst
from sagedoa.diagnostics import record
from sagedoa.order.thresholds import MINOR_TEST
from sagedoa.order.weighting import is_rival
from sagedoa.wideband.checks.beams import Beams
from sagedoa.wideband.models.lobes import Rival
from sagedoa.wideband.peaks.arrivals import Arrivals
from sagedoa.wideband.peaks.beamformer import FEWEST_FRAMES
from sagedoa.wideband.record import BandFit
from sagedoa.wideband.spectra.transform import Spectra

_WORTH_NAMING = 20  # times the false alarms, for a peak that is named in a warning and not reported


def with_doubts(beams: Beams) -> BandFit:
    fit = beams.fit
    if not len(fit.best.directions):
        return _with_reason_for_nothing(beams)
    if not fit.significant or beams.model.sensors < 3 or beams.finder is None or beams.strongest[1].are_ordinary:
        return fit
    fit = _with_rival(beams, *beams.strongest)
    return fit._replace(flags=fit.flags | record.CLOSE_PATHS)


def _with_reason_for_nothing(beams: Beams) -> BandFit:
    false_alarm = beams.false_alarm / MINOR_TEST
    if beams.peaks.heights[0] > beams.by_chance(min(_WORTH_NAMING * beams.false_alarm, 0.5)):
        return beams.fit._replace(flags=record.MARGINAL, rivals=[Rival(0, beams.peaks.sources[0], False)])
    is_coherent = beams.cross.is_coherent(beams.finder, false_alarm)
    has_burst = _has_burst(beams.model.spectra, false_alarm, is_independent=not is_coherent)
    if has_burst or (is_coherent and beams.direct.is_coherent(beams.finder, false_alarm)):
        return beams.fit._replace(flags=record.UNPLACED)
    return beams.fit._replace(flags=record.FIELD if is_coherent else 0)


def _with_rival(beams: Beams, m: int, arrivals: Arrivals) -> BandFit:
    """Name the beamformer's highest other peak, if mismatch of the size that is seen could have put it second."""
    fit = beams.fit
    space = beams.space
    own = float(arrivals.as_fitted.mean())
    attainable = float(arrivals.coherence.mean())
    freedom = beams.model.sensors - 1 - space.bounds.coordinates
    mismatch = 1 - max(own, 0.0) / attainable
    by_noise = TUNING.significant_score * arrivals.deviation * math.sqrt(max(1 - attainable**2, 0.0))
    is_gross = mismatch > TUNING.gross_mismatch and attainable - own > by_noise
    if is_gross and len(fit.best.directions) == 1 and freedom < 3:
        fit = fit._replace(flags=record.POOR_FIT, mismatch=mismatch)  # too few sensors to say which is at fault
    if fit.rivals or beams.model.spectra.is_tone.any() or beams.finder is None:  # a tone's lobes have been tried
        return fit
    peaks, heights = beams.peaks
    steps = np.linalg.norm((peaks[:, None] - fit.best.directions) @ space.sampling.metric.T, axis=2).min(axis=1)
    others = np.flatnonzero(steps * arrivals.wavenumber / (2 * math.pi) > TUNING.same_peak_steps)
    if not len(others):
        return fit
    height = float(beams.correlations.at(beams.finder.leads(fit.best.directions)).mean(axis=0).max())
    rival = heights[others[0]]
    is_high = rival > max(TUNING.high_lobe * height, beams.cross.by_chance(beams.false_alarm / MINOR_TEST))
    if is_high and is_rival(max(height - rival, 0.0), attainable - own + 1e-300, max(freedom / 2, 0.5)):
        return fit._replace(rivals=[Rival(m, peaks[others[0]], False)])
    return fit


def _has_burst(spectra: Spectra, false_alarm: float, is_independent: bool) -> bool:
    """In any bin; or, where there are few frames, in the envelopes within them."""
    cells = spectra.values.astype(complex)
    if cells.shape[2] >= FEWEST_FRAMES:
        return bool(has_shared_burst(np.abs(cells) ** 2, false_alarm / len(cells), is_independent).any())
    envelopes = np.abs(np.fft.ifft(cells, axis=0)).transpose(1, 2, 0) ** 2
    middle = envelopes[..., len(cells) // 8 : len(cells) - len(cells) // 8]  # the taper empties the ends
    in_time = middle.reshape(len(middle), -1)
    return len(cells) > FEWEST_FRAMES and bool(has_shared_burst(in_time, false_alarm, is_independent))
