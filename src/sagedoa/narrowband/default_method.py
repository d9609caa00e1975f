"""The default method: the stages that take a batch to the global maximum of its likelihood."""

import math

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Floats, Integers
from sagedoa.diagnostics.assess import NOT_STOCHASTIC, StochasticSpread, assess, assess_stochastic
from sagedoa.diagnostics.record import Estimates
from sagedoa.diagnostics.workspace import DiagnosisWorkspace, diagnosis_workspace
from sagedoa.likelihood.deterministic import Deterministic
from sagedoa.likelihood.fit import Fits
from sagedoa.narrowband.options import MOST_COUNTED, Options, most_sources
from sagedoa.order.count import COUNT, fit_deterministic
from sagedoa.order.signals import Signals, count_signals
from sagedoa.order.thresholds import Thresholds, likelihood_gain, thresholds_for
from sagedoa.search.batch import Batch, fit_stochastic
from sagedoa.search.layout import Layout
from sagedoa.search.moves import Rule, Search
from sagedoa.search.newton import LEAST_VARIANCE
from sagedoa.search.sensor_noise import fit_variances
from sagedoa.search.workspace import NO_HISTORY, deterministic_workspace, kept, stochastic_workspace

_NOISE_ROUNDS = 6


class DefaultMethod:
    """Runs the stages on one batch, in place. Histories are kept for a batch of one problem only."""

    def __init__(self, layout: Layout, options: Options, batch: Batch, rounding: float) -> None:
        self.layout = layout
        self.options = options
        self.batch = batch
        self.capacity = batch.fits.power.shape[1]
        self.terms = options.false_alarm, options.rule.snapshots, rounding
        self.model, self.search, self.work, self.thresholds = _tools_for(layout, self.capacity, self.terms)
        self.history: list[Fits] = []

    def run(self, started: bool) -> None:
        """`started` says that the fits already hold a start, whole for the chosen model."""
        options = self.options
        batch = self.batch
        if options.per_sensor and not started:
            batch.fits.noise[batch.active] = first_variances(batch)[batch.active]
        if options.sources is None:
            self.count()
            if not self.thresholds.can_test:  # no real source could pass, so give the best direction and say so
                self._fit(False, batch._replace(active=batch.active & (batch.sources == 0)), 1)
                self.history.clear()
        if not options.stochastic or (not started and (options.sources or 0) <= self._most_deterministic()):
            self._fit_deterministic()
        if options.stochastic:
            if not started:
                self._seed_powers()
            self.history.clear()
            # The count was tested on the deterministic directions, and would not hold for others far from them.
            self._fit_stochastic(options.rule._replace(is_first_search=options.sources is not None))
            if options.sources is None and self.capacity >= len(self.layout.array):
                self._count_past_sensors()

    def count(self) -> None:
        thresholds = thresholds_for(self.layout, min(self._most_deterministic(), self.capacity), *self.terms)
        rule = self.options.rule
        fit_deterministic(self.model, self.search, self.work.order, thresholds, self.batch, COUNT, rule, NO_HISTORY)

    def _most_deterministic(self) -> int:
        return most_sources(self.layout, False, self.options.per_sensor, self.options.rule.snapshots)

    def _fit_deterministic(self) -> None:
        batch = self.batch
        options = self.options
        if options.sources is not None or options.history:  # else counting has left the maximum
            self._fit(False, batch, options.sources or 0)
        if not options.per_sensor:
            return
        # Alternate between the variances and the global search, for as long as a source moves.
        moving = batch._replace(active=batch.active & batch.converged)
        for _ in range(_NOISE_ROUNDS):
            spent = batch.iterations.copy()
            fit_variances(self.model, self.search, moving, options.rule)
            settled = batch.converged.copy()
            cost = batch.fits.cost.copy()
            self._fit(False, moving, 0)
            batch.iterations[moving.active] += spent[moving.active] + 1  # the variances count as one
            batch.converged[:] &= settled
            moving.active[:] &= batch.fits.cost < cost - 1e-6  # a source found a better peak
            if not moving.active.any():
                break
        batch.converged[moving.active] = False
        self._unbias(batch.fits, batch.sources * batch.active)
        for fits in self.history:
            self._unbias(fits, batch.sources)

    def _fit_stochastic(self, rule: Rule) -> None:
        """That likelihood has no guard against a strong source's mismatch, so capped fits keep their directions."""
        batch = self.batch
        capped = self.batch.signal_cap > 0
        if not capped.any():
            self._fit(True, batch, self.options.sources or 0, rule)
            return
        self._fit(True, batch._replace(active=batch.active & ~capped), self.options.sources or 0, rule)
        held = batch._replace(active=capped, iterations=batch.iterations.copy(), converged=batch.converged.copy())
        self._fit(True, held, 0, self.options.rule._replace(iterations=0))

    def assess(self, batch: Batch, is_stochastic: bool, by_power: bool, out: Estimates | None = None) -> Estimates:
        layout = self.layout
        problems = len(batch.active)
        spread = NOT_STOCHASTIC
        out = out or Estimates.allocate(problems, self.capacity)
        if is_stochastic:
            shape = problems, self.capacity
            spread = StochasticSpread(np.zeros((*shape, 3)), np.zeros(shape, np.bool_))
            model, search = stochastic_workspace(layout, self.capacity, batch.per_sensor)
            assess_stochastic(model, search, self.work, batch, self.options.rule.snapshots, self._gain(), spread, out)
        assess(self.model, self.search, self.work, self.thresholds, batch, layout.frame, spread, by_power, out)
        return out

    def _gain(self) -> float:
        layout = self.layout
        options = self.options
        return likelihood_gain(options.false_alarm, layout.cells, layout.bounds.coordinates, options.rule.snapshots)

    def _fit(self, stochastic: bool, batch: Batch, sources: int, rule: Rule | None = None) -> None:
        history = NO_HISTORY
        rule = rule or self.options.rule
        if self.options.history and batch.active[0]:
            history = Fits.allocate(self.options.rule.iterations + 1, self.capacity, len(self.layout.array))
        if stochastic:
            model, search = stochastic_workspace(self.layout, self.capacity, batch.per_sensor)
            fit_stochastic(model, search, batch, sources, rule, history)
        else:
            fit_deterministic(self.model, self.search, self.work.order, self.thresholds, batch, sources, rule, history)
        if history is not NO_HISTORY:
            self.history.append(Fits._make(values[: batch.iterations[0] + 1].copy() for values in history))

    def _seed_powers(self) -> None:
        """Make a deterministic fit a stochastic one. Merged sources have huge powers that cancel."""
        fits = self.batch.fits
        active = self.batch.active[:, None]
        np.maximum(fits.noise, LEAST_VARIANCE, out=fits.noise, where=active)
        np.clip(fits.power, LEAST_VARIANCE, 1.0, out=fits.power, where=active)

    def _unbias(self, fits: Fits, count: Integers) -> None:
        """Rescale variances for the dimensions that the signals took, and the cost with them."""
        sensors = len(self.layout.array)
        factor = sensors / (sensors - count)
        fits.noise[:] *= factor[:, None]
        fits.cost[:] += sensors * np.log(factor) - count

    def _has_more_signals(self) -> Booleans:
        """Which problems are left unexplained with more independent signals than sources, or too many to count."""
        batch = self.batch
        sensors = len(self.layout.array)
        estimates = self.assess(batch, True, False)
        has_more_signals = batch.active & (estimates.residual_score > TUNING.significant_score)
        rows = np.flatnonzero(has_more_signals)
        known = Signals(np.maximum(batch.signals[rows], 0), batch.is_field[rows], batch.floor[rows])
        found = count_signals(
            batch.covariance[rows], known, self.thresholds, self.options.false_alarm, np.zeros(len(rows), np.bool_)
        )
        is_countless = 2 * np.maximum(found.number, batch.sources[rows]) >= sensors  # few eigenvalues are left to tell
        is_large = estimates.residual_share[rows] > TUNING.ordinary_mismatch
        has_more_signals[rows] = ~known.is_field & (is_countless | (is_large & (found.number > batch.sources[rows])))
        return has_more_signals

    def _count_past_sensors(self) -> None:
        """Where the count leaves the covariance unexplained, see whether more uncorrelated sources explain it."""
        batch = self.batch
        snapshots = self.options.rule.snapshots
        unexplained = self._has_more_signals()
        if not unexplained.any():
            return
        grown = Batch.allocate(batch.covariance, unexplained, batch.per_sensor, self.capacity, self.layout.noise)
        if batch.per_sensor:
            grown.fits.noise[:] = first_variances(batch)
        cost = np.full(len(unexplained), math.inf)
        model, search = stochastic_workspace(self.layout, self.capacity, batch.per_sensor)
        for count in range(1, self.capacity + 1):
            fit_stochastic(model, search, grown, count, self.options.rule, NO_HISTORY)
            score = self.assess(grown, True, False).residual_score
            significant = snapshots * (cost - grown.fits.cost) > self._gain()
            better = grown.active & significant & (score < TUNING.conclusive_score) & (count > batch.sources)
            batch.copy_rows(grown, better)
            grown.active[:] &= significant | (score > TUNING.significant_score)
            cost = grown.fits.cost.copy()
            if not grown.active.any():
                break
        if self.options.history:
            self.history.clear()
            self._fit(True, batch, 0)


@kept
def _tools_for(
    layout: Layout, sources: int, terms: tuple[float, float, float], /
) -> tuple[Deterministic, Search, DiagnosisWorkspace, Thresholds]:
    """Looked up together, since each look costs a hundredth of a small problem."""
    model, search = deterministic_workspace(layout, sources)
    return model, search, diagnosis_workspace(layout, sources), thresholds_for(layout, sources, *terms)


def capacity_for(layout: Layout, options: Options) -> int:
    """How many sources the fits need room for."""
    if options.sources is not None:
        return options.sources
    return min(most_sources(layout, options.stochastic, options.per_sensor, options.rule.snapshots), MOST_COUNTED)


def first_variances(batch: Batch) -> Floats:
    """Loud sensors start as noisy. Quiet ones are not trusted more for it, since they may be dead."""
    power = np.where(batch.active[:, None], np.einsum("bnn->bn", batch.covariance).real, 1.0)
    return np.asarray(np.maximum(power, np.maximum(np.median(power, axis=1, keepdims=True), 1e-6)))
