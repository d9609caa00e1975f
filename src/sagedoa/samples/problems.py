"""The data as the user gives it, checked and reduced to scaled covariances."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sagedoa._checks import InputError, kind_of, whole
from sagedoa._types import Complexes, Floats, Integers, Samples
from sagedoa.channels.clipping import clipped_channels
from sagedoa.geometry.array import Array, traits_of, without_delays
from sagedoa.numerics.covariances import is_matrix
from sagedoa.samples import covariance as kernels
from sagedoa.samples.alignment import aligned
from sagedoa.samples.covariance import Moments, MomentsWorkspace
from sagedoa.samples.impulses import find_impulses
from sagedoa.samples.sources import BlockSource, Covariance

_BLOCKS_FOR_DEPENDENCE = 15

FAULTS = {
    kernels.NOT_FINITE: "holds NaN, infinite or overflowing values; remove those snapshots or mend their source",
    kernels.ALL_ZERO: "is all zeros; check that the right file, variable and channels were read",
    kernels.NOT_HERMITIAN: "is not Hermitian; a covariance is y @ y.conj().T / T, and snapshots are passed as they are",
    kernels.NOT_POSITIVE: "has a clearly negative eigenvalue, so it is no covariance; restore its diagonal if "
    "that was removed or had noise subtracted",
}


@dataclass(slots=True, eq=False)
class Problems:
    """One or more problems, always with a leading axis."""

    values: Samples  # (B, N, T) snapshots, or (B, N, N) covariances
    array: Array
    is_batch: bool
    is_covariance: bool
    snapshots: float  # infinite if unknown
    rounding: float  # the share of the power below which a residual is rounding error
    summed: Moments | None = None  # of a long recording, of which `values` holds only the first block
    clipped: frozenset[int] = frozenset()  # the channels that clip anywhere in such a recording
    impulses: "Problems | None" = None  # those of such a recording's snapshots, summed likewise

    def scaled(self, rows: slice, workspace: MomentsWorkspace | None = None) -> Moments:
        if self.summed is not None:
            moments = Moments._make(np.array(values, order="C") for values in self.summed)
            kernels.forget_chance_mean(moments, int(self.snapshots))
        elif self.is_covariance:  # allow for a matrix printed to six digits
            moments = kernels.matrix_moments(self.values[rows], max(1e-5, 10 * self.rounding))
        else:
            moments = kernels.sample_moments(self.values[rows], False, workspace)
        if not self.is_batch and moments.status[0] != kernels.USABLE:
            raise InputError(f"the {'covariance' if self.is_covariance else 'data'} {FAULTS[int(moments.status[0])]}")
        if self.array.gains is not None:
            covariance = moments.covariance
            gains = self.array.gains
            covariance[moments.status != kernels.USABLE] = np.eye(*covariance.shape[1:])
            covariance /= np.outer(gains, gains.conj()) if is_matrix(covariance[0]) else gains
            moments.mean[:] /= self.array.gains
            normalise(moments)
        return moments

    def subset(self, rows: Integers, channels: list[int], array: Array, factors: Floats) -> "Problems":
        """A batch of some problems on some channels, each multiplied by its factor; those have shape (B, N)."""
        values = self.values[rows][:, channels]
        summed = self.summed
        if self.is_covariance:
            values = values[:, :, channels] * factors[:, None]
        if summed is not None:
            summed = Moments._make(part.copy() for part in summed)._replace(
                covariance=summed.covariance[:, channels][:, :, channels] * np.outer(factors, factors),
                mean=summed.mean[:, channels] * factors,
            )
            normalise(summed)
        values = np.ascontiguousarray(values * factors[:, :, None])
        clipped = frozenset(place for place, channel in enumerate(channels) if channel in self.clipped)
        impulses = self.impulses and self.impulses.subset(rows, channels, array, factors)
        return Problems(
            values, array, True, self.is_covariance, self.snapshots, self.rounding, summed, clipped, impulses
        )

    def split(self, row: int) -> "tuple[Problems, Problems] | None":
        """One problem's calm snapshots and its impulses, if it has any."""
        if self.summed is not None:
            return None if self.impulses is None else (self._without(self.impulses), self.impulses)
        is_impulse = find_impulses(self.values[row])
        if not is_impulse.any():
            return None
        calm, impulses = (
            _one_problem(self.values[row].compress(some, 1), self.array) for some in (~is_impulse, is_impulse)
        )
        return calm, impulses

    def _without(self, part: "Problems") -> "Problems":
        """A long recording without some of its snapshots."""
        assert self.summed is not None
        assert part.summed is not None
        rest = _Sum(len(self.array))
        rest.add(self.summed, self.snapshots)
        rest.add(part.summed, -part.snapshots)
        return replace(self, snapshots=rest.snapshots, summed=rest.moments(), impulses=None)

    @property
    def has_all_snapshots(self) -> bool:
        return not self.is_covariance and self.summed is None

    def corrected(self, rows: slice | Integers, length: int | None = None) -> Complexes:
        """The snapshots with the channels' gains taken out."""
        values = np.asarray(self.values[..., :length][rows], complex)
        return values if self.array.gains is None else values / self.array.gains[:, None]


def _one_problem(samples: Samples, array: Array) -> Problems:
    return Problems(samples[None], array, True, False, float(samples.shape[1]), 1e-12)


class _Sum:
    """The moments of one problem's blocks."""

    def __init__(self, sensors: int) -> None:
        self.products = np.zeros((sensors, sensors), complex)
        self.total = np.zeros(sensors, complex)
        self.snapshots = 0.0
        self.dependences: list[float] = []

    def add(self, moments: Moments, snapshots: float) -> None:
        self.snapshots += snapshots
        if moments.status[0] == kernels.USABLE:
            self.products += moments.covariance[0] * (moments.power[0] * snapshots)
            self.total += moments.mean[0] * (math.sqrt(moments.power[0]) * snapshots)
            if snapshots > 0 and len(self.dependences) < _BLOCKS_FOR_DEPENDENCE:
                self.dependences.append(moments.dependence[0])

    def moments(self) -> Moments:
        """The mean is kept even if it could be chance."""
        summed = Moments.allocate(np.asarray(self.products[None] / self.snapshots, complex))
        summed.status[0] = kernels.USABLE if self.dependences else kernels.ALL_ZERO
        summed.power[0] = 1.0
        summed.mean[0] = self.total / self.snapshots
        summed.dependence[0] = np.median(self.dependences or 1.0)
        normalise(summed)
        return summed


def normalise(moments: Moments) -> None:
    """Bring covariances that were changed back to a mean power of one."""
    covariance = moments.covariance
    are_matrices = covariance.shape[1] == covariance.shape[2]
    energy = np.einsum("bnn->b", covariance).real if are_matrices else np.linalg.norm(covariance, axis=(1, 2)) ** 2
    change = np.where(moments.status == kernels.USABLE, energy / covariance.shape[2], 1.0)
    covariance /= (change if are_matrices else np.sqrt(change))[:, None, None]
    moments.mean[:] /= np.sqrt(change)[:, None]
    moments.power[:] *= change


def as_problems(data: Any, array: Array) -> Problems:
    """A user's samples, covariances or recording, checked against the array, as a batch."""
    if traits_of(array).delays is not None and not isinstance(data, Problems):
        data = aligned(data, array)
        array = without_delays(array)
    if type(data) is not np.ndarray:
        if isinstance(data, Problems):
            return data
        if isinstance(data, BlockSource):
            return _from_blocks(data, array)
        if isinstance(data, Covariance):
            return _from_covariance(data, array)
    values = numeric("data", data)
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim not in (2, 3):
        raise InputError(f"data has shape {values.shape}; give (sensors, snapshots), or a batch of those")
    check_sensor_axis("data", values, len(array))
    if values.dtype.kind != "c":
        raise InputError(
            "data is real-valued, so it holds no phases; for sound or other real signals use estimate_wideband "
            "(--band LOW:HIGH on the command line), and for I and Q in separate arrays pass i + 1j * q"
        )
    if values.dtype.char not in "FD" or not values.dtype.isnative:
        values = values.astype(complex)
    is_batch = values.ndim == 3
    return Problems(values if is_batch else values[None], array, is_batch, False, float(values.shape[-1]), 1e-12)


def numeric(name: str, data: Any) -> Samples:
    """The data as an array, if it is a regular one of numbers, and not empty."""
    if type(data) is not np.ndarray and isinstance(data, np.ma.MaskedArray) and np.any(data.mask):
        raise InputError(f"{name} has masked values; drop the snapshots that hold them")
    try:
        values = np.asarray(data)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; give a regular array") from None
    if values.dtype.kind not in "iufc":
        raise InputError(f"{name} must be an array of numbers, not {kind_of(values.dtype)}")
    if values.size == 0:
        raise InputError(f"{name} is empty, with shape {values.shape}; give at least one snapshot")
    return values


def check_sensor_axis(name: str, values: Samples, sensors: int) -> None:
    """Refuse data that lacks a row for each sensor, and say if its transpose would do."""
    rows, columns = values.shape[-2:]
    if rows != sensors:
        turned = f"{name}.T" if values.ndim == 2 else f"{name}.swapaxes(1, 2)"
        fix = f"it has {columns} columns, so pass {turned}" if columns == sensors else "give a row a sensor"
        raise InputError(f"{name} has {rows} rows but the array has {sensors} sensors; {fix}")


def check_finite(values: Samples) -> None:
    if not np.isfinite(values).all():
        raise InputError(f"the data {FAULTS[kernels.NOT_FINITE]}")


def _from_blocks(source: BlockSource, array: Array) -> Problems:
    """One block is kept as it is. More are summed into their covariance."""
    blocks = (as_problems(block, array) for block in source.blocks())
    first = next(blocks, None)
    if first is None:
        raise InputError("the recording holds no samples")
    second = next(blocks, None)
    if second is None:
        return first
    whole = _Sum(len(array))
    impulses = _Sum(len(array))
    clipped = set[int]()
    for block in itertools.chain([first, second], blocks):
        moments = kernels.sample_moments(block.values, any_mean=True)
        if moments.status[0] == kernels.NOT_FINITE:
            raise InputError(f"the data, after sample {whole.snapshots:,.0f}, {FAULTS[kernels.NOT_FINITE]}")
        first = first if whole.dependences else block
        whole.add(moments, block.snapshots)
        if moments.may_clip[0] and not clipped:
            clipped = clipped_channels(block.values[0])
        if moments.may_spike[0] and (parts := block.split(0)):
            impulses.add(kernels.sample_moments(parts[1].values, any_mean=True), parts[1].snapshots)
    summed = whole.moments()
    summed.may_clip[0] = bool(clipped)
    summed.may_spike[0] = impulses.snapshots > 0
    problems = Problems(
        first.values.copy(), array, False, False, whole.snapshots, first.rounding, summed, frozenset(clipped)
    )
    if impulses.snapshots:
        problems.impulses = replace(problems, snapshots=impulses.snapshots, summed=impulses.moments())
    return problems


def _from_covariance(data: Covariance, array: Array) -> Problems:
    values = numeric("the covariance", data.matrix)
    sensors = len(array)
    if values.ndim not in (2, 3) or values.shape[-2:] != (sensors, sensors):
        raise InputError(
            f"the covariance has shape {values.shape} but the array has {sensors} sensors; give a "
            f"{sensors} x {sensors} matrix, or pass snapshots as they are"
        )
    snapshots = math.inf if data.snapshots is None else float(whole("snapshots", data.snapshots, 1))
    rounding = max(1e-12, 10 * float(np.finfo(values.dtype).eps)) if values.dtype.kind in "fc" else 1e-12
    is_batch = values.ndim == 3
    return Problems(values if is_batch else values[None], array, is_batch, True, snapshots, rounding)
