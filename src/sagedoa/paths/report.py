"""Fitted paths as a `Result`, with their error bars and notes."""

import math
from collections.abc import Iterator

import numpy as np

from sagedoa._checks import MAX_SOURCES
from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Floats, Integers
from sagedoa.diagnostics import record
from sagedoa.diagnostics.checks.region import is_on_edge
from sagedoa.diagnostics.notes import for_one_problem, run_checks
from sagedoa.diagnostics.record import Estimates, FinishedFit, Wording
from sagedoa.geometry.angles import to_angles
from sagedoa.geometry.array import bearings, traits_of
from sagedoa.geometry.frame import to_error_bars, to_estimate
from sagedoa.geometry.sphere import tangents
from sagedoa.likelihood.fit import student_factor
from sagedoa.paths.count import Count, Counter
from sagedoa.paths.fitting import Amplitudes
from sagedoa.paths.levels import Levels
from sagedoa.paths.packets import Mean
from sagedoa.paths.peaks import beam_energies, fitted_at, high_directions
from sagedoa.paths.responses import Responses
from sagedoa.results.result import Note, Result, mirror_of
from sagedoa.results.tables import delay_unit

_BEFORE_ZERO = 4.0  # cells, by which a path may come before a delay of zero
_SAME_HEIGHT = 0.02  # a lobe within this share of a path's own is lost in ordinary calibration errors
_APART = 3.0  # steps of the grid, beyond the main lobe
_ONE_PATH = 0.98  # the correlation of two paths that were asked for, from which they have merged
_DILUTED = 2.0  # times its mean over the delays about it, that a mismatch is at its own path's
_WORDING = Wording(
    for_poor_fit="the frequencies.",
    for_no_source="Check the frequencies and the range of delays, or average more packets.",
    for_no_convergence="Ask for fewer paths.",
    limits="sector or the range of delays",
)


class Report:
    def __init__(self, counter: Counter, count: Count, responses: Responses, mean: Mean, is_counted: bool) -> None:
        self.counter = counter
        self.count = count
        self.responses = responses
        self.mean = mean
        self.is_counted = is_counted
        self.space = space = counter.space
        self.fitted = fitted = count.fitted
        self.levels = counter.levels(fitted)
        self.directions = fitted.paths / np.linalg.norm(fitted.paths, axis=1, keepdims=True)
        self.powers = np.abs(fitted.amplitudes) ** 2
        self.delays = self._unwrapped(self.levels.delays + self.directions @ space.centre / space.speed)
        self.order = np.argsort(self.delays)

    def result(self) -> Result:
        space = self.space
        variances = self.counter.fitter.covariances(self.fitted) * _disturbances(self.levels)[:, None, None]
        found = self._estimates(variances)
        finished = FinishedFit(
            space, space.wavelength, found, self.is_counted, self.responses.channels, lambda _: None, _WORDING
        )
        notes = (*self.responses.notes, *for_one_problem(run_checks(finished)), *self._own_notes())
        unit = self.responses.unit * self.responses.unit
        return Result(
            azimuth=found.azimuth[0],
            elevation=found.elevation[0],
            azimuth_std=found.azimuth_std[0],
            elevation_std=found.elevation_std[0],
            power=self.powers[self.order] * unit,
            count=self.fitted.count,
            noise=self.levels.noise * self.mean.packets * unit,
            log_likelihood=-space.values
            * (
                1
                + math.log(math.pi * max(self.fitted.energy, 1e-300) / space.values)
                + 2 * math.log(self.responses.unit)
            ),
            iterations=self.counter.fitter.steps,
            converged=self.fitted.converged,
            notes=notes,
            bearing=bearings(space.array, found.azimuth[0]),
            left_out=self.responses.channels.left_out,
            mirror=mirror_of(notes, space.region.normal),
            coherence=max(1 - self.fitted.energy / (self.counter.fitter.power * space.values), 0.0),
            delay=self.delays[self.order],
            delay_std=self._delay_bars(variances)[self.order],
        )

    def _unwrapped(self, delays: Floats) -> Floats:
        """Into one period. Packets' delays have no origin, so theirs begins a quarter before the strongest path."""
        space = self.space
        period = space.grid.period
        if not space.is_cyclic or not len(delays):
            return delays
        first = -min(_BEFORE_ZERO * space.grid.cell, period / 16)
        if space.asked_delays is not None:
            first = space.asked_delays[0]
        elif self.mean.packets > 1:
            first = (delays[self.powers.argmax()] + period / 4) % period - period / 2
        return first + (delays - first) % period

    def _delay_bars(self, variances: Floats) -> Floats:
        """Those of the delays at the array's origin, which depend on the directions too."""
        space = self.space
        angles = space.bounds.angles
        ways = np.reshape([tangents(angles, tuple(u))[:angles] for u in self.directions.tolist()], (-1, angles, 3))
        slopes = np.c_[ways @ space.centre / space.speed, np.full(len(ways), 1 / space.length_a_second)]
        return np.sqrt(np.abs(np.einsum("mi,mij,mj->m", slopes, variances, slopes)))

    def _estimates(self, variances: Floats) -> Estimates:
        space = self.space
        found = Estimates.allocate(1, self.fitted.count)
        for place, m in enumerate(self.order.tolist()):
            u = tuple(self.directions[m].tolist())
            found.azimuth[0, place], found.elevation[0, place] = to_estimate(space.frame, u)
            bars = to_error_bars(space.frame, space.bounds, u, variances[m, 0, 0], variances[m, 1, 1])
            found.azimuth_std[0, place], found.elevation_std[0, place] = bars
        found.source_flags[0] = self._flags()[self.order]
        world = self.directions[self.order] @ space.region.axes
        normal = space.region.normal
        found.mirror_azimuth[0], found.mirror_elevation[0] = to_angles(world - 2 * np.outer(world @ normal, normal))
        found.flags[0] = np.bitwise_or.reduce(found.source_flags[0]) if self.fitted.count else record.NO_SOURCES
        self._flag_alias(found)
        return found

    def _flags(self) -> Integers:
        """A faint late path at the edge is no reason to doubt the rest, so only the first and the strong ones count."""
        fitted = self.fitted
        flags = np.array(
            [record.EDGE * is_on_edge(self.space.bounds, tuple(path)) for path in fitted.paths.tolist()], np.int64
        )
        flags *= self._is_main()
        if not self.is_counted:
            linear = Amplitudes(fitted)
            is_merged = linear.nearest > _ONE_PATH
            is_weak = linear.own_energies(np.arange(fitted.count)) < self.levels.over_noise(self.counter.level)
            flags |= record.MERGED * is_merged | record.WEAK * (is_weak & ~is_merged)
        return flags

    def _is_main(self) -> Booleans:
        return (self.delays == self.delays.min(initial=math.inf)) | (self.powers > self.powers.max(initial=0.0) / 4)

    def _flag_alias(self, found: Estimates) -> None:
        """Another direction that explains a path about as well, once that is fitted to what the others leave."""
        space = self.space
        fitted = self.fitted
        for place in np.flatnonzero((self._is_main() & self._have_high_lobes())[self.order]).tolist():
            m = int(self.order[place])
            delay = self.levels.delays[m]
            nearest = int(space.grid.apart(space.grid.delays, delay).argmin())
            alone = fitted.alone(m)
            peaks = high_directions(space, beam_energies(space, space.at_delays(alone), np.array([nearest]))[:, 0])
            leeway = max(_SAME_HEIGHT * self.powers[m] * space.values, TUNING.rival_likelihood * self.levels.noise)
            for rival in fitted_at(self.counter.fitter, alone, peaks[self._are_apart(peaks, m)], delay):
                way = rival.paths / np.linalg.norm(rival.paths)
                if self._are_apart(way, m)[0] and rival.energy < fitted.energy + leeway:
                    found.flags[0] |= record.ALIASED
                    found.rival[0] = to_estimate(space.frame, tuple(way[0]))
                    found.rival_of[0] = place
                    return

    def _have_high_lobes(self) -> Booleans:
        """Whether the array answers each path much as it does some distant direction of the grid."""
        space = self.space
        steps = (space.sampling.directions[:, None] - self.directions) @ space.sampling.metric.T
        distances = np.einsum("gmi,gmi->gm", steps, steps)
        patterns = np.abs(space.beams @ space.beams[distances.argmin(axis=0)].conj().T) / space.beams.shape[1]
        return np.asarray(((patterns**2 > TUNING.high_lobe) & (distances > _APART**2)).any(axis=0))

    def _are_apart(self, directions: Floats, m: int) -> Booleans:
        return np.linalg.norm((directions - self.directions[m]) @ self.space.sampling.metric.T, axis=1) > _APART

    def _own_notes(self) -> Iterator[Note]:
        space = self.space
        grid = space.grid
        if self.count.is_cut_short:
            text = f"No more than the {MAX_SOURCES} strongest paths are sought. For others, narrow the delays."
            yield Note("too_many", text, warning=False)
        if self.mean.scatter > max(
            TUNING.gross_mismatch * self.counter.fitter.power, 4 * self.levels.noise * self.mean.packets
        ):
            yield _UNSTEADY
        if self._has_the_other_sign():
            yield _CONJUGATE
        if space.asked_delays is not None and space.asked_delays[1] - space.asked_delays[0] > grid.period * (1 + 1e-6):
            text = f"These frequencies cannot tell delays apart that differ by {_seconds(grid.period)}"
            yield Note(
                "delay_aliases", f"{text}, so only the first {_seconds(grid.period)} of the range were searched."
            )
        if len(self.count.split):
            nearest = grid.apart(space.delays_of(self.count.split)[:, None], self.levels.delays).argmin(axis=1)
            delays = ", ".join(map(_seconds, np.unique(self.delays[nearest])))
            yield Note("merged", f"The path at {delays} may be several that are too close to part.", warning=False)
        if self.mean.packets > 1:
            yield _RELATIVE
        elif space.asked_delays is None and space.is_cyclic and self.fitted.count:
            text = f"At this spacing of frequencies, each delay may be longer by a multiple of {_seconds(grid.period)}."
            yield Note("delay_aliases", f"{text} Give delay=(low, high) to pick the range.", warning=False)

    def _has_the_other_sign(self) -> bool:
        """Echoes then seem to come before the direct path, and to end just before a delay of zero."""
        space = self.space
        if self.fitted.count < 4 or space.asked_delays is not None or not space.is_cyclic:
            return False
        period = space.grid.period
        strongest = self.delays[self.powers.argmax()]
        after = (self.delays - strongest + period / 2) % period - period / 2
        is_at_the_end = self.mean.packets > 1 or strongest % period > period / 2
        return bool(is_at_the_end and np.sum(after > 0) < 2 and np.corrcoef(after, np.log(self.powers))[0, 1] > 0.8)


def _disturbances(levels: Levels) -> Floats:
    """(M,): the variance of what each path's fit cannot tell from a change of its place."""
    variances, freedom = levels.local(levels.delays)
    widened = _DILUTED * variances * np.array([student_factor(2 * one) for one in freedom.tolist()]) ** 2
    noise = levels.noise * student_factor(2 * levels.freedom) ** 2
    calibration = (
        traits_of(levels.space.array).error * len(levels.space.frequencies) * np.abs(levels.fitted.amplitudes) ** 2
    )
    return np.where(levels.is_over_noise(variances, freedom), widened, noise) + calibration


def _seconds(time: float) -> str:
    unit, factor = delay_unit(abs(time))
    return f"{time * factor:.4g} {unit}"


_RELATIVE = Note(
    "relative_delays", "Each packet has its own timing, so only the differences of the delays hold.", warning=False
)
_UNSTEADY = Note(
    "unsteady",
    "The packets differ by more than noise, gain and timing, so their mean may blur or lose paths. The channel may "
    "have changed, or the receiver's phases have jumped; give fewer packets at a time.",
)
_CONJUGATE = Note(
    "conjugate",
    "The paths grow stronger with delay, as they do when the phase has the other sign. If so, give the conjugate.",
)
