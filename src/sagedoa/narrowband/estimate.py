"""`estimate`: directions from narrowband snapshots or their covariance."""

import functools
import math
from typing import Any, Literal

from numpy.typing import ArrayLike

from sagedoa._checks import InputError, choice, source_count
from sagedoa.channels.record import Channels
from sagedoa.geometry.array import Array, require_array, wavelength_for
from sagedoa.geometry.region import Sector, limit, span
from sagedoa.narrowband.assemble import assemble
from sagedoa.narrowband.options import NOISES, Options, options_for
from sagedoa.narrowband.solve import solve
from sagedoa.narrowband.task import Answer, Task
from sagedoa.numerics.covariances import rows_needed
from sagedoa.numerics.parallel import in_threads, thread_count
from sagedoa.paper.start import CheckedStart, Start, check_start
from sagedoa.results.local_terms import in_local_terms
from sagedoa.results.result import Result
from sagedoa.samples.problems import Problems, as_problems
from sagedoa.samples.sources import BlockSource, Covariance, stated_array, with_stated_carrier
from sagedoa.search.layout import Layout, layout_for

# Multiplications in a chunk of a batch: enough to hide Python's overhead, and soon done after Ctrl-C.
_CHUNK_WORK = 3e7


def estimate(
    data: ArrayLike | Covariance | BlockSource,
    array: Array | None = None,
    *,
    wavelength: float | None = None,
    frequency: float | None = None,
    speed: float | None = None,
    sources: int | Literal["auto"] = "auto",
    method: Literal["auto", "em", "mem", "sage"] = "auto",
    model: Literal["deterministic", "stochastic"] = "deterministic",
    noise: Literal["uniform", "nonuniform"] = "uniform",
    start: Start | None = None,
    search: Literal["newton", "gradient", "grid"] = "newton",
    azimuth: float | tuple[float, float] | None = None,
    elevation: float | tuple[float, float] | None = None,
    tol: float = 1e-3,
    max_iterations: int = 5000,
    false_alarm: float = 1e-3,
    history: bool = False,
    signals: bool = False,
    workers: int | None = None,
    distance: tuple[float, float] | None = None,
) -> Result:
    """Find the directions of narrowband sources by maximum likelihood.

    Args:
        data: complex snapshots, shape (N, T), or (B, N, T) for a batch; a `Covariance`; or a `Recording`.
        array: the N sensors. A `Recording` may bring its own, and its carrier too.
        wavelength: in metres. Or give `frequency` in hertz, and `speed` in m/s if it is not that of light.
            A measured array needs neither, unless it holds many frequencies.
        sources: how many, or "auto" to count them. A start sets the count.
        method: "auto" finds the global maximum. "em", "mem" and "sage" are the iterations of Gong and Lyu,
            which climb from `start`, or from the default method's answer if there is none.
        model: "deterministic" assumes nothing of the signals. "stochastic" takes them to be uncorrelated and
            Gaussian, which is more accurate when true and can find more sources than sensors.
        noise: "uniform", or "nonuniform" for a variance at each sensor.
        start: where to begin. The sources keep its order.
        search: how a named method updates a direction: "newton", "gradient" (the paper's Algorithm 2) or
            "grid" (its global search, equation 53).
        azimuth, elevation: a (low, high) sector or one held value, in degrees. By default, all that the array
            can tell apart.
        tol: stop when an iteration moves the directions by no more than this, in degrees.
        max_iterations: stop here at the latest, with `converged` false.
        false_alarm: the chance that noise alone is counted as, or passes for, a further source.
        history: keep the iterates in `result.history`.
        signals: fit the sources' signals, in `result.signals`.
        workers: threads for a batch; by default one a core. The answer does not depend on it.
        distance: (low, high) in metres from the sensors' centroid, to fit spherical waves; high may be infinite.

    Raises:
        InputError: for unusable input. In a batch, a problem with unusable data gets NaN and a note instead.

    Example:
        >>> import sagedoa as sd
        >>> line = sd.Array.linear(10, spacing=0.5)
        >>> y = sd.simulate(line, [70, 100], wavelength=1, powers=[10, 5], seed=0)
        >>> sd.estimate(y, line, wavelength=1).azimuth.round()
        array([ 70., 100.])
    """
    if isinstance(data, BlockSource):
        array = stated_array(data, array)
        frequency = with_stated_carrier(data, wavelength, frequency, speed)["frequency"]
    array = require_array(array)
    problems = as_problems(data, array)
    length = _wavelength(array, wavelength, frequency, speed)
    distances = _distances(distance, start, method)
    layout = layout_for(array, length, limit("azimuth", azimuth), limit("elevation", elevation), 1.0, distances)
    count, checked = _count_and_start(sources, start, noise, problems, layout)
    if signals and not problems.has_all_snapshots:
        raise InputError("signals cannot be fitted to a covariance; pass the snapshots")
    asked = count, method, model, noise, search, tol, max_iterations, false_alarm, bool(history)
    options = options_for(layout, problems.snapshots, asked)

    task = Task(layout, options, problems, checked, _all_channels(len(array)), bool(signals))
    return in_local_terms(assemble(task, _solve_in_chunks(task, workers)), array)


_all_channels = functools.cache(Channels.all_of)


def _wavelength(array: Array, wavelength: Any, frequency: Any, speed: Any) -> float:
    if isinstance(speed, (tuple, list)):
        raise InputError("a range of speeds is for estimate_wideband, since one frequency shows only a wavelength")
    return wavelength_for(array, wavelength, frequency, speed)


def _distances(distance: Any, start: Start | None, method: str) -> Sector | None:
    distances = span("distance", distance, "metres")
    if distances is not None and (start is not None or method != "auto"):
        raise InputError("distance cannot be combined with a start, or with EM, MEM or SAGE; leave one out")
    return distances


def _count_and_start(
    sources: Any, start: Start | None, noise: str, problems: Problems, layout: Layout
) -> tuple[int | None, CheckedStart | None]:
    """The number of sources, or None if they are to be counted; and the start, checked."""
    count = source_count(sources)
    if start is not None:
        checked = check_start(start, problems, layout, choice("noise", noise, NOISES) == "nonuniform")
        if count not in (None, checked.azimuth.shape[1]):
            raise InputError(f"sources is {count} but the start has {checked.azimuth.shape[1]}; leave sources out")
        return checked.azimuth.shape[1], checked
    if count is None and problems.snapshots == math.inf:
        raise InputError(
            "counting sources needs the number of snapshots behind the covariance; give "
            "Covariance(matrix, snapshots) (--snapshots), or give sources"
        )
    return count, None


def _solve_in_chunks(task: Task, workers: int | None) -> list[Answer]:
    problems = task.problems
    threads = thread_count(workers) if problems.is_batch or workers is not None else 1
    total = len(problems.values)
    size = _chunk_size(task.layout, task.options, problems)
    if total <= size:
        return solve(task, slice(0, total))
    chunks = (slice(first, min(first + size, total)) for first in range(0, total, size))
    return [answer for answers in in_threads(functools.partial(solve, task), chunks, threads) for answer in answers]


def _chunk_size(layout: Layout, options: Options, problems: Problems) -> int:
    if options.history or not problems.is_batch:
        return 1
    _, sensors, columns = problems.values.shape
    sources = options.sources or 4
    rows = sensors if problems.is_covariance else rows_needed(sensors, columns)
    fitting = sources * sensors * (50 * rows + sources * len(layout.grid.directions))
    if options.method is not None:
        fitting *= 10
    elif options.stochastic or options.per_sensor:
        fitting *= 2
    return max(1, min(1024, int(_CHUNK_WORK / (sensors * rows * columns + fitting))))
