"""What a study compares, and on which scenes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import MAX_SOURCES, MODELS, InputError, choice, finite, fitted, numbers, positive, shown, whole
from sagedoa._types import Complexes, Floats
from sagedoa.diagnostics.crb import source_covariance
from sagedoa.geometry.angles import unit_vector
from sagedoa.geometry.array import Array, require_array, subarray
from sagedoa.narrowband.baselines import BASELINES
from sagedoa.narrowband.options import METHODS, NOISES, SEARCHES
from sagedoa.narrowband.shift_invariance import SHIFT_INVARIANT
from sagedoa.paper.start import Start
from sagedoa.search.layout import layout_for
from sagedoa.studies.simulation import MOST_VALUES, correlated

SWEEPS = ("snr", "snapshots", "separation", "sensors")

Estimator = Callable[[Complexes, Array, float, int], Any]


@dataclass(frozen=True, eq=False)
class Scene:
    """Gaussian sources in noise; the fields are those of `simulate`.

    Without `elevation`, the sources are known to lie at elevation zero and only azimuths are estimated.

    Attributes:
        array: the N sensors.
        azimuth, elevation: degrees, shape (M,).
        wavelength: in the unit of the positions, so that by default those are in wavelengths.
        powers: each source's variance at one sensor, linear; a number or shape (M,).
        noise: its variance; a number or shape (N,).
        snapshots: in each draw.
        correlation: between each pair of sources; 1 is coherent.
    """

    array: Array
    azimuth: ArrayLike
    elevation: ArrayLike | None = None
    wavelength: float = 1.0
    powers: ArrayLike = 1.0
    noise: ArrayLike = 1.0
    snapshots: int = 100
    correlation: float = 0.0


@dataclass(frozen=True, eq=False)
class Method:
    """An estimator in a study, under a name. It is told the true number of sources.

    Attributes:
        name: in tables and plots.
        method: one of `estimate`'s; "beamformer", "capon", "music", "root-music" or "esprit"; or a function of
            (snapshots, array, wavelength, sources) for one draw, which returns azimuths, (azimuths, elevations) or
            a `Result`.
        model, noise, search, start: as for `estimate`.
    """

    name: str
    method: str | Estimator = "auto"
    model: Literal["deterministic", "stochastic"] = "deterministic"
    noise: Literal["uniform", "nonuniform"] = "uniform"
    search: Literal["newton", "gradient", "grid"] = "newton"
    start: Start | None = None


class Point(NamedTuple):
    """A checked scene at one value of the sweep."""

    value: float
    array: Array
    wavelength: float
    azimuth: Floats
    elevation: Floats
    held: float | None  # the elevation, if it is known
    powers: Floats
    correlation: float
    noise: Floats  # shape () or (N,)
    snapshots: int


def check_methods(methods: Sequence[str | Estimator | Method]) -> list[Method]:
    """The methods of a study, checked, and each with a name of its own."""
    if not isinstance(methods, list | tuple) or not methods:
        raise InputError(f"methods must be a list such as ['auto', 'music'], not {shown(methods)}")
    checked = [
        one
        if isinstance(one, Method)
        else Method(one if isinstance(one, str) else getattr(one, "__name__", "custom"), one)
        for one in methods
    ]
    for index, one in enumerate(checked):
        where = f"methods[{index}]"
        if not isinstance(one.name, str) or not one.name or one.name in [other.name for other in checked[:index]]:
            raise InputError(f"{where}.name is {one.name!r}; give each method a name of its own")
        if not callable(one.method):
            choice(f"{where}.method", one.method, [*METHODS, *BASELINES, *SHIFT_INVARIANT])
        known = {"model": MODELS, "noise": NOISES, "search": tuple(SEARCHES)}
        plain = [choice(f"{where}.{key}", getattr(one, key), values) == values[0] for key, values in known.items()]
        if one.method not in list(METHODS) and (one.start or not all(plain)):
            raise InputError(f"{where} takes no model, noise, search or start; those are for {', '.join(METHODS)}")
    return checked


def sweep_points(scene: Scene, sweep: Mapping[str, Sequence[Any]] | None) -> tuple[str, list[Point]]:
    """The swept quantity's name, and the scene at each of its values."""
    if not isinstance(scene, Scene):
        raise InputError(f"scene must be a Scene, not {type(scene).__name__}")
    base = _check_scene(scene)
    if not sweep:
        return "snr", [_within_region(base)]
    if not isinstance(sweep, Mapping) or len(sweep) != 1:
        raise InputError(f"sweep must give values for exactly one of {', '.join(SWEEPS)}")
    ((name, values),) = sweep.items()
    choice("sweep", name, SWEEPS)
    if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
        raise InputError(f"sweep.{name} must be a list of values, not {shown(values)}")
    return name, [_within_region(_swept(base, name, value)) for value in values]


def _check_scene(scene: Scene) -> Point:
    azimuth = np.atleast_1d(numbers("scene.azimuth", scene.azimuth))
    if azimuth.ndim != 1 or not 1 <= len(azimuth) <= MAX_SOURCES:
        raise InputError(f"scene.azimuth has shape {azimuth.shape}; give one for each of 1 to {MAX_SOURCES} sources")
    each = azimuth.shape, "one for each source"
    elevation = fitted("scene.elevation", 0.0 if scene.elevation is None else scene.elevation, *each)
    if np.abs(elevation).max() > 90:
        raise InputError("scene.elevation must lie within -90 to 90 degrees")
    powers = fitted("scene.powers", scene.powers, *each)
    noise = numbers("scene.noise", scene.noise)
    fitted("scene.noise", noise, (len(require_array(scene.array)),), "one variance, or one for each sensor")
    for name, values in (("powers", powers), ("noise", noise)):
        if (values <= 0).any():
            raise InputError(f"scene.{name} must be above zero; these are linear variances, not decibels")
    try:
        source_covariance(correlated(powers, scene.correlation, len(azimuth)), len(azimuth))
    except InputError as error:
        raise InputError(f"scene.{error}") from None
    return Point(
        10 * float(np.log10(powers[0] / noise.mean())),
        scene.array,
        positive("scene.wavelength", scene.wavelength),
        azimuth,
        elevation,
        0.0 if scene.elevation is None else None,
        powers,
        float(scene.correlation),
        noise.reshape(()) if noise.size == 1 else noise,
        whole("scene.snapshots", scene.snapshots, 1, MOST_VALUES // max(len(scene.array), len(azimuth))),
    )


def _swept(base: Point, name: str, value: Any) -> Point:
    key = f"sweep.{name}"
    if name == "snr":  # of the first source at one sensor; the others keep their ratios to it
        if abs(finite(key, value)) > 300:
            raise InputError(f"{key} is in decibels, and cannot be {value}")
        return base._replace(value=float(value), powers=base.powers * 10 ** ((value - base.value) / 10))
    if name == "snapshots":
        return base._replace(
            value=whole(key, value, 1, MOST_VALUES // max(len(base.array), len(base.azimuth))), snapshots=int(value)
        )
    if name == "separation":
        if len(base.azimuth) < 2:
            raise InputError(f"{key} needs at least two sources in scene.azimuth")
        azimuth = base.azimuth[0] + positive(key, value) * np.arange(len(base.azimuth))
        return base._replace(value=float(value), azimuth=azimuth)
    if not isinstance(value, Array):
        value = subarray(base.array, slice(whole(key, value, 2, len(base.array))))
    whole(f"with {len(value)} sensors, scene.snapshots", base.snapshots, 1, MOST_VALUES // len(value))
    if base.noise.ndim and len(value) > len(base.noise):
        raise InputError(f"{key} has {len(value)} sensors, but scene.noise gives only {len(base.noise)} variances")
    return base._replace(
        value=len(value), array=value, noise=base.noise[: len(value)] if base.noise.ndim else base.noise
    )


def _within_region(point: Point) -> Point:
    region = layout_for(point.array, point.wavelength, None, point.held).region
    if point.held is None and region.shape == "line" and not isinstance(region.azimuth, float):
        if np.ptp(point.elevation):
            raise InputError("scene.elevation must be the same for all sources, since a line measures one angle")
        point = point._replace(held=float(point.elevation[0]))
        region = layout_for(point.array, point.wavelength, None, point.held).region
    u = unit_vector(point.azimuth, point.elevation) @ region.axes.T
    if not (region.contains(u).all() and np.allclose(region.folded(u), u)):
        raise InputError(
            f"scene.azimuth {point.azimuth.tolist()} and scene.elevation {point.elevation.tolist()} are not all on the "
            f"side that this array reports (azimuth {region.azimuth}, elevation {region.elevation}); mirror them"
        )
    return point
