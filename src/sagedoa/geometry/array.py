"""The sensor array, shared by the simulator, the estimators and the bounds."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import MAX_SENSORS, InputError, fitted, numbers, positive, whole
from sagedoa._types import Complexes, Floats
from sagedoa.geometry.ambisonics import ambisonic_table
from sagedoa.geometry.angles import SPEED_OF_SOUND, compass_bearing, resolve_wavelength, unit_vector
from sagedoa.geometry.region import within
from sagedoa.geometry.response import Manifold, PlaneWave, Response, responses
from sagedoa.geometry.table import Table, check_table, lattice_of
from sagedoa.tables.sites import Epoch, Sites, StationCode

_WORLD = np.eye(3)


class Traits(NamedTuple):
    """What a measurement or a calibration knows of an array, besides positions and gains."""

    table: Table | None = None
    coupling: Complexes | None = None  # (N, N), which multiplies the wave
    noise: Floats | None = None  # (N,), each channel's variance relative to the others'
    wavelength: float | None = None  # at which it was calibrated
    error: float = 0.0  # the calibration's own variance, as a share of each sensor's response
    heading: float | None = None  # the compass bearing of +x, where positions were geographic
    stations: tuple[StationCode, ...] | None = None
    delays: Floats | None = None  # (N,), seconds by which each channel is late
    sample_rate: float | None = None  # at which those were measured, and that of samples which state none
    is_ambisonic: bool | None = None  # then its table holds at every frequency, and a channel may well be silent
    epochs: tuple[tuple[Epoch, ...], ...] | None = None  # each sensor's


RELEASED_TRAITS = 7  # those of array file version 2


class Array:
    """Where the sensors are, and what each channel does to the signal. Immutable.

    Args:
        positions: metres, with shape (N,) for a line along x, (N, 2) or (N, 3). Or a data frame with a row for each
            sensor, whose columns are read by their names, as those of a file are.
        gains: each channel's complex gain, shape (N,), as `calibrate` fits them. Estimators divide the data
            by them.
    """

    __slots__ = ("_gains", "_key", "_positions", "_traits")
    _positions: Floats
    _gains: Complexes | None
    _traits: Traits
    _key: tuple[Any, ...]

    def __init__(self, positions: ArrayLike, gains: ArrayLike | None = None) -> None:
        traits = Traits()
        if hasattr(positions, "columns"):
            from sagedoa.tables.frames import sites_in_frame  # whose patterns take long to compile

            if (sites := sites_in_frame(positions)) is not None:
                positions = sites.positions
                traits = _traits_at(sites)
        points = _checked_positions(positions)
        self._fill(points, _checked_gains(gains, len(points)), traits)

    def _fill(self, positions: Floats, gains: Complexes | None, traits: Traits) -> None:
        positions.flags.writeable = False
        self._positions = positions
        self._gains = gains
        self._traits = traits
        self._key = (positions + 0.0).tobytes(), None if gains is None else (gains + 0.0).tobytes()
        if traits.error or sum(value is not None for value in traits) > 1:
            self._key += tuple(value.tobytes() if isinstance(value, np.ndarray) else value for value in traits)

    @classmethod
    def linear(cls, n: int, spacing: float) -> "Array":
        """A uniform linear array: `n` sensors, `spacing` metres apart, along +x from the origin."""
        return cls(np.arange(whole("n", n, 2, MAX_SENSORS)) * positive("spacing", spacing))

    @classmethod
    def circular(cls, n: int, radius: float) -> "Array":
        """A uniform circular array: `n` sensors, `radius` metres from the origin, anticlockwise from +x."""
        azimuth = np.linspace(0.0, 360.0, whole("n", n, 2, MAX_SENSORS), endpoint=False)
        return cls(positive("radius", radius) * unit_vector(azimuth))

    @classmethod
    def rectangular(cls, nx: int, ny: int, spacing: float) -> "Array":
        """A grid of `nx` by `ny` sensors, `spacing` metres apart, in the xy plane and numbered along x first."""
        y, x = np.indices((whole("ny", ny, 1, MAX_SENSORS), whole("nx", nx, 1, MAX_SENSORS)))
        return cls(np.column_stack([x.ravel(), y.ravel()]) * positive("spacing", spacing))

    @classmethod
    def measured(cls, responses: ArrayLike, azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> "Array":
        """An array known by its responses, shape (N, K), at K directions in degrees.

        The directions may be uneven, and cover one angle or two, whole or in part. Each response may have its own
        phase and level. They are interpolated smoothly, and searches keep to the measured region.

        Args:
            responses: complex, shape (N, K).
            azimuth, elevation: degrees, shape (K,), or one value for all.
        """
        values = numbers("responses", responses, complex)
        if values.ndim != 2 or not 2 <= len(values) <= MAX_SENSORS:
            raise InputError(f"responses has shape {values.shape}; give 2 to {MAX_SENSORS} sensors by directions")
        if np.size(azimuth) == len(values) != values.shape[1]:
            raise InputError(f"responses has a row for each of the {len(values)} azimuths; pass responses.T")
        shape = values.shape[1:]
        meaning = "one for each column of responses"
        angles = fitted("azimuth", azimuth, shape, meaning), fitted("elevation", elevation, shape, meaning)
        return described(np.zeros((len(values), 3)), None, Traits(check_table(Table(*angles, values.T.copy()))))

    @classmethod
    def ambisonic(cls, order: int = 1, convention: str = "ambix") -> "Array":
        """The channels of a B-format recording, up to the third order. Its x axis is to the front, and y to the left.

        Args:
            order: 1, 2 or 3, for 4, 9 or 16 channels.
            convention: "ambix" (ACN order, SN3D), "n3d" (ACN order), or for the first order "fuma" (W, X, Y, Z).
        """
        table, gains = ambisonic_table(whole("order", order, 1, 3), convention)
        return described(np.zeros((len(gains), 3)), gains.astype(complex), Traits(table, is_ambisonic=True))

    @property
    def positions(self) -> Floats:
        """Shape (N, 3), in metres; zeros for a measured array that was given none."""
        return self._positions

    @property
    def gains(self) -> Complexes | None:
        return self._gains

    def steering(self, azimuth: ArrayLike, elevation: ArrayLike = 0.0, *, wavelength: float | None = None) -> Complexes:
        """The response gains · exp(+2πj p·u / λ), with shape (N,) and then that of the angles.

        A measured or coupled response is scaled to a mean square of one before the gains.

        Args:
            azimuth, elevation: degrees, as numbers or as arrays that broadcast together.
            wavelength: in metres; a measured table needs none.
        """
        length = wavelength_for(self, wavelength, None, None)
        u = unit_vector(azimuth, elevation)
        require_measured(self, azimuth, elevation)
        response = responses(response_of(self, length), u)
        response *= origin_phase(self, length, u)[..., None]  # split off, so that a far origin costs no accuracy
        return np.moveaxis(response if self._gains is None else response * self._gains, -1, 0)

    def __len__(self) -> int:
        return len(self._positions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Array) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return described, (self._positions, self._gains, self._traits)

    def __repr__(self) -> str:
        if self._traits.is_ambisonic:
            return f"<Array of {len(self)} Ambisonic channels>"
        if self._traits.table is not None:
            return f"<Array of {len(self)} sensors, measured at {len(self._traits.table.azimuth)} directions>"
        size = " x ".join(f"{side:.3g}" for side in np.ptp(self._positions, axis=0))
        return f"<Array of {len(self)} sensors, {size} m{'' if self._gains is None else ', with gains'}>"


def require_array(array: object) -> Array:
    """`array`, if it is an Array."""
    if not isinstance(array, Array):
        raise InputError(f"array must be an Array, not {type(array).__name__}; pass Array(positions)")
    return array


def _checked_positions(positions: ArrayLike) -> Floats:
    points = numbers("positions", positions)
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        hint = "; pass positions.T" if points.ndim == 2 and len(points) in (1, 2, 3) else ""
        raise InputError(f"positions has shape {points.shape}, not (N,), (N, 2) or (N, 3){hint}")
    if not 2 <= len(points) <= MAX_SENSORS:
        raise InputError(f"an array needs from 2 to {MAX_SENSORS} sensors, but this has {len(points)}")
    if not np.ptp(points, axis=0).any():
        raise InputError("all sensors are at one position; give each its own coordinates in metres")
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _checked_gains(gains: ArrayLike | None, sensors: int) -> Complexes | None:
    if gains is None:
        return None
    factors = numbers("gains", gains, complex)
    if factors.shape != (sensors,):
        raise InputError(f"gains has shape {factors.shape}; give one for each of {sensors} sensors")
    if not factors.all():
        raise InputError("a gain is zero; leave that dead channel out of the array and the data")
    factors.flags.writeable = False
    return factors


def described(positions: Floats, gains: Complexes | None, traits: Traits) -> Array:
    """An array with traits. One with a table needs no distinct positions."""
    array = Array(positions if traits.table is None else np.arange(len(positions)), gains)
    array._fill(array.positions if traits.table is None else np.array(positions, float), array.gains, traits)
    return array


def array_at(sites: Sites) -> Array:
    """The array whose sensors a table gives."""
    return described(sites.positions, None, _traits_at(sites))


def _traits_at(sites: Sites) -> Traits:
    return Traits(heading=sites.heading, stations=sites.stations, epochs=sites.epochs)


def traits_of(array: Array) -> Traits:
    """What is known of an array besides its positions and gains."""
    return array._traits


def bearings(array: Array, azimuth: Floats) -> Floats | None:
    """The compass bearings of these azimuths in degrees, or None if the array has no heading."""
    return None if array._traits.heading is None else compass_bearing(azimuth, array._traits.heading)


def has_traits(array: Array) -> bool:
    """Whether anything is known of the array besides its positions and gains."""
    return len(array._key) > 2


def subarray(array: Array, sensors: slice | list[int]) -> Array:
    """The array of only these sensors, with their traits."""
    traits = array._traits
    if traits.coupling is not None:
        raise InputError("a coupling matrix mixes all of the channels, so none can be left out; calibrate without it")
    table = traits.table and dataclasses.replace(traits.table, values=traits.table.values[:, sensors])
    stations = traits.stations and tuple(traits.stations[n] for n in np.arange(len(array))[sensors])
    noise, delays = (None if values is None else values[sensors] for values in (traits.noise, traits.delays))
    epochs = traits.epochs and tuple(traits.epochs[n] for n in np.arange(len(array))[sensors])
    traits = traits._replace(table=table, stations=stations, noise=noise, delays=delays, epochs=epochs)
    return described(array.positions[sensors], None if array.gains is None else array.gains[sensors], traits)


def without_delays(array: Array) -> Array:
    """The array for samples that have been aligned by its delays."""
    if array._traits.delays is None:
        return array
    return described(array.positions, array.gains, array._traits._replace(delays=None, sample_rate=None))


def extent(array: Array) -> float:
    """The diagonal of the box that holds the sensors, in metres. No wave travels further between two of them."""
    return float(np.linalg.norm(np.ptp(array.positions, axis=0)))


def rms_size(array: Array) -> float:
    """The sensors' rms distance from their centroid, in metres."""
    return float(np.linalg.norm(array.positions.std(axis=0)))


def noise_profile(array: Array) -> Floats | None:
    """The channels' noise once the gains are divided out, with a harmonic mean of one, if it is known."""
    if array._traits.noise is None:
        return None
    noise = array._traits.noise / (1.0 if array.gains is None else np.abs(array.gains) ** 2)
    return noise * np.mean(1 / noise)


def wavelength_for(array: Array, wavelength: Any, frequency: Any, speed: Any) -> float:
    """The wavelength in metres at which to steer.

    A table needs none. Impulse responses need only the frequency, for which the wavelength in air stands.
    """
    table = array._traits.table
    if table is not None and table.sample_rate is None and wavelength is None and frequency is None:
        return array._traits.wavelength or 1.0
    if table is not None and table.sample_rate is not None and frequency is not None:
        speed = SPEED_OF_SOUND
    return resolve_wavelength(wavelength, frequency, speed)


def require_measured(array: Array, azimuth: ArrayLike, elevation: ArrayLike) -> None:
    """Refuse a direction outside the region that the array's table covers."""
    table = array._traits.table
    if table is not None and not within(table.limits, *np.broadcast_arrays(azimuth, elevation)).all():
        raise InputError(
            "a direction lies outside the measured region, azimuth {} and elevation {}".format(*table.limits)
        )


def origin_phase(array: Array, wavelength: float, u: Floats) -> Complexes:
    """The factor that turns a signal at the origin into that at the array's centre."""
    centre = array.positions.mean(axis=0) * (array._traits.table is None)
    return np.exp(2j * np.pi * (u @ centre) / wavelength)


def response_of(
    array: Array,
    wavelength: float,
    axes: Floats = _WORLD,
    angles: int = 2,
    is_near: bool = False,
    frequencies: tuple[float, ...] = (),
) -> Response:
    """About the array's centre, without its gains, in the frame whose axes are the rows of `axes`."""
    traits = array._traits
    lattice = None
    positions = np.ascontiguousarray(axes @ (array.positions - array.positions.mean(axis=0)).T / wavelength)
    if traits.table is not None and is_near:
        raise InputError("distance cannot be fitted with a measured response, which holds only directions")
    if traits.table is not None and traits.table.sample_rate is not None:
        frequencies = frequencies or (SPEED_OF_SOUND / wavelength,)
        if max(frequencies) > traits.table.sample_rate / 2:
            raise InputError(f"the measured responses end at {traits.table.sample_rate / 2:g} Hz; lower the frequency")
        lattice = lattice_of(traits.table, frequencies)
    elif traits.table is not None:
        lattice = lattice_of(traits.table)
    elif traits.coupling is None and not is_near:
        return PlaneWave(angles, positions, positions.copy())
    size = float(np.linalg.norm(positions.std(axis=1))) * is_near
    return Manifold.allocate(angles, positions, axes, size, traits.coupling, lattice)
