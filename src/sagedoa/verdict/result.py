"""What the estimators return."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sagedoa._types import Booleans, Complexes, Floats

# The fields with a value for each source. Those after `echo_of` may be None.
SOURCE_FIELDS = (
    "azimuth", "elevation", "azimuth_std", "elevation_std", "power", "echo_of",
    "distance", "distance_std", "speed", "speed_std", "bearing",
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class Note:
    """Something that the user should know about a result.

    Attributes:
        code: a stable name to test for, such as "mirror" or "poor_fit".
        message: what happened and what to try.
        problems: in a batch, the indices of the problems concerned; empty if it concerns the whole call.
        warning: true where the answer may be wrong, and false where the note only informs.
    """

    code: str
    message: str
    problems: tuple[int, ...] = ()
    warning: bool = True

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


@dataclass(frozen=True, slots=True, eq=False)
class History:
    """The iterates, one a row; row 0 is the start.

    A batch adds a leading axis, and a problem that stops early repeats its last row.
    """

    log_likelihood: Floats  # (K + 1,)
    azimuth: Floats  # (K + 1, M)
    elevation: Floats
    power: Floats
    noise: Floats  # (K + 1,), or (K + 1, N) for nonuniform noise


@dataclass(frozen=True, slots=True, eq=False)
class Result:
    """Sources, strongest first or in the order of the start. A batch adds a leading axis to each number.

    Attributes:
        azimuth, elevation: degrees, shape (M,). In a batch, slots past a problem's count are NaN.
        azimuth_std, elevation_std: one standard deviation in degrees, at most 180, from noise and from the misfit
            that the data shows. NaN for an angle that was held, and where the snapshot count is unknown.
        power: each source's variance at a sensor, in the data's units squared.
        count: the number of sources.
        noise: the noise variance; shape (N,) for nonuniform noise.
        log_likelihood: of all the snapshots, or of one where their number is unknown.
        iterations: how many were run.
        converged: whether the stopping rule was met.
        notes: what else the user should know.
        history: the iterates, if they were asked for.
        signals: the fitted signals at the origin, shape (M, T), if they were asked for.
        echo_of: shape (M,): -1, or the index of the strongest source that carries the same signal.
        distance, distance_std: metres from the sensors' centroid, if a range was given; either may be infinite.
        speed, speed_std: across the array in m/s, if a range was given.
        bearing: the back-azimuth, clockwise from north, if the array's positions were geographic.
    """

    azimuth: Floats
    elevation: Floats
    azimuth_std: Floats
    elevation_std: Floats
    power: Floats
    count: Any
    noise: Any
    log_likelihood: Any
    iterations: Any
    converged: Any
    notes: tuple[Note, ...] = ()
    history: History | None = None
    signals: Complexes | None = None
    echo_of: Any = None
    distance: Floats | None = None
    distance_std: Floats | None = None
    speed: Floats | None = None
    speed_std: Floats | None = None
    bearing: Floats | None = None

    def __post_init__(self) -> None:
        if self.echo_of is None:
            object.__setattr__(self, "echo_of", np.full(np.shape(self.azimuth), -1))


def empty_result(note: Note) -> Result:
    """For data that holds nothing to fit."""
    azimuth, elevation, azimuth_std, elevation_std, power = np.zeros((5, 0))
    return Result(azimuth, elevation, azimuth_std, elevation_std, power, 0, 0.0, math.nan, 0, True, (note,))


def only_sources(result: Result, kept: Booleans) -> Result:
    """One problem's result, without some of its sources."""
    fields = {name: getattr(result, name)[kept] for name in SOURCE_FIELDS if getattr(result, name) is not None}
    renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
    fields["echo_of"] = renumbered[fields["echo_of"]]
    return dataclasses.replace(result, count=int(kept.sum()), **fields)
