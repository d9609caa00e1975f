"""A source's place, or one leg of its path, fitted to all its sightings.

A path is a cubic spline with a penalty on its second differences (Eilers and Marx), whose weight is the likeliest.
A place is the spline with one coefficient.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from sagedoa._tuning import TUNING
from sagedoa._types import Floats, Integers
from sagedoa.locating.errors import Chain, Hypotheses, Problem, evidences
from sagedoa.locating.sightings import WORTH, Ground, Sightings, grouped, loss

SPANS = 18  # of a leg's spline, at most
_BINS = 40  # of a chain
_STEPS = 12
_MANY = 12  # sightings, which show their own scatter
_LEAST_SCATTER = 0.1  # of the bars
_MEDIAN_SIZE = 0.6745  # of a normal error
_VAGUE = 100.0  # times the distance: the prior's standard deviation of a place
_BENDS = 10 ** np.arange(-4.5, -0.4, 0.5)  # rms second differences, over the distance
_DRIVEN = 0.05  # of the distance, by which a receiver must move to have new surroundings
_TURN = 1e-4  # degrees, for derivatives


class Trust(NamedTuple):
    """How far each angle (S, 2) is believed."""

    weights: Floats  # zero for strays, and for angles that were not measured
    scatter: Floats  # of what is new in each sighting, over its bar


@dataclass(frozen=True, eq=False)
class Leg:
    sightings: Sightings  # in the order of time
    ground: Ground
    origin: Floats
    axes: Floats  # (D, 3): east, north and perhaps up at the origin
    knots: Floats | None  # times, unless it stands still
    coefficients: Floats  # (K, D), in metres from the origin
    reach: float  # from its stations
    widening: float  # of the bars, at which its sightings were matched
    bend: float = _BENDS[-2]

    @classmethod
    def still(cls, sightings: Sightings, ground: Ground, place: Floats, widening: float) -> "Leg":
        """Without elevations, a source is taken to be level with its stations."""
        surface = ground.surface
        if ground.height is None and np.isinf(sightings.bars[:, 1]).all():
            sites = np.unique(sightings.site, return_index=True)[1]
            ground = ground._replace(height=float(surface.height(sightings.position[sites]).mean()))
        axes = surface.axes(place)[: 3 if ground.height is None else 2]
        reach = float(sightings.distances(place).mean()) + 1e-9
        return cls(sightings, ground, place, axes, None, np.zeros((1, len(axes))), reach, widening)

    def moving(self, guesses: Floats, spans: int) -> "Leg":
        """It starts from the path that lies nearest to the rays, on the side of each mirror where the guesses are."""
        sightings = self.sightings
        first, last = sightings.time[[0, -1]]
        leg = dataclasses.replace(self, knots=first + (last - first) / spans * np.arange(-3, spans + 4))
        rays = sightings.rays(sightings.are_mirrored(guesses))
        across = np.cross(rays, self.ground.surface.axes(self.origin)[2])
        normals = np.stack([across, np.cross(across, rays)], axis=1) / (
            self.reach * np.radians(sightings.bars)[..., None]
        )
        design = leg._design(normals @ self.axes.T)
        wanted = np.einsum("sai,si->sa", normals, sightings.position - self.origin).ravel()
        coefficients = np.linalg.solve(design.T @ design + leg.precision(), design.T @ wanted)
        return dataclasses.replace(leg, coefficients=coefficients.reshape(-1, len(self.axes)))

    def basis(self, times: Floats, derivative: int = 0) -> Floats:
        """(times, K)"""
        if self.knots is None:
            return np.ones((len(times), 1))
        return scipy.interpolate.BSpline(self.knots, np.eye(len(self.knots) - 4), 3)(times, derivative)

    def places(self, times: Floats) -> Floats:
        places = self.origin + self.basis(times) @ self.coefficients @ self.axes
        return places if self.ground.height is None else self.ground.surface.at_height(places, self.ground.height)

    def _own_places(self) -> Floats:
        return self.places(self.sightings.time[: 1 if self.knots is None else None])

    def precision(self, bend: float | None = None) -> Floats:
        """Of the prior: anywhere, at a speed that would take it about its distance, and with this bend."""
        count = 1 if self.knots is None else len(self.knots) - 4
        bends = np.diff(np.eye(count), 2, axis=0) / (bend or self.bend)
        rows = np.vstack([np.full(count, 1 / count / _VAGUE), np.eye(count)[-1] - np.eye(count)[0], bends])
        return np.kron(rows.T @ rows, np.eye(len(self.axes))) / self.reach**2

    def _design(self, slopes: Floats) -> Floats:
        """(2S, KD), from the slopes (S, 2, D) for each sighting's own place."""
        return np.einsum("sad,sk->sakd", slopes, self.basis(self.sightings.time)).reshape(2 * len(slopes), -1)

    def toward(self, parameters: Floats) -> "Leg":
        """By no more than half its distance, over which a linear model can hold."""
        step = parameters.reshape(self.coefficients.shape) - self.coefficients
        distance = self.sightings.distances(self._own_places()).mean()
        share = min(1.0, 0.5 * distance / (np.abs(step).max() + 1e-100))
        return dataclasses.replace(self, coefficients=self.coefficients + share * step)

    def settled(self, trust: Trust | None = None) -> "Leg":
        """By Gauss-Newton steps on reweighted least squares, as if no error lasted."""
        leg = self
        precision = self.precision()
        for _ in range(_STEPS):
            residuals, slopes = leg.sightings.linearised(leg._own_places(), leg.axes)
            weights = (leg._weights(residuals) if trust is None else trust.weights).ravel()
            design = leg._design(slopes)
            information = design.T * weights @ design + precision
            parameters = leg.coefficients.ravel()
            step = -np.linalg.solve(information, design.T @ (weights * residuals.ravel()) + precision @ parameters)
            leg = leg.toward(parameters + step)
            if step @ information @ step < 1e-3:
                break
        return leg

    def _weights(self, residuals: Floats) -> Floats:
        is_measured = np.isfinite(self.sightings.bars)
        scale = self.widening
        if len(residuals) >= _MANY:
            scale = max(float(np.median(np.abs(residuals[is_measured]))) / _MEDIAN_SIZE, 1.0)
        sizes = np.abs(residuals) / scale
        return _flat(sizes) * is_measured * (loss(sizes) < WORTH)

    def trust(self, offsets: Floats | None = None) -> Trust:
        """`offsets` are those of each sighting's heading."""
        sightings = self.sightings if offsets is None else self.sightings.turned(offsets)
        residuals = sightings.residuals(self._own_places())
        weights = self._weights(residuals)
        scatter = np.ones(weights.shape)
        for rows, angle in self._chains(weights):
            scatter[rows, angle] = _scatter(residuals[rows, angle])
        return Trust(weights, scatter)

    def _chains(self, weights: Floats) -> Iterator[tuple[Integers, int]]:
        for rows in grouped(self.sightings.receiver):
            yield from ((own, angle) for angle in range(2) if len(own := rows[weights[rows, angle] > 0]))

    def problem(self, trust: Trust, turned: Floats | None = None, offsets: Floats | None = None) -> Problem:
        """About the present path. `turned` (S, receivers) marks whose heading each of the `offsets` changes."""
        turned = np.zeros((len(trust.weights), 0)) if turned is None else turned
        offsets = np.zeros(0) if offsets is None else offsets
        places = self._own_places()
        sightings = self.sightings.turned(turned @ offsets)
        residuals, slopes = sightings.linearised(places, self.axes)
        by_turning = (sightings.turned(np.full(len(turned), _TURN)).residuals(places) - residuals) / _TURN
        design = np.dstack([self._design(slopes).reshape(len(turned), 2, -1), by_turning[..., None] * turned[:, None]])
        at_zero = residuals - design @ np.append(self.coefficients, offsets)
        values = np.dstack([design, at_zero])
        chains = [self._chain(values, trust, *chain) for chain in self._chains(trust.weights)]
        now = np.append(self.coefficients, [*np.zeros(len(offsets)), 1.0])
        squares = np.concatenate([(chain.values @ now) ** 2 + chain.variances for chain in chains])
        return Problem(
            chains,
            self.precision(),
            math.sqrt(np.median(squares) / _MEDIAN_SIZE),
            bool(self.sightings.is_estimated.all()),
        )

    @functools.cached_property
    def _usual_bars(self) -> list[float]:
        return [
            float(np.median(bars[np.isfinite(bars)])) if np.isfinite(bars).any() else math.inf
            for bars in self.sightings.bars.T
        ]

    def _chain(self, values: Floats, trust: Trust, rows: Integers, angle: int) -> Chain:
        """Elevations are scaled to the azimuths' bars, since all their errors are larger in about that proportion."""
        usual = self._usual_bars
        bars = self.sightings.bars[rows, angle] * (min(usual[0] / usual[1], 1.0) if angle else 1.0)
        times = self.sightings.time[rows]
        scatter = trust.scatter[rows[0], angle]
        weights = trust.weights[rows, angle] / (scatter * bars) ** 2
        clock = times - times[0] if np.isfinite(times).all() else np.arange(len(rows), dtype=float)
        bins = min(len(rows), _BINS)
        starts = np.arange(bins) * len(rows) // bins
        totals = np.add.reduceat(weights, starts)
        bar = np.mean(bars**-2) ** -0.5 * math.sqrt(1 - 1 / len(rows))
        is_moving = bool(np.ptp(self.sightings.position[rows], axis=0).max() > _DRIVEN * self.reach)
        return Chain(
            values=np.add.reduceat((weights * bars)[:, None] * values[rows, angle], starts) / totals[:, None],
            variances=1 / totals,
            clock=np.add.reduceat(weights * clock, starts) / totals / (clock[-1] or 1.0),
            bar=0.0 if is_moving else bar * max(scatter, 1.0),
            unseen=bar * math.sqrt(max(1 - scatter**2, 0.0)),
            is_moving=is_moving,
        )

    def smoothed(self) -> "Leg":
        """A path with the likeliest bend."""
        leg = self.settled()
        problem = leg.problem(leg.trust())
        hypotheses = Hypotheses.about(problem.misfit, [math.inf])
        scores = evidences(problem, [leg.precision(bend) for bend in _BENDS], hypotheses)
        return dataclasses.replace(leg, bend=_BENDS[scores.argmax()]).settled()

    def evidence_over(self, still: "Leg") -> float:
        """The log Bayes factor of this path, against a place with errors that drift."""
        trust = self.trust()
        as_path = self.problem(trust)
        as_place = still.settled(trust).problem(trust)
        moves = evidences(as_path, [as_path.precision], Hypotheses.about(as_path.misfit, [math.inf]))
        stands = evidences(as_place, [as_place.precision], Hypotheses.about(as_place.misfit))
        return float(moves[0] - stands[0])

    def has_steady_residuals(self) -> bool:
        """Whether each receiver's differ from their mean by no more than chance, so that no path can do better."""
        residuals = self.sightings.residuals(self._own_places())
        for rows, angle in self._chains(np.isfinite(self.sightings.bars) * 1.0):
            runs = np.array_split(residuals[rows, angle], min(len(rows), SPANS))
            mean = residuals[rows, angle].mean()
            scatter = min(_scatter(residuals[rows, angle]), 1.0)
            misfit = sum(len(run) * (run.mean() - mean) ** 2 for run in runs) / scatter**2
            if len(runs) > 1 and scipy.special.chdtrc(len(runs) - 1, misfit) < 0.01:
                return False
        return True


def _flat(sizes: Floats) -> Floats:
    """Weights that fall only beyond chance, so that errors which are all too large still show."""
    return (TUNING.significant_score / np.maximum(sizes, TUNING.significant_score)) ** 2


def _scatter(residuals: Floats) -> float:
    """From successive differences, which a lasting error hardly enters. It is one unless they differ beyond chance."""
    if len(residuals) < _MANY:
        return 1.0
    variance = max(float(np.mean(np.diff(residuals) ** 2)) / 2, _LEAST_SCATTER**2)
    is_beyond_chance = abs(math.log(variance)) > TUNING.significant_score * math.sqrt(3 / len(residuals))
    return math.sqrt(variance) if is_beyond_chance else 1.0
