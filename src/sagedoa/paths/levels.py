"""What a residual holds at each delay, and so what a path must stand above.

That is three things. The noise is the same at all delays. The diffuse tail and the array's mismatch lie about the
paths, and the residual shows them in its other directions. A fit can take up all of a small array's, so the mismatch
that is ordinary is allowed for in any case.
"""

import math
from typing import Any

import numpy as np
import scipy

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Floats
from sagedoa.geometry.sampling import STEPS_PER_TURN
from sagedoa.paths.fitting import Fitted
from sagedoa.paths.space import Space

_DYNAMIC_RANGE = 1e-11  # of the response's energy, under which there is only rounding
_LEAST_REACH = 1.5  # cells to either side, over which a level is taken
_LEAST_VALUES = 8  # independent ones that it rests on
_RIPPLE = 2.0  # cells, over which a ripple across the band spreads a path's mismatch
_BEST_OF_SEVERAL = 2.5  # times the mean share that the best of the directions at one delay takes


class Levels:
    def __init__(self, space: Space, fitted: Fitted, total: float) -> None:
        """`total` is the energy of the whole response."""
        self.space = space
        self.fitted = fitted
        self.delays = space.delays_of(fitted.paths)
        self.at_delays = space.at_delays(fitted.residual)
        whole = self.at_delays.sum(axis=0) if len(self.at_delays) > 1 else self.at_delays[0]
        self.profile = np.sum(whole.real**2 + whole.imag**2, axis=0, dtype=float) / space.values
        self.each_takes = 1 + space.bounds.coordinates / 2  # of the complex values
        self.freedom = max(space.values - self.each_takes * fitted.count, 0.5)
        # The median passes over the paths that are left, and the mean is steadier where there are none.
        middle = len(self.profile) // 2
        typical = np.partition(self.profile, middle)[middle] / (1 - 1 / (3 * len(space.array)))
        leeway = 1 + 2 / math.sqrt(self.freedom)
        self.noise = max(min(fitted.energy, leeway * typical * space.values) / self.freedom, _DYNAMIC_RANGE * total)

    def over_noise(self, level: float) -> float:
        """The energy that a path must take. `level` is that for a noise variance of one which is known."""
        return self.noise * _with_freedom(level, self.freedom)

    def local(self, delays: Floats) -> tuple[Floats, Floats]:
        """The residual's variance about these delays, and its degrees of freedom there."""
        grid = self.space.grid
        sensors = len(self.space.array)
        reach = max(_LEAST_REACH, _LEAST_VALUES / sensors)
        steps = np.arange(-math.floor(reach * grid.cell / grid.step), math.floor(reach * grid.cell / grid.step) + 1)
        window = 1 - np.abs(steps) * grid.step / grid.cell / reach
        nearest = np.rint((delays - grid.delays[0]) / grid.step).astype(np.int64)
        near = self.profile.take(nearest[:, None] + steps, mode="clip" if math.isinf(grid.period) else "wrap")
        values = sensors * window.sum() * grid.step / grid.cell
        taken = self.each_takes * np.maximum(1 - grid.apart(delays[:, None], self.delays) / reach, 0.0).sum(axis=1)
        freedom = np.maximum(values - taken, 1.0)
        return near @ window / window.sum() * values / freedom, 1.5 * freedom

    def is_over_noise(self, variances: Floats, freedom: Floats) -> Booleans:
        return variances > self.noise * scipy.special.gammainccinv(freedom, 0.01) / freedom

    def over_tail(self, delay: float, false_alarm: float) -> float:
        """The energy that a path must take of what lies about it; zero if that is only noise."""
        variances, freedom = self.local(np.array([delay]))
        if not self.is_over_noise(variances, freedom)[0]:
            return 0.0
        return float(variances[0]) * _with_freedom(math.log(len(self.space.array) / false_alarm), float(freedom[0]))

    def mismatch(self, delays: Floats, paths: Floats | None = None) -> Floats:
        """(delays, M): the energy that each path's ordinary mismatch can give a false one at these delays.

        The sensors' own errors spread over all directions. A ripple that they share stays in the path's own, which
        counts if the false ones' `paths` are given.
        """
        shares: Any = min(_BEST_OF_SEVERAL / len(self.space.array), 1.0)
        if paths is not None:
            ways, known = (self._in_steps(some) for some in (paths, self.fitted.paths))
            phases = np.sum((ways[:, None] - known) ** 2, axis=-1) * (2 * math.pi / STEPS_PER_TURN) ** 2
            shares = np.maximum(shares, np.exp(-phases))
        energies = TUNING.ordinary_mismatch * self.space.values * np.abs(self.fitted.amplitudes) ** 2
        return shares * energies / (1 + (self.space.grid.apart(delays[:, None], self.delays) / _RIPPLE) ** 2)

    def _in_steps(self, paths: Floats) -> Floats:
        return paths @ self.space.sampling.metric.T / np.linalg.norm(paths, axis=1, keepdims=True)


def _with_freedom(level: float, freedom: float) -> float:
    """The quantile of Fisher's F that stands for that of an exponential variable, where the variance is estimated."""
    return freedom * math.expm1(min(level / freedom, 50.0))
