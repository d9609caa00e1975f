"""`track`: directions block by block, with labels that stay with their sources."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, positive, whole
from sagedoa._types import Samples
from sagedoa.diagnostics.result import Note, Result, empty_result
from sagedoa.geometry.array import Array, require_array, traits_of
from sagedoa.narrowband.estimate import estimate
from sagedoa.paper.start import Start
from sagedoa.samples.problems import BlockSource, Covariance, numeric
from sagedoa.tracking.labels import Labeller
from sagedoa.wideband.estimate import WIDEBAND_MODELS, estimate_from
from sagedoa.wideband.setting import Setting
from sagedoa.wideband.spectra import FEWEST_SAMPLES


@dataclass(frozen=True, slots=True, eq=False)
class TrackedBlock:
    """The `result` for block `number`, counted from 0, and a label for each of its sources in order."""

    number: int
    labels: tuple[int, ...]
    result: Result


def track(
    blocks: Iterable[ArrayLike | Covariance],
    array: Array,
    *,
    wavelength: float | None = None,
    frequency: float | None = None,
    speed: float | tuple[float, float] | None = None,
    sample_rate: float | None = None,
    band: tuple[float, float] | None = None,
    sources: int | Literal["auto"] = "auto",
    model: Literal["deterministic", "stochastic", "sparse", "joint"] | None = None,
    noise: Literal["uniform", "nonuniform"] = "uniform",
    azimuth: float | tuple[float, float] | None = None,
    elevation: float | tuple[float, float] | None = None,
    gate: float = 10.0,
    memory: int = 10,
    distance: tuple[float, float] | None = None,
) -> Iterator[TrackedBlock]:
    """Follow sources through blocks of samples, yielding each block's result as soon as it is found.

    Each block is started from the last and searched for new sources. It is wideband if `sample_rate` is given,
    and the other arguments are those of `estimate_wideband` or else of `estimate`. A silent or damaged block
    gives no sources and a note, and tracking goes on.

    Args:
        blocks: any iterable of (N, samples) arrays, such as `recording.blocks(4096)`.
        gate: a source further than this from where a known one was heading, in degrees, gets a new label.
            Wide error bars open it by up to as much again, and further in elevation.
        memory: for how many blocks a silent source keeps its label.
    """
    if (
        isinstance(blocks, BlockSource)
        or not isinstance(blocks, Iterable)
        or (isinstance(blocks, np.ndarray) and blocks.ndim < 3)
    ):
        raise InputError("blocks must be an iterable of (sensors, samples) arrays, such as recording.blocks(4096)")
    require_array(array)
    labeller = Labeller(positive("gate", gate), whole("memory", memory, 0))
    nothing = functools.partial(
        empty_result,
        has_distance=distance is not None,
        has_speed=isinstance(speed, tuple | list),
        has_bearing=traits_of(array).heading is not None,
    )
    if sample_rate is None:
        if band is not None or model in WIDEBAND_MODELS:
            raise InputError("wideband tracking needs sample_rate, in hertz")
        options: dict[str, Any] = {"wavelength": wavelength, "frequency": frequency, "speed": speed, "noise": noise}
        options |= {"model": model or "deterministic", "azimuth": azimuth, "elevation": elevation, "distance": distance}
        return _follow(
            blocks, lambda block, last: _narrowband(block, last, array, sources, options), labeller, 1, nothing
        )
    if wavelength is not None or noise != "uniform":
        raise InputError("wavelength and noise are for narrowband tracking; leave them out, or leave out sample_rate")

    def wideband(block: Any, last: Result | None) -> Result:
        setting = Setting(sample_rate, band, speed, frequency, azimuth, elevation, distance)
        return estimate_from(last, block, array, sources, model or "auto", setting)

    return _follow(blocks, wideband, labeller, FEWEST_SAMPLES, nothing)


def _follow(
    blocks: Iterable[Any],
    solve: Callable[[Any, Result | None], Result],
    labeller: Labeller,
    fewest: int,
    nothing: Callable[[Note], Result],
) -> Iterator[TrackedBlock]:
    last = None
    for number, block in enumerate(blocks):
        values = numeric(f"block {number}", block.matrix if isinstance(block, Covariance) else block)
        if values.ndim > 2:
            raise InputError(f"block {number} has shape {values.shape}; give (sensors, samples), not a batch")
        fault = _fault(values, fewest if number else 0)
        result = solve(block, last) if fault is None else nothing(fault)
        last = result if result.count else last
        yield TrackedBlock(number, labeller.label(result), result)


def _fault(values: Samples, fewest: int) -> Note | None:
    if not np.isfinite(values).all():
        return Note("bad_data", "The block holds NaN or infinite values, and was passed over.")
    if not values.any():
        return Note("no_sources", "The block is silent.", warning=False)
    if values.ndim and values.shape[-1] < fewest:
        return Note("too_short", "The block is too short for spectra, and was passed over.")
    return None


def _narrowband(block: Any, last: Result | None, array: Array, sources: Any, options: dict[str, Any]) -> Result:
    """A fresh count. A given number of sources starts from the last directions, and the search goes on from there."""
    if last is None or sources == "auto" or options["distance"] is not None:
        return estimate(block, array, sources=sources, **options)
    return estimate(block, array, start=Start(last.azimuth, last.elevation), **options)
