"""`calibrate`: each channel's gain, a coupling matrix or a table, from pilots in known directions."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, choice
from sagedoa._types import Complexes, Floats, Samples
from sagedoa.calibration import regression
from sagedoa.calibration.pilots import NOT_ALONE, Pilots, as_list, channel_noise, check_pilots, one_factor, read_pilots
from sagedoa.calibration.regression import Places, Predictor, Prior, folds, mismatch
from sagedoa.calibration.timing import Origin, Timed, in_time
from sagedoa.geometry.angles import separation, unit_vector
from sagedoa.geometry.array import Array, Traits, described, require_array, traits_of, wavelength_for, without_delays
from sagedoa.geometry.region import Limit
from sagedoa.geometry.table import Table
from sagedoa.narrowband.estimate import estimate
from sagedoa.results.result import Note
from sagedoa.samples.sources import BlockSource, Covariance, require_speed, with_stated_carrier
from sagedoa.search.layout import layout_for

PRIORS = {"gains": [], "coupling": regression.COUPLINGS, "table": regression.TABLES}
_TABLE_DIRECTIONS = 6  # for each angle
_LEAST_MATCH = 0.15  # of a left-out pilot, on a scale from chance to perfect
_UNCHECKED = Note(
    "unchecked",
    "One direction cannot check a calibration. If the antennas couple or the pilot had echoes, bearings elsewhere may "
    "be worse than with none. Record several directions.",
)


@overload
def calibrate(*pilots: Any, check: Literal[False] = False, **options: Any) -> Array: ...
@overload
def calibrate(*pilots: Any, check: Literal[True], **options: Any) -> tuple[Array, "Check"]: ...
def calibrate(  # type: ignore[misc]
    data: ArrayLike | Covariance | BlockSource | Sequence[ArrayLike | Covariance | BlockSource],
    array: Array,
    azimuth: ArrayLike | None = None,
    elevation: ArrayLike = 0.0,
    *,
    wavelength: float | None = None,
    frequency: float | None = None,
    speed: float | None = None,
    model: Literal["gains", "coupling", "table"] = "gains",
    sample_rate: float | None = None,
    band: tuple[float, float] | None = None,
    check: bool = False,
    position: ArrayLike | None = None,
) -> "Array | tuple[Array, Check]":
    """Fit the array's response, and return the array with it.

    The gains have an rms of one, and channel 0 has phase zero. They replace any gains and coupling that `array`
    had. The result also keeps the wavelength, the channels' noise, and its own error, which enters error bars.

    Args:
        data: a recording of one pilot source, as `estimate` takes it; or a batch or list of them.
        array: the sensors.
        azimuth, elevation: the pilot's direction in degrees, or one for each recording. With an azimuth of None,
            the pilot is one signal that a splitter feeds to all channels.
        wavelength: in metres. Or give `frequency` in hertz, and `speed` in m/s if it is not that of light.
        model: "gains" needs one direction. "coupling" also fits a matrix that mixes the channels, from N + 1 or
            more. "table" fits any smooth response, and searches then keep to the region that the pilots cover.
        sample_rate: in hertz; a `Recording` may state it. With it, each channel's delay is fitted too, where the data
            shows one. Real samples are sound, which needs a sample rate and no wavelength.
        band: (low, high) in hertz, in which the pilot lies; absolute about a carrier.
        check: also try the calibration on pilots that it was not fitted to, and return the array and a record of that.
            Its `before` and `after` are each pilot's error in degrees, and its `notes` say what they show.
        position: (x, y, z) in metres, of a sound among scattered recorders, in place of its direction; or one for each
            recording. Only the channels' delays are then fitted, which are their clocks' offsets.

    Example:
        >>> import numpy as np, sagedoa as sd
        >>> line = sd.Array.linear(3, spacing=0.5)
        >>> pilot = np.c_[[1, 1j, -1j]] * sd.simulate(line, 60, wavelength=1, noise=1e-4, seed=0)
        >>> np.angle(sd.calibrate(pilot, line, 60, wavelength=1).gains[1:], deg=True).round()
        array([ 90., -90.])
    """
    carrier = {"wavelength": wavelength, "frequency": frequency, "speed": speed}
    origin = Origin(azimuth, elevation, position)
    if position is not None:
        in_step = _with_clocks(data, require_array(array), origin, speed, model, sample_rate, band)
        return (in_step, Check(np.zeros(0), np.zeros(0), ())) if check else in_step
    calibration = _prepare(data, require_array(array), origin, carrier, model, sample_rate, band)
    return (calibration.array(), calibration.check()) if check else calibration.array()


class Check(NamedTuple):
    before: Floats  # (K,): how far each pilot is placed from its direction with no calibration, in degrees
    after: Floats  # and with that of the other pilots
    notes: tuple[Note, ...]


class Calibration(NamedTuple):
    nominal: Array
    wavelength: float
    model: str
    pilots: Pilots
    places: Places
    spread: Floats  # (N,), the channels' rms noise
    prior: Prior | None = None
    noise: Floats | None = None
    error: float = 0.0
    timed: Timed = Timed([])
    has_directions: bool = True

    def pooled(self, rows: Samples) -> Complexes:
        """With its steering vector divided out, every recording is a multiple of ggᴴ plus a diagonal of noise."""
        pilots = self.pilots.take(rows)
        a = self.places.nominal[rows]
        snapshots = pilots.snapshots if np.isfinite(pilots.snapshots).all() else 1.0
        weights = snapshots / np.maximum(pilots.noise.mean(axis=1), 1e-6)
        weights = np.minimum(weights, 2 * np.median(weights))  # an echo is no fainter for a strong pilot
        back = a.conj() / np.mean(np.abs(a) ** 2, axis=0)
        return np.einsum("k,kn,knm,km->nm", weights / weights.sum(), back, pilots.covariance, back.conj())

    def gains(self, rows: Samples) -> Complexes:
        gains = one_factor(self.pooled(rows))[0]
        if self.model != "gains":  # a pattern can cancel in the mean
            levels = np.mean(np.abs(regression.unit(self.pilots.response[rows])) ** 2, axis=0)
            gains = np.exp(1j * np.angle(gains)) * np.sqrt(levels / np.mean(np.abs(self.places.nominal) ** 2, axis=0))
        gains = gains * np.exp(-1j * np.angle(gains[0])) / np.sqrt(np.mean(np.abs(gains) ** 2))
        return np.copysign(np.abs(gains), gains.real).astype(complex) if self.timed.is_sound else gains

    def predictor(self, rows: Samples, gains: Complexes, prior: Prior | None) -> Predictor:
        """Of whitened responses."""
        if prior is None:
            return lambda places: places.nominal * gains / self.spread
        responses = self.pilots.response[rows] / self.spread
        scatter = self.pilots.scatter[rows]
        return regression.regress(prior, self.places.take(rows), responses, gains / self.spread, scatter)

    def misfit(self, predict: Predictor, rows: Samples) -> Floats:
        return mismatch(predict(self.places.take(rows)), self.pilots.response[rows] / self.spread)

    def array(self, rows: Samples | None = None) -> Array:
        """Fitted to these pilots, or to all."""
        rows = np.arange(len(self.places.u)) if rows is None else rows
        gains = self.gains(rows)
        sensors = len(self.nominal)
        predict = self.predictor(rows, gains, self.prior)
        traits = traits_of(self.nominal)._replace(noise=self.noise, error=self.error)
        traits = traits._replace(delays=self.timed.delays, sample_rate=self.timed.sample_rate)
        traits = traits._replace(wavelength=None if self.timed.is_sound else self.wavelength)
        if self.model == "coupling":  # which is linear, so its columns are the responses to each sensor alone
            columns = predict(Places(np.zeros((sensors, 3)), np.eye(sensors, dtype=complex)))
            traits = traits._replace(coupling=np.ascontiguousarray((columns * self.spread / gains).T))
        elif self.model == "table":
            azimuth, elevation = self._nodes()
            nominal = self.nominal.steering(azimuth, elevation, wavelength=self.wavelength).T
            values = predict(Places(unit_vector(azimuth, elevation), nominal)) * self.spread / gains
            traits = traits._replace(table=Table(azimuth, elevation, values))
        return described(self.nominal.positions, gains, traits)

    def _nodes(self) -> tuple[Floats, Floats]:
        limits = _limits(self.pilots)
        beam = math.degrees(layout_for(self.nominal, self.wavelength, None, None).bounds.trust_radius)
        step = min(max(beam / 2, 1.5 if all(isinstance(limit, tuple) for limit in limits) else 0.1), 3.0)

        def spaced(limit: Limit) -> Floats:
            if not isinstance(limit, tuple):
                return np.array([limit])
            return np.linspace(*limit, max(math.ceil((limit[1] - limit[0]) / step), 4), endpoint=limit != (0, 360))

        azimuth, elevation = np.meshgrid(*map(spaced, limits))
        return azimuth.ravel(), elevation.ravel()

    def check(self) -> Check:
        if not self.has_directions:
            return Check(np.zeros(0), np.zeros(0), ())
        before, after = self._left_out_errors()
        if not len(before):
            return Check(before, after, (_UNCHECKED,))
        if np.sqrt(np.mean(after**2)) <= np.sqrt(np.mean(before**2)) + 0.01:
            return Check(before, after, ())
        other = "try model='coupling'" if self.model == "gains" else "record more directions"
        text = f"The calibration made left-out pilots worse. Check their directions, {other}, or do without it."
        return Check(before, after, (Note("worse", text),))

    def _left_out_errors(self) -> tuple[Floats, Floats]:
        pilots = self.pilots
        held = _limits(self.pilots)[1]
        elevation = held if isinstance(held, float) and abs(held) < 90 else None
        region = layout_for(self.nominal, self.wavelength, None, elevation).region

        def errors(array: Array, rows: Samples) -> Floats:
            data = Covariance(pilots.covariance[rows])
            found = estimate(data, array, wavelength=self.wavelength, sources=1, elevation=elevation)
            pair = unit_vector(found.azimuth[:, 0], found.elevation[:, 0]), self.places.u[rows]
            return separation(*(region.folded(u @ region.axes.T) for u in pair))

        pairs = [
            (errors(self.nominal, out), errors(without_delays(self.array(kept)), out))
            for kept, out in folds(len(pilots.azimuth))
        ]
        before, after = np.concatenate(pairs, axis=1) if pairs else np.zeros((2, 0))
        return before, after


def _with_clocks(data: Any, array: Array, origin: Origin, speed: Any, model: str, sample_rate: Any, band: Any) -> Array:
    """Levels and phases differ from place to place among the sensors, so the gains stay as they are."""
    if origin.azimuth is not None or model != "gains":
        raise InputError("a pilot's position gives only the delays; leave out its azimuth and the model")
    recordings = as_list(data)
    require_speed(recordings[0], speed)
    timed = in_time(recordings, array, origin, sample_rate, band, None, speed)
    traits = traits_of(array)._replace(delays=timed.delays, sample_rate=timed.sample_rate)
    return described(array.positions, np.ones(len(array), complex) if array.gains is None else array.gains, traits)


def _prepare(
    data: Any,
    array: Array,
    origin: Origin,
    carrier: dict[str, Any],
    model: str,
    sample_rate: Any,
    band: Any,
) -> Calibration:
    """Check the pilots, and choose how far to trust them by how well they predict each other."""
    priors: Sequence[Prior | None] = PRIORS[choice("model", model, PRIORS)] or [None]
    azimuth, elevation, _ = origin
    traits = traits_of(array)
    recordings = as_list(data)
    if traits.is_ambisonic:
        raise InputError("B-format channels are not sensors; calibrate the microphone's capsules, before encoding")
    carrier = with_stated_carrier(recordings[0], **carrier)
    nominal = described(array.positions, None, Traits(traits.table, heading=traits.heading, stations=traits.stations))
    timed = in_time(recordings, nominal, origin, sample_rate, band, carrier["frequency"], carrier["speed"])
    has_directions = azimuth is not None and not timed.is_sound
    if model != "gains" and not has_directions:
        raise InputError(f"the {model} model needs narrowband pilots in known directions; fit the gains")
    length = 1.0 if timed.is_sound else wavelength_for(array, **carrier)
    pilots = read_pilots(timed.recordings, nominal, *((azimuth, elevation) if has_directions else (0.0, 0.0)))
    steering = np.ones_like(pilots.response)
    if has_directions:
        steering = nominal.steering(pilots.azimuth, pilots.elevation, wavelength=length).T
    places = Places(unit_vector(pilots.azimuth, pilots.elevation), steering)
    every = np.arange(len(steering))
    _check_directions(model, pilots, places)
    plan = Calibration(
        nominal, length, model, pilots, places, np.ones(len(array)), timed=timed, has_directions=has_directions
    )
    check_pilots(pilots, plan.pooled(every), timed.is_checked)
    gains = plan.gains(every)
    noise = channel_noise(pilots, gains)
    spread = np.abs(gains) if noise is None else np.sqrt(noise)
    plan = plan._replace(noise=noise, spread=spread * np.sqrt(np.mean(np.abs(gains / spread) ** 2)))

    splits = [(kept, out, plan.gains(kept)) for kept, out in folds(len(every))]
    by_chance = float(1 / np.sum(1 / np.maximum(pilots.scatter, 1e-300)))
    if not splits:
        return plan._replace(error=by_chance)
    misfits = [
        np.concatenate([plan.misfit(plan.predictor(kept, own, prior), out) for kept, out, own in splits])
        for prior in priors
    ]
    best = int(np.argmin(np.sqrt(misfits).mean(axis=1)))  # the root keeps one bad pilot from deciding
    left_out = float(misfits[best].mean())
    room = 1 - 1 / len(array)
    if left_out > room * (1 - _LEAST_MATCH) + np.mean(pilots.scatter):
        raise InputError(NOT_ALONE)
    # A fit's own variance is as much under its pilots' scatter as it is over that of pilots left out.
    within = float(plan.misfit(plan.predictor(every, gains, priors[best]), every).mean())
    return plan._replace(prior=priors[best], error=max((left_out - within) / (2 * room), by_chance))


def _limits(pilots: Pilots) -> tuple[Limit, Limit]:
    return Table(pilots.azimuth, pilots.elevation, pilots.response).limits


def _check_directions(model: str, pilots: Pilots, places: Places) -> None:
    """A matrix has N² - 1 unknowns, and each direction gives N - 1. Mirror images give the same."""
    if model == "gains":
        return
    vectors = regression.unit(places.nominal)
    needed = places.nominal.shape[1] + 1
    alike = np.abs(vectors @ vectors.conj().T) if model == "coupling" else places.u @ places.u.T
    distinct = int((~np.tril(alike > 1 - 1e-7, -1).any(axis=1)).sum())
    if model == "table":
        needed = _TABLE_DIRECTIONS * (1 + (distinct > 2 and all(isinstance(one, tuple) for one in _limits(pilots))))
    if distinct < needed:
        raise InputError(
            f"the {model} model needs pilots in at least {needed} distinct directions here, and there are {distinct}; "
            "record more, or fit only the gains"
        )
