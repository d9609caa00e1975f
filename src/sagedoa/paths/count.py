"""How many paths there are: add them in turn, and keep them up to the last that stands out."""

from typing import NamedTuple

import numpy as np

from sagedoa._checks import MAX_SOURCES
from sagedoa._tuning import TUNING
from sagedoa._types import Floats, Integers
from sagedoa.paths.fitting import Amplitudes, Fitted, Fitter
from sagedoa.paths.levels import Levels
from sagedoa.paths.peaks import fitted_at, high_directions, highest_peak

_PATIENCE = 4  # paths that fail in a row, since those not yet found can mask one
_OFF_THE_GRID = 0.6  # of a path's energy, the least that its peak shows
_CLIFF = 3.0  # times what noise allows. A tail's or a mismatch's paths dwindle into the noise, and true ones end.
_LOCAL_CHANCE = 0.01  # that a tail or a mismatch gives a further path at one delay
_PLAIN = TUNING.ordinary_mismatch  # of the whole response: a tail that puts so much in one cell is as good as a path
_FEWEST_FOR_A_TAIL = 8  # sensors, with which a tail's level is known well enough to search past it
_PRUNINGS = 3
_UNPARTED = 0.9  # the correlation of two paths' responses, from which they may be one


class Count(NamedTuple):
    fitted: Fitted
    split: Floats  # (K, 3), where a path could be taken for several that cannot be parted
    is_cut_short: bool = False  # whether there are more than are sought


class Counter:
    def __init__(self, fitter: Fitter, false_alarm: float) -> None:
        self.fitter = fitter
        self.space = fitter.space
        self.level = self.space.level_of_chance(false_alarm)
        self._last: Levels | None = None
        self.most = max(min(MAX_SOURCES, self.space.values // (2 + self.space.bounds.coordinates)), 1)

    def levels(self, fitted: Fitted) -> Levels:
        if self._last is None or self._last.fitted is not fitted:
            self._last = Levels(self.space, fitted, self.fitter.empty.energy)
        self.fitter.noise = self._last.noise
        return self._last

    def given(self, count: int) -> Count:
        fitted = self.fitter.empty
        for _ in range(count):
            further = self._with_another(self.levels(fitted), 0.0, False)
            assert further is not None
            fitted = further
        return Count(self.fitter.finished(fitted), np.zeros((0, 3)))

    def counted(self) -> Count:
        levels = self.levels(self.fitter.empty)
        kept = fitted = self.fitter.empty
        gain = 0.0
        is_clean = False
        while fitted.count < min(kept.count + _PATIENCE, self.most):
            is_in_a_tail = fitted is not kept and len(self.space.array) >= _FEWEST_FOR_A_TAIL
            further = self._with_another(levels, _OFF_THE_GRID * levels.over_noise(self.level), is_in_a_tail)
            after = None if further is None else self.levels(further)
            if further is None or after is None or fitted.energy - further.energy < after.over_noise(self.level):
                is_clean = gain > _CLIFF * levels.over_noise(self.level) and self._is_noise(levels)
                break
            gain = fitted.energy - further.energy
            kept = further if self._stands_out(gain, levels, after) else kept
            fitted = further
            levels = after
        return self._pruned(fitted if is_clean else kept, is_clean)._replace(is_cut_short=kept.count == MAX_SOURCES)

    def _stands_out(self, gain: float, before: Levels, after: Levels) -> bool:
        """Whether the last path takes more than the mismatch and the tail could give it."""
        delay = after.delays[-1:]
        if gain < before.mismatch(delay, after.fitted.paths[-1:]).sum():
            return False
        return gain > _PLAIN * self.fitter.empty.energy or gain > after.over_tail(delay[0], _LOCAL_CHANCE)

    def _is_noise(self, levels: Levels) -> bool:
        """Whether the residual is, both in all and about the last path."""
        is_white = levels.fitted.energy < levels.noise * levels.freedom * (1 + 2 / np.sqrt(levels.freedom))
        return is_white and not levels.over_tail(levels.delays[-1], _LOCAL_CHANCE)

    def _with_another(self, levels: Levels, least: float, is_in_a_tail: bool) -> Fitted | None:
        """None, if no peak has the `least` energy."""
        fitted = levels.fitted
        grid = self.space.grid
        needed = np.full(len(grid.delays), levels.over_noise(self.level))
        if is_in_a_tail:
            needed = np.maximum(needed, self.level * levels.local(grid.delays)[0]) + levels.mismatch(grid.delays).sum(
                axis=1
            )
        best, energies = highest_peak(self.space, levels.at_delays, needed)
        if energies.max() < least:
            return self._with_another(levels, least, False) if is_in_a_tail else None
        fitted = fitted.joined(
            fitted_at(self.fitter, fitted.residual, high_directions(self.space, energies), grid.delays[best])[0]
        )
        members = self.fitter.neighbours(fitted, fitted.count - 1)
        return self.fitter.refined(fitted, members) if len(members) > 1 else fitted

    def _pruned(self, fitted: Fitted, is_clean: bool) -> Count:
        """Without the paths that later ones have made needless, or that cannot be parted from a stronger one."""
        split = []
        for _ in range(_PRUNINGS):
            fitted = self.fitter.finished(fitted)
            kept, unparted = self._needed(fitted, is_clean) if fitted.count > 1 else (np.arange(fitted.count), [])
            if len(kept) == fitted.count:
                break
            split += list(fitted.paths[unparted])
            fitted = fitted.only(kept)
        else:
            fitted = self.fitter.finished(fitted)
        return Count(fitted, np.reshape(split, (-1, 3)))

    def _needed(self, fitted: Fitted, is_clean: bool) -> tuple[Integers, list[int]]:
        """The paths that are left once the least needed have gone in turn, and those that went as parts of others."""
        levels = self.levels(fitted)
        linear = Amplitudes(fitted)
        over_noise = levels.over_noise(self.level)
        mismatch = levels.mismatch(levels.delays, fitted.paths) * (1 - np.eye(fitted.count)) * (not is_clean)
        kept = np.arange(fitted.count)
        unparted = []
        while len(kept) > 1:
            energies = linear.own_energies(kept)
            margins = energies / np.maximum(over_noise, mismatch[np.ix_(kept, kept)].sum(axis=1))
            weakest = int(margins.argmin())
            if margins[weakest] > 1:
                break
            if energies[weakest] > over_noise and linear.nearest[kept[weakest]] > _UNPARTED:
                unparted.append(int(kept[weakest]))
            kept = np.delete(kept, weakest)
        return kept, unparted
