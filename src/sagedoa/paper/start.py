"""A starting point from the user, and the fitting of whatever it leaves out."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, fitted, numbers
from sagedoa._types import Complexes, Floats, Integers
from sagedoa.geometry import array as arrays
from sagedoa.geometry.angles import unit_vector
from sagedoa.geometry.response import wave_leads
from sagedoa.samples.problems import Problems
from sagedoa.search.layout import Layout, steering
from sagedoa.search.newton import LEAST_VARIANCE


@dataclass(frozen=True, eq=False)
class Start:
    """Where the iteration begins. What is left out is fitted to the data.

    For a batch, each value is shared or has a leading axis of problems.

    Attributes:
        azimuth, elevation: degrees, shape (M,).
        signals: at the origin, shape (M, T). The deterministic model iterates on them.
        powers: shape (M,). The stochastic model iterates on them.
        noise: the noise variance, or one for each sensor with nonuniform noise.
        noise_shares: the paper's α, shape (M,), summing to one; equal by default. EM keeps them, and MEM
            starts from them.
    """

    azimuth: ArrayLike
    elevation: ArrayLike | None = None
    signals: ArrayLike | None = None
    powers: ArrayLike | None = None
    noise: ArrayLike | None = None
    noise_shares: ArrayLike | None = None


class CheckedStart(NamedTuple):
    """A start with a leading axis of problems on each value."""

    azimuth: Floats
    directions: Floats | None  # (B, M, 3) in the region's frame; None if elevations are yet to be found
    signals: Complexes | None
    powers: Floats | None
    noise: Floats | None  # (B, N)
    shares: Floats | None

    def take(self, rows: slice | Integers) -> "CheckedStart":
        return CheckedStart._make(None if value is None else value[rows] for value in self)


def check_start(start: object, problems: Problems, layout: Layout, per_sensor: bool) -> CheckedStart:
    """A user's start, checked and broadcast to (problems, sources)."""
    if not isinstance(start, Start):
        raise InputError(f"start must be a Start, not {type(start).__name__}; pass Start(azimuth)")
    batch = len(problems.values)
    sensors = len(layout.array)
    shape = (batch, np.atleast_1d(numbers("start.azimuth", start.azimuth)).shape[-1])
    if shape[1] == 0:
        raise InputError("start.azimuth is empty; give an azimuth for each source, or no start")

    def per_source(name: str, values: ArrayLike | None) -> Floats | None:
        return None if values is None else fitted(f"start.{name}", values, shape, "one for each source")

    azimuth = fitted("start.azimuth", start.azimuth, shape, "one for each source")
    directions = _directions(azimuth, per_source("elevation", start.elevation), layout)
    powers = per_source("powers", start.powers)
    shares = per_source("noise_shares", start.noise_shares)
    if powers is not None and (powers < 0).any():
        raise InputError("start.powers has a negative value; powers are linear variances, not decibels")
    if shares is not None and ((shares <= 0).any() or np.abs(shares.sum(axis=1) - 1).max() > 1e-6):
        raise InputError("start.noise_shares must be above zero and sum to 1")
    noise = None
    if start.noise is not None:
        if per_sensor:
            noise = fitted("start.noise", start.noise, (batch, sensors), "one variance for each sensor")
        else:
            noise = np.repeat(fitted("start.noise", start.noise, (batch,), "one variance")[:, None], sensors, 1)
        if (noise <= 0).any():
            raise InputError("start.noise must be above zero; it is a linear variance, not decibels")
    return CheckedStart(azimuth, directions, _signals(start, problems, shape), powers, noise, shares)


def _signals(start: Start, problems: Problems, shape: tuple[int, int]) -> Complexes | None:
    if start.signals is None:
        return None
    if not problems.has_all_snapshots:
        raise InputError("start.signals needs the snapshots, not their covariance; give start.powers instead")
    signals = numbers("start.signals", start.signals, complex)
    wanted = (*shape, problems.values.shape[-1])
    try:
        return np.broadcast_to(signals, wanted)
    except ValueError:
        raise InputError(f"start.signals has shape {signals.shape}; give (sources, snapshots), {wanted[1:]}") from None


def _directions(azimuth: Floats, elevation: Floats | None, layout: Layout) -> Floats | None:
    region = layout.region
    if elevation is not None and np.abs(elevation).max() > 90:
        raise InputError("start.elevation must lie within -90 to 90 degrees, measured from the horizon")
    if isinstance(region.elevation, float):
        elevation = np.full_like(azimuth, region.elevation)
    elif elevation is None and region.elevation is not None:
        return None
    if isinstance(region.azimuth, float):
        azimuth = np.full_like(azimuth, region.azimuth)
    u = unit_vector(azimuth, 0.0 if elevation is None else elevation) @ region.axes.T
    if region.elevation is None:  # a tilted line knows only the angle from its axis
        u = np.stack([np.hypot(u[..., 0], u[..., 2]), u[..., 1], np.zeros_like(azimuth)], axis=-1)
    elif region.angles == 1:
        u[..., 2] = layout.bounds.z_low
    u = region.folded(u)
    if not region.contains(u).all():
        raise _outside(layout)
    return u


def _outside(layout: Layout) -> InputError:
    return InputError(
        f"the start lies outside the searched region (azimuth {layout.region.azimuth}, elevation "
        f"{layout.region.elevation}); move the start or widen the region"
    )


def origin_phase(layout: Layout, directions: Floats) -> Complexes:
    """The factor that turns each source's signal at the origin into that at the array's centre."""
    sources = directions @ layout.region.axes
    if layout.distance is None:
        return arrays.origin_phase(layout.array, layout.wavelength, sources)
    origin = -layout.array.positions.mean(axis=0)[:, None]
    return np.exp(-2j * np.pi * wave_leads(origin, layout.frame.size, sources)[..., 0] / layout.wavelength)


def fit_elevations(layout: Layout, covariance: Complexes, azimuth: Floats) -> Floats:
    """Directions (M, 3) at the given azimuths, each at the elevation that best adds to the others."""
    region = layout.region
    assert isinstance(region.elevation, tuple)
    low, high = region.elevation
    points = max(math.ceil(4 * math.radians(high - low) / layout.bounds.trust_radius), 90)
    elevations = low + (np.arange(points) + 0.5) * (high - low) / points
    held = region.azimuth if isinstance(region.azimuth, float) else None
    chosen: dict[int, Floats] = {}
    for m in 2 * list(range(len(azimuth))):
        meridian = region.folded(unit_vector(azimuth[m] if held is None else held, elevations) @ region.axes.T)
        meridian = meridian[region.contains(meridian)]
        if not len(meridian):
            raise _outside(layout)
        others = steering(layout, np.reshape([u for k, u in chosen.items() if k != m], (-1, 3)))
        a = steering(layout, meridian)
        a -= others @ (np.linalg.pinv(others) @ a)
        energy = (a.conj() * (covariance @ a)).sum(axis=0).real / ((np.abs(a) ** 2).sum(axis=0) + 1e-5)
        chosen[m] = meridian[energy.argmax()]
    return np.array(list(chosen.values()))


def signal_filter(layout: Layout, directions: Floats, noise: Floats) -> Complexes:
    """The weighted least-squares map from snapshots to signals, shape (B, M, N)."""
    weights = noise**-0.5
    return np.linalg.pinv(weights[:, :, None] * steering(layout, directions), rtol=1e-4) * weights[:, None, :]


def joint_covariance(covariance: Complexes, filters: Complexes) -> Complexes:
    """The covariance of the snapshots with the signals that `filters` makes of them stacked underneath."""
    identity = np.broadcast_to(np.eye(covariance.shape[-1]), covariance.shape)
    stack = np.concatenate([identity, filters], axis=1)
    return np.asarray(stack @ covariance @ stack.conj().swapaxes(1, 2))


def residual_variance(layout: Layout, directions: Floats, joint: Complexes) -> Floats:
    """The mean power of y - As, from the joint covariance of y and s."""
    a = steering(layout, directions)
    sensors = a.shape[1]
    residual = np.concatenate([np.broadcast_to(np.eye(sensors), (len(a), sensors, sensors)), -a], axis=2)
    variance = (residual @ joint * residual.conj()).real.sum(axis=(1, 2)) / sensors
    return np.asarray(np.maximum(variance, LEAST_VARIANCE))
