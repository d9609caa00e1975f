"""What judging a fit fills in: its angles and error bars, and flags for whatever should make a user doubt them."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Booleans, Floats, Integers
from sagedoa.numerics.reference import by_reference

# Flags on a source, and on a problem. A DIFFUSE misfit is echoes from all around that the sources stand above.
WEAK, MERGED, EDGE, HIGH_LOBE, POOR_FIT, DIFFUSE, UNPLACED, AMBIGUOUS, DEAD_CHANNEL, COPIED_CHANNEL = (
    1 << k for k in range(10)
)
# Reasons for a closer look: few sensors to check a signal's paths, and a source or signal far under the strongest.
FEW_CHECKS, FAINT = 1 << 10, 1 << 11
UNEQUAL_NOISE = 1 << 12  # which is all the misfit that there is
CLOSE_PATHS = 1 << 13  # as a curved wavefront would give
FIELD = 1 << 14  # more independent signals than the array has beams


@by_reference
class Estimates(NamedTuple):
    """What is reported, with sources in their final order."""

    azimuth: Floats  # (B, M)
    elevation: Floats
    azimuth_std: Floats
    elevation_std: Floats
    power: Floats
    mirror_azimuth: Floats
    mirror_elevation: Floats
    length_variance: Floats  # of each source's vector, if distance is fitted
    order: Integers  # (B, M), each one's slot in its fit
    echo_of: Integers  # (B, M)
    source_flags: Integers  # (B, M)
    flags: Integers  # (B,), including those of the sources
    dead: Integers  # (B,), a channel
    copies: Integers  # (B, 2), two channels
    misfit_score: Floats  # (B,), as `residual_structure` returns them
    misfit_share: Floats

    @classmethod
    def allocate(cls, problems: int, sources: int) -> "Estimates":
        blank = np.empty((problems, sources))
        blank.fill(math.nan)
        return cls(
            azimuth=blank,
            elevation=blank.copy(),
            azimuth_std=blank.copy(),
            elevation_std=blank.copy(),
            power=blank.copy(),
            mirror_azimuth=blank.copy(),
            mirror_elevation=blank.copy(),
            length_variance=blank.copy(),
            order=np.zeros((problems, sources), np.int64),
            echo_of=np.zeros((problems, sources), np.int64),
            source_flags=np.zeros((problems, sources), np.int64),
            flags=np.zeros(problems, np.int64),
            dead=np.zeros(problems, np.int64),
            copies=np.zeros((problems, 2), np.int64),
            misfit_score=np.zeros(problems),
            misfit_share=np.zeros(problems),
        )


@by_reference
class Judged(NamedTuple):
    """What the stochastic likelihood makes of each fit, in place of the deterministic one."""

    variances: Floats  # (B, M, 3)
    weak: Booleans  # (B, M)


NOT_JUDGED = Judged(np.zeros((0, 0, 3)), np.zeros((0, 0), np.bool_))
