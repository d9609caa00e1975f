"""Sources from the correlations' envelopes, for an array that is too large for its phases to be trusted.

The boxes of `peaks.py` widen each envelope to the lags that they span. The size of box that stands furthest above
chance suits the array's own timing errors. Each pair's peak near that box is then a measured delay, and the source
is the robust least-squares fit to those delays.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import scipy

from sagedoa._tuning import TUNING
from sagedoa._types import Floats, Integers
from sagedoa.channels.record import Channels
from sagedoa.likelihood.fit import student_factor
from sagedoa.order.thresholds import MINOR_TEST
from sagedoa.results.result import Note
from sagedoa.wideband.peaks.clocks import Clocks, arrivals_of, judge_clocks
from sagedoa.wideband.peaks.correlations import Correlations
from sagedoa.wideband.peaks.envelopes import OVERSAMPLING, Envelopes, highest_by_chance, independent_lags
from sagedoa.wideband.peaks.finder import Level, sources_at
from sagedoa.wideband.peaks.space import MOST_COUNTED, OFF_THE_MIRROR, Space
from sagedoa.wideband.spectra.transform import Spectra


class _EnvelopeTuning(NamedTuple):
    fewest_wavelengths: float = 30.0  # across an array, where a speed that is 1% off turns a phase by two radians
    timing_error: float = 0.003  # of the travel time, where the fit cannot show it: that of 2°C in air
    further_source: float = 1 / 3  # of the first one's height, under which it cannot be told from an echo
    starts: int = 4  # that are refined, to find a rival
    rounds: int = 12


ENVELOPES = _EnvelopeTuning()


class Placed(NamedTuple):
    source: Floats  # (3,)
    variances: Floats  # along its tangents, and of its length
    height: float  # of its peaks above chance, on average
    peaks: Floats  # (P,), their heights
    coherence: float
    timing_variance: float  # of a sensor, in lags
    freedom: float  # the sensors that hear it, beyond those that a fit needs
    is_significant: bool
    rival: Floats | None  # another source that fits about as well
    clocks: Clocks = Clocks({})  # in seconds


class EnvelopeFit(NamedTuple):
    space: Space
    spectra: Spectra
    channels: Channels
    placed: list[Placed]
    unexplained: float  # the share of the pairs' highest peaks that no source has
    cause: Note | None  # of the phases' failure


class _Delays(NamedTuple):
    """Each pair's highest peak near the lag that a source gives it."""

    coordinates: Floats  # (3,), of that source
    residuals: Floats  # (P,), in lags
    heights: Floats
    window: int  # lags to either side

    @property
    def weights(self) -> Floats:
        """A peak counts as far as it beats chance, and less the further off it is (Cauchy's weight)."""
        excess = np.maximum(self.heights - highest_by_chance(np.array(2.0 * self.window + 1)), 0.01)
        return excess / (1 + (2 * self.residuals / self.window) ** 2)


def may_need_envelopes(space: Space) -> bool:
    return space.finder is not None and space.finder.aperture > ENVELOPES.fewest_wavelengths


def place_sources(
    space: Space, envelopes: Envelopes, wanted: int | None, is_among: bool, false_alarm: float
) -> list[Placed]:
    """There are none if the envelopes show no source, or if the phases hold and so would place it better.

    Among the sensors, a source's levels and phases are never as the likelihood has them.
    """
    correlations = envelopes.correlations
    placed = list[Placed]()
    others = list[Placed]()
    for _ in range(max(wanted or 0, MOST_COUNTED)):
        level = max(envelopes.finder.levels(correlations), key=lambda level: level.heights[0])
        if not (placed or is_among) and _phases_hold(envelopes, level):
            break
        search = _Search(space, envelopes, correlations, false_alarm / MINOR_TEST)
        found, delays = search.best_near(level)
        if not placed:
            found, delays = search.with_clocks(found, delays)
        stands_out = found.is_significant and (not placed or _is_further_source(placed[0], found))
        if stands_out and not _is_echo(envelopes, placed, found, delays.window):
            placed.append(found)
        else:
            others.append(found._replace(is_significant=False))
        has_enough = len(placed) + len(others) >= (wanted or 1)
        if not placed or len(placed) == wanted or (has_enough and not stands_out):
            break
        correlations = search.without(delays)
    return (placed + others)[: wanted or len(placed)] if placed else []


def _phases_hold(envelopes: Envelopes, level: Level) -> bool:
    return bool(envelopes.highest_in_phase() > TUNING.high_lobe * level.heights[0])


def _is_echo(envelopes: Envelopes, placed: list[Placed], other: Placed, window: int) -> bool:
    return any(envelopes.share_a_signal(one.source, other.source, window) for one in placed)


def _is_further_source(first: Placed, other: Placed) -> bool:
    """Chance peaks fit some place if few sensors hear them, or if they may be far further off than the first's are."""
    is_checked = other.freedom >= 1 and other.timing_variance < TUNING.conclusive_score**2 * first.timing_variance
    return is_checked and other.height > ENVELOPES.further_source * first.height


def _spread_out(middles: Floats) -> Floats:
    """The first of these, and the next few that are far from those before them."""
    sources = sources_at(middles)
    reach = np.linalg.norm(sources - sources[0], axis=1).max() / ENVELOPES.starts
    kept = [0]
    for k in range(1, len(sources)):
        if np.linalg.norm(sources[kept] - sources[k], axis=1).min() > reach:
            kept.append(k)
    return middles[kept[: ENVELOPES.starts]]


class _Search:
    def __init__(self, space: Space, envelopes: Envelopes, correlations: Correlations, false_alarm: float) -> None:
        self.space = space
        self.false_alarm = false_alarm
        self.envelopes = envelopes
        self.correlations = correlations
        self.finder = envelopes.finder
        self.middle = correlations.values.shape[1] // 2
        self.low, self.high = self.finder.limits
        self.free = np.flatnonzero(self.high > self.low)

    def best_near(self, level: Level) -> tuple[Placed, _Delays]:
        window = math.ceil(max(2 * float(np.sqrt(np.mean(level.half_widths**2))), OVERSAMPLING))
        fits = [self._refined(start, window) for start in _spread_out(level.middles)]
        best, *others = sorted(fits, key=lambda fit: -fit.weights.sum())
        covariance, timing_variance, freedom = self._covariance(best)
        rivals = [self._source(fit) for fit in others if self._is_rival(best, fit, covariance, timing_variance)]
        found = Placed(
            source=self._source(best),
            variances=self._variances(best, covariance),
            height=float(level.heights[0]),
            peaks=best.heights,
            coherence=self.envelopes.coherence(best.heights),
            timing_variance=timing_variance,
            freedom=freedom,
            is_significant=self._beats_chance(best),
            rival=rivals[0] if rivals else None,
        )
        return found, best

    def with_clocks(self, found: Placed, delays: _Delays) -> tuple[Placed, _Delays]:
        """Placed again without the sensors that are late, and with bars that allow for any misfit that is left."""
        clocks = self._clocks(delays)
        if clocks.late:
            is_late = np.isin(self.finder.pairs.T, list(clocks.late)).max(axis=1, keepdims=True)
            values = self.correlations.values
            on_time = dataclasses.replace(self.correlations, values=np.where(is_late, np.minimum(values, 1), values))
            level = max(self.finder.levels(on_time), key=lambda level: level.heights[0])
            found, delays = _Search(self.space, self.envelopes, on_time, self.false_alarm).best_near(level)
            clocks = self._clocks(self._measured(delays.coordinates, delays.window))
        if clocks.covariance is not None:
            found = found._replace(variances=found.variances + self._variances(delays, clocks.covariance))
        return found._replace(clocks=clocks), delays

    def _variances(self, delays: _Delays, covariance: Floats) -> Floats:
        return np.diag(covariance) * np.array([math.cos(delays.coordinates[1]) ** 2, 1.0, 1.0])[self.free]

    def without(self, delays: _Delays) -> Correlations:
        """With noise in place of those peaks and their skirts."""
        values = self.correlations.values.copy()
        peaks = self._lags(delays.coordinates) + delays.residuals
        near = self._around(peaks, max(delays.window, 4 * OVERSAMPLING))
        rows = np.arange(len(values))[:, None]
        values[rows, near] = np.minimum(values[rows, near], 1.0)
        return dataclasses.replace(self.correlations, values=values)

    def _source(self, delays: _Delays) -> Floats:
        return self.finder.folded(sources_at(delays.coordinates[None]))[0]

    def _lags(self, coordinates: Floats) -> Floats:
        leads = self.finder.leads(sources_at(coordinates[None]))[0] * self.correlations.lags_a_cycle
        return leads[self.finder.pairs[0]] - leads[self.finder.pairs[1]]

    def _slopes(self, coordinates: Floats) -> Floats:
        """(P, free coordinates), of the lags."""
        steps = 1e-6 * np.eye(3)[self.free]
        return np.column_stack([self._lags(coordinates + s) - self._lags(coordinates - s) for s in steps]) / 2e-6

    def _around(self, lags: Floats, window: int) -> Integers:
        places = np.rint(lags).astype(np.int64)[:, None] + self.middle + np.arange(-window, window + 1)
        return places.clip(1, 2 * self.middle - 1)

    def _measured(self, coordinates: Floats, window: int) -> _Delays:
        lags = self._lags(coordinates)
        values = self.correlations.values
        near = self._around(lags, window)
        rows = np.arange(len(lags))
        peaks = near[rows, values[rows[:, None], near].argmax(axis=1)]
        before, at, after = (values[rows, peaks + k].astype(float) for k in (-1, 0, 1))
        vertex = np.clip((after - before) / np.maximum(2 * (2 * at - before - after), 1e-9), -0.5, 0.5)
        return _Delays(coordinates, peaks - self.middle + vertex - lags, at, window)

    def _refined(self, coordinates: Floats, window: int) -> _Delays:
        """Gauss-Newton steps, damped until they gain (Levenberg)."""
        delays = self._measured(coordinates, window)
        damping = 1e-4
        for _ in range(ENVELOPES.rounds):
            slopes = self._slopes(delays.coordinates)
            normal = slopes.T * delays.weights @ slopes
            moved = delays.coordinates.copy()
            normal += damping * np.diag(np.diag(normal) + 1e-6 * np.trace(normal)) + 1e-300 * np.eye(len(normal))
            moved[self.free] += np.linalg.solve(normal, slopes.T @ (delays.weights * delays.residuals))
            if self.space.region.half_width >= math.pi:
                moved[0] = math.remainder(moved[0], 2 * math.pi)
            trial = self._measured(moved.clip(self.low, self.high), window)
            is_better = trial.weights.sum() > delays.weights.sum()
            delays, damping = (trial, damping / 10) if is_better else (delays, damping * 30)
        return delays

    def _covariance(self, delays: _Delays) -> tuple[Floats, float, float]:
        """Of the free coordinates; a sensor's timing variance, which all of its pairs share; and the freedom."""
        sensors = len(self.space.array)
        pairs = self.finder.pairs
        weights = delays.weights
        incidence = np.eye(sensors)[pairs[0]] - np.eye(sensors)[pairs[1]]
        shares = np.abs(incidence).T @ weights
        heard = shares.sum() ** 2 / np.sum(shares**2)  # the sensors that count
        freedom = max(heard - 1 - len(self.free), 0.0)
        seen = (heard - 1) * np.average(delays.residuals**2, weights=weights) / 2
        assumed = ENVELOPES.timing_error**2 * np.average(self._lags(delays.coordinates) ** 2, weights=weights) / 2
        variance = (seen + assumed) / (freedom + 1) * student_factor(freedom + 2) ** 2
        coordinates = delays.coordinates.copy()
        if abs(self.space.bounds.mirror[2]) > 0.7:
            coordinates[1] = math.copysign(max(abs(coordinates[1]), OFF_THE_MIRROR), coordinates[1])
        slopes = self._slopes(coordinates)
        normal = slopes.T * weights @ slopes
        influence = np.linalg.solve(normal + 1e-14 * np.trace(normal) * np.eye(len(normal)), slopes.T * weights)
        by_noise = (OVERSAMPLING / np.maximum(delays.heights, 1.0)) ** 2 / 6  # Woodward's bound, for a flat band
        shared = influence @ incidence
        return variance * shared @ shared.T + influence * by_noise @ influence.T, float(variance), float(freedom)

    def _clocks(self, delays: _Delays) -> Clocks:
        """Where a pair lacks the source's own peak, its highest shows how far off its clocks are."""
        values = self.correlations.values
        highest = values.max(axis=1)
        lags = self._lags(delays.coordinates)
        is_own = delays.heights > TUNING.high_lobe * highest
        residuals = np.where(is_own, delays.residuals, values.argmax(axis=1) - self.middle - lags)
        sensors = np.eye(len(self.space.array))
        incidence = sensors[self.finder.pairs[0]] - sensors[self.finder.pairs[1]]
        lateness = -arrivals_of(residuals, self.envelopes.are_clear().astype(float), incidence, OVERSAMPLING)
        slopes = np.linalg.lstsq(incidence, self._slopes(delays.coordinates))[0]
        clocks = judge_clocks(lateness, slopes, ENVELOPES.timing_error**2 * np.mean(lags**2) / 2, delays.window)
        second = self.correlations.lags_a_cycle * self.space.top
        return Clocks({n: lag / second for n, lag in clocks.late.items()}, clocks.covariance, clocks.misfit / second)

    def _is_rival(self, best: _Delays, other: _Delays, covariance: Floats, timing_variance: float) -> bool:
        """Whether another fit lies outside the bars, holds as high peaks, and is as likely given the timing errors."""
        gap = other.coordinates - best.coordinates
        gap[0] = math.remainder(gap[0], 2 * math.pi)
        is_apart = np.any(gap[self.free] ** 2 > TUNING.significant_score**2 * np.diag(covariance))
        misfits = [np.average(fit.residuals**2, weights=fit.weights) for fit in (best, other)]
        loss = (len(self.space.array) - 1) * (misfits[1] - misfits[0]) / (4 * timing_variance)
        is_as_high = other.weights.sum() > (1 - TUNING.gross_mismatch) * best.weights.sum()
        is_mirror_image = np.allclose(self._source(best), self._source(other), atol=1e-3)
        return bool(is_apart and is_as_high and loss < TUNING.rival_likelihood and not is_mirror_image)

    def _beats_chance(self, delays: _Delays) -> bool:
        """Fisher's sum of the pairs' log chances, against the number of places that the windows tell apart."""
        width = 2.0 * delays.window + 1
        chances = -np.expm1(independent_lags(np.array(width)) * np.log1p(-np.exp(-np.maximum(delays.heights**2, 1e-9))))
        places = max(8 * self.middle / width, 1.0) ** len(self.free)
        limit = scipy.special.gammainccinv(len(chances), self.false_alarm / places)
        return bool(-np.log(np.maximum(chances, 1e-300)).sum() > limit)
