"""The record of a finished fit. Either estimator fills it in, and every check reads it.

An estimator measures its own fit, and raises a flag for whatever should make a user doubt it. A check runs only
where one of its flags is raised, so clean data costs almost nothing.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from sagedoa._types import Booleans, Floats, Integers
from sagedoa.channels.record import Channels
from sagedoa.compiler.decorators import by_reference
from sagedoa.diagnostics.wavefield import Wavefield
from sagedoa.geometry.array import Array
from sagedoa.geometry.frame import Frame
from sagedoa.geometry.region import Region
from sagedoa.geometry.sphere import Bounds
from sagedoa.results.result import Note

# Flags on a source, which its problem has too.
WEAK = 1 << 0  # noise alone could have given it
MERGED = 1 << 1
EDGE = 1 << 2
HIGH_LOBE = 1 << 3  # its beam pattern has another lobe that is nearly as high
# Flags on a problem.
NO_SOURCES = 1 << 4
UNTESTED = 1 << 5  # the data has too few values to tell any source from noise
NOT_CONVERGED = 1 << 6
AMBIGUOUS = 1 << 7  # other directions fit about as well
ALIASED = 1 << 8  # because the array answers them alike
POOR_FIT = 1 << 9
UNPLACED = 1 << 10  # a signal was counted, and no source holds it
FAINT = 1 << 11  # a signal or source lies far under the strongest
FIELD = 1 << 12  # signals arrive from all around
ABOVE_FIELD = 1 << 13  # and hold less than the sources do
UNEQUAL_NOISE = 1 << 14  # which is all the structure that is left
# Flags that only call for a closer look.
MORE_SIGNALS = 1 << 15  # the residual is not white, even without the mismatch
SUSPECT_WAVE = 1 << 16  # a mismatch or an echo that a fault could mimic
CLOSE_PATHS = 1 << 17  # as a curved wavefront would give
SILENT_CHANNEL = 1 << 18
COPIED_CHANNEL = 1 << 19
NEGLIGIBLE = 1 << 20  # the unplaced signal is
MARGINAL = 1 << 21  # nothing was counted, but the direction in `rival` came close
CORRELATED = 1 << 22  # the stochastic model fits poorly because its sources are, which no channel is to blame for


@by_reference
class Estimates(NamedTuple):
    """What is reported of B problems, with their sources in the final order. Unused slots are NaN."""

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
    flags: Integers  # (B,)
    rival: Floats  # (B, 2), the angles of a direction that fits about as well
    rival_of: Integers  # (B,), the source whose alias that is
    residual_score: Floats  # (B,), as `residual_structure` returns them
    residual_share: Floats

    @classmethod
    def allocate(cls, problems: int, sources: int) -> "Estimates":
        blank = np.full((problems, sources), math.nan)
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
            echo_of=np.full((problems, sources), -1),
            source_flags=np.zeros((problems, sources), np.int64),
            flags=np.zeros(problems, np.int64),
            rival=np.full((problems, 2), math.nan),
            rival_of=np.zeros(problems, np.int64),
            residual_score=np.zeros(problems),
            residual_share=np.zeros(problems),
        )


class Geometry(Protocol):
    """The array and the region that was searched."""

    @property
    def array(self) -> Array: ...
    @property
    def region(self) -> Region: ...
    @property
    def bounds(self) -> Bounds: ...
    @property
    def frame(self) -> Frame: ...


def direction_text(azimuth: float, elevation: float) -> str:
    return f"azimuth {azimuth:.1f}°, elevation {elevation:z.1f}°"


class Wording(NamedTuple):
    """What depends on the estimator and its options in the notes' advice."""

    for_poor_fit: str  # what else to try
    for_no_source: str
    for_no_convergence: str
    band: str = ""  # where nothing was found
    place: Callable[[float, float], str] = direction_text
    limits: str = "sector"  # that an estimate on the edge may lie beyond


@dataclass(slots=True, eq=False)
class FinishedFit:
    geometry: Geometry
    wavelength: float  # in the middle of the band
    estimates: Estimates
    is_counted: bool  # whether the number of sources came from the data
    channels: Channels
    wavefield: Callable[[int], Wavefield | None]  # of a problem, if its data shows one
    wording: Wording

    def flagged(self, flags: int, unless: int = 0) -> Booleans:
        """The problems that have one of these flags, and none of the others."""
        raised = self.estimates.flags
        return (raised & flags != 0) & (raised & unless == 0)

    def place(self, b: int, m: int) -> str:
        return self.wording.place(self.estimates.azimuth[b, m], self.estimates.elevation[b, m])

    def places(self, b: int, flag: int) -> str:
        """Of the sources of problem `b` that have a flag."""
        return "; ".join(self.place(b, m) for m in np.flatnonzero(self.estimates.source_flags[b] & flag).tolist())


def note_for(code: str, concerned: Booleans, describe: Callable[[int], str], warning: bool = True) -> Iterator[Note]:
    """A note for each message that the problems concerned have."""
    rows: dict[str, list[int]] = {}
    for b in concerned.nonzero()[0].tolist():
        rows.setdefault(describe(b), []).append(b)
    return (Note(code, message, tuple(own), warning) for message, own in rows.items())


def any_flags(flags: Integers) -> int:
    """The flags that any of the problems raised."""
    return flags.item() if len(flags) == 1 else int(np.bitwise_or.reduce(flags))
