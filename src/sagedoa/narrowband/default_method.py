"""The default method: the stages that take a batch to the global maximum of its likelihood."""

import math

import numpy as np

from sagedoa._types import Floats, Integers
from sagedoa.likelihood.deterministic import Deterministic
from sagedoa.likelihood.fit import Fits
from sagedoa.likelihood.stochastic import Stochastic
from sagedoa.narrowband.options import MOST_COUNTED, Options, most_sources
from sagedoa.search.batch import Batch, fit_stochastic
from sagedoa.search.layout import Layout
from sagedoa.search.moves import UNEXPLAINED, Search
from sagedoa.search.newton import LEAST_VARIANCE
from sagedoa.search.sensor_noise import fit_variances
from sagedoa.search.workspace import NO_HISTORY, deterministic_workspace, stochastic_workspace, workspace
from sagedoa.verdict import thresholds
from sagedoa.verdict.assess import POOR_SCORE, Verdict, assess, bench_for
from sagedoa.verdict.count import NOT_COUNTING, Counting, fit_deterministic

_NOISE_ROUNDS = 6


class DefaultMethod:
    """Runs the stages on one batch, in place. Histories are kept for a batch of one problem only."""

    def __init__(self, layout: Layout, options: Options, batch: Batch, rounding: float) -> None:
        self.layout, self.options, self.batch, self.rounding = layout, options, batch, rounding
        self.capacity = batch.fits.power.shape[1]
        self.history: list[Fits] = []

    def run(self, started: bool) -> None:
        """`started` says that the fits already hold a start, whole for the chosen model."""
        options, batch = self.options, self.batch
        most = most_sources(self.layout, False, options.per_sensor, options.rule.snapshots)
        if options.per_sensor and not started:
            batch.fits.noise[:] = first_variances(batch)
        if options.sources is None:
            self._count(min(most, self.capacity))
        if not options.stochastic or (not started and (options.sources or 0) <= most):
            self._fit_deterministic()
        if options.stochastic:
            if not started:
                self._seed_powers()
            self.history.clear()
            self._fit(True, batch, options.sources or 0)
            if options.sources is None and self.capacity >= len(self.layout.array):
                self._count_past_sensors()

    def _fit_deterministic(self) -> None:
        batch, options = self.batch, self.options
        if options.sources is None and not options.per_sensor and not options.history:
            return  # counting has left the maximum
        self._fit(False, batch, options.sources or 0)
        if not options.per_sensor:
            return
        # Alternate between the variances and the global search, for as long as a source moves.
        moving = batch._replace(active=batch.active & batch.converged)
        model, search = deterministic_workspace(self.layout, self.capacity)
        for _ in range(_NOISE_ROUNDS):
            spent = batch.iterations.copy()
            fit_variances(model, search, moving, options.rule)
            settled, cost = batch.converged.copy(), batch.fits.cost.copy()
            self._fit(False, moving, 0)
            batch.iterations[moving.active] += spent[moving.active] + 1  # the variances count as one
            batch.converged[:] &= settled
            moving.active[:] &= batch.fits.cost < cost - 1e-6  # a source found a better peak
            if not moving.active.any():
                break
        batch.converged[moving.active] = False
        self._unbias(batch.fits, batch.sources)
        for fits in self.history:
            self._unbias(fits, batch.sources)

    def judge(self, batch: Batch, stochastic: bool, by_power: bool) -> Verdict:
        layout, snapshots = self.layout, self.options.rule.snapshots
        needed = (
            np.full(self.capacity, self._gain())
            if stochastic
            else self._shares(self.capacity).over_noise.diagonal().copy()
        )
        verdict = Verdict.allocate(len(batch.active), self.capacity)
        model, search = self._workspace(stochastic)
        assess(
            model, search, bench_for(layout, self.capacity), batch, layout.frame, snapshots, needed, by_power, verdict
        )
        return verdict

    def _workspace(self, stochastic: bool) -> tuple[Deterministic | Stochastic, Search]:
        return workspace(self.layout, self.capacity, stochastic, self.options.per_sensor)

    def _shares(self, sources: int) -> thresholds.Shares:
        layout, options = self.layout, self.options
        return thresholds.residual_shares(
            options.false_alarm, layout.cells, layout.bounds.angles, len(layout.array), options.rule.snapshots, sources
        )

    def _gain(self) -> float:
        layout, options = self.layout, self.options
        return thresholds.likelihood_gain(
            options.false_alarm, layout.cells, layout.bounds.angles, options.rule.snapshots
        )

    def _fit(self, stochastic: bool, batch: Batch, sources: int) -> None:
        history = NO_HISTORY
        if self.options.history and batch.active[0]:
            history = Fits.allocate(self.options.rule.iterations + 1, self.capacity, len(self.layout.array))
        model, search = self._workspace(stochastic)
        if isinstance(model, Stochastic):
            fit_stochastic(model, search, batch, sources, self.options.rule, history)
        else:
            fit_deterministic(model, search, batch, sources, NOT_COUNTING, self.options.rule, history)
        if history is not NO_HISTORY:
            self.history.append(Fits._make(values[: batch.iterations[0] + 1].copy() for values in history))

    def _count(self, most: int) -> None:
        over_noise, over_errors = self._shares(most)
        counting = Counting.allocate(over_noise, over_errors, self.rounding, self.capacity, len(self.layout.array))
        model, search = deterministic_workspace(self.layout, self.capacity)
        fit_deterministic(model, search, self.batch, 0, counting, self.options.rule, NO_HISTORY)

    def _seed_powers(self) -> None:
        """Make a deterministic fit a stochastic one. Merged sources have huge powers that cancel."""
        fits = self.batch.fits
        np.maximum(fits.noise, LEAST_VARIANCE, out=fits.noise)
        np.clip(fits.power, LEAST_VARIANCE, 1.0, out=fits.power)

    def _unbias(self, fits: Fits, count: Integers) -> None:
        """Rescale variances for the dimensions that the signals took, and the cost with them."""
        sensors = len(self.layout.array)
        factor = sensors / (sensors - count)
        fits.noise[:] *= factor[:, None]
        fits.cost[:] += sensors * np.log(factor) - count

    def _count_past_sensors(self) -> None:
        """Where a count near N leaves the covariance unexplained, see whether more uncorrelated sources explain it."""
        batch, snapshots = self.batch, self.options.rule.snapshots
        crowded = batch.active & (batch.sources >= len(self.layout.array) - 3)
        unexplained = crowded & (self.judge(batch, True, False).misfit_score > UNEXPLAINED)
        if not unexplained.any():
            return
        grown = Batch.allocate(batch.covariance, unexplained, batch.per_sensor, self.capacity)
        if batch.per_sensor:
            grown.fits.noise[:] = first_variances(batch)
        cost = np.full(len(unexplained), math.inf)
        model, search = stochastic_workspace(self.layout, self.capacity, batch.per_sensor)
        for count in range(1, self.capacity + 1):
            fit_stochastic(model, search, grown, count, self.options.rule, NO_HISTORY)
            score = self.judge(grown, True, False).misfit_score
            significant = snapshots * (cost - grown.fits.cost) > self._gain()
            better = grown.active & significant & (score < POOR_SCORE) & (count > batch.sources)
            batch.copy_rows(grown, better)
            grown.active[:] &= significant | (score > UNEXPLAINED)
            cost = grown.fits.cost.copy()
            if not grown.active.any():
                break
        if self.options.history:
            self.history.clear()
            self._fit(True, batch, 0)


def capacity_for(layout: Layout, options: Options) -> int:
    """How many sources the fits need room for."""
    if options.sources is not None:
        return options.sources
    return min(most_sources(layout, options.stochastic, options.per_sensor, options.rule.snapshots), MOST_COUNTED)


def first_variances(batch: Batch) -> Floats:
    """Loud sensors start as noisy. Quiet ones are not trusted more for it, since they may be dead."""
    power = np.where(batch.active[:, None], np.einsum("bnn->bn", batch.covariance).real, 1.0)
    return np.asarray(np.maximum(power, np.maximum(np.median(power, axis=1, keepdims=True), 1e-6)))
