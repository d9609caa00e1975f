"""The forms in which data comes, besides a plain array."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from sagedoa._checks import InputError, whole
from sagedoa._types import Samples
from sagedoa.geometry.array import Array, require_array
from sagedoa.geometry.route import Pose


@dataclass(frozen=True, eq=False)
class Covariance:
    """A sample covariance `y @ y.conj().T / T`, to be passed in place of the snapshots `y`.

    Attributes:
        matrix: shape (N, N), or (B, N, N) for a batch.
        snapshots: T, the number of independent snapshots averaged. Error bars and counting need it.
    """

    matrix: ArrayLike
    snapshots: int | None = None


class BlockSource(ABC):
    """Samples that may not fit in memory. The estimators read them a block at a time."""

    sample_rate: float | None
    frequency: float | None

    @property
    def _needs_speed(self) -> bool:
        """Whether its waves are known not to be in air."""
        return False

    @property
    @abstractmethod
    def length(self) -> int | None:
        """Samples in each channel, or None for a stream."""

    @abstractmethod
    def blocks(self, size: int | None = None) -> Iterator[Samples]:
        """Arrays of shape (channels, size); the last may be shorter."""

    def _arrivals(self) -> Iterator[Samples]:
        """Blocks of any size, so that a stream's samples are passed on as they come."""
        return self.blocks()

    @abstractmethod
    def _position(self, sample: int) -> int:
        """Where a sample stands on the source's own clock, which also counts what was skipped."""

    def _next_gap(self, sample: int) -> float:
        """The first later sample before which the clock jumps, as far as is known yet."""
        return math.inf

    @property
    def _start(self) -> float | None:
        """Of its clock, in seconds since 1970."""
        return None

    def _poses(self) -> list[tuple[int, Pose]]:
        """If its own file says that the array turns or moves: from which sample on its clock it stands how."""
        return []

    def _with_outages(self) -> "BlockSource":
        """For work in blocks: also the times that some of the channels lack."""
        return self

    def _absent(self, first: int, count: int) -> tuple[int, ...]:
        """The channels that lack any of these samples."""
        return ()

    @property
    @abstractmethod
    def _is_sound(self) -> bool:
        """Whether it is wideband by nature."""


class HeldSamples(BlockSource):
    """Samples (N, T) that are in memory."""

    sample_rate = frequency = None

    def __init__(self, samples: Samples) -> None:
        self.samples = samples

    @property
    def length(self) -> int:
        return self.samples.shape[1]

    def blocks(self, size: int | None = None) -> Iterator[Samples]:
        step = self.length if size is None else whole("the block size", size, 1)
        return (self.samples[:, first : first + step] for first in range(0, self.length, step))

    def _position(self, sample: int) -> int:
        return sample

    @property
    def _is_sound(self) -> bool:
        return self.samples.dtype.kind != "c"


def with_stated_carrier(data: object, wavelength: Any, frequency: Any, speed: Any) -> dict[str, Any]:
    """These arguments by name, with a recording's own carrier where the user gave none."""
    if wavelength is None and frequency is None and isinstance(data, BlockSource):
        frequency = data.frequency
    return {"wavelength": wavelength, "frequency": frequency, "speed": speed}


def stated_array(data: object, array: Array | None) -> Array:
    """The one that was given, or else the recording's own."""
    array = getattr(data, "array", None) if array is None and isinstance(data, BlockSource) else array
    if array is None:
        raise InputError("the array is missing; give the sensors' positions as array=Array(positions)")
    return require_array(array)


def require_speed(data: object, speed: Any) -> None:
    """Refuse to assume the speed of sound in air for sensors that are not in air."""
    if speed is None and isinstance(data, BlockSource) and data._needs_speed:
        raise InputError(
            "these sensors are not in air, so their speed is unknown; give speed (--speed) in m/s, as 1500 in water, "
            "or a range such as 3000:20000 for ground motion"
        )
