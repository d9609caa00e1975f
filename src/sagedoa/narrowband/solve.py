"""One chunk of problems, from the data to a verdict on each fit."""

from typing import NamedTuple

from sagedoa._types import Booleans, Floats, Integers
from sagedoa.likelihood.fit import Fits
from sagedoa.narrowband.default_method import DefaultMethod, capacity_for
from sagedoa.narrowband.load_start import load_start
from sagedoa.narrowband.options import Options
from sagedoa.paper import start as starts
from sagedoa.paper.run import Algorithm, run_named
from sagedoa.samples.covariance import USABLE
from sagedoa.samples.problems import Problems
from sagedoa.search.batch import Batch
from sagedoa.search.layout import Layout
from sagedoa.verdict.assess import Verdict


class Solved(NamedTuple):
    """Each array has a row a problem. Powers and noise are relative to `scale`."""

    scale: Floats
    status: Integers
    sources: Integers
    iterations: Integers
    converged: Booleans
    fits: Fits  # with the sources in each fit's own order
    verdict: Verdict


def solve(
    layout: Layout, options: Options, problems: Problems, start: starts.CheckedStart | None, rows: slice
) -> tuple[Solved, list[Fits]]:
    """Also returns the stretches of the history, which is kept only for chunks of one problem."""
    covariance, scale, status = problems.scaled(rows)
    batch = Batch.allocate(covariance, status == USABLE, options.per_sensor, capacity_for(layout, options))
    joint = shares = None
    if start is not None and batch.active.any():
        start = start.take(rows)
        joint, shares = load_start(layout, options, problems, rows, start, batch, scale), start.shares
    if options.method is None:
        method = DefaultMethod(layout, options, batch, problems.rounding)
        method.run(started=start is not None)
        history = method.history
    else:
        method = DefaultMethod(layout, options.for_initialiser(), batch, problems.rounding)
        if start is None:
            method.run(started=False)
            batch.iterations[:] = 0
        algorithm = Algorithm(options.method, options.stochastic, options.search, options.rule, options.history)
        history = run_named(layout, algorithm, batch, joint, shares)
    verdict = method.judge(batch, options.stochastic, by_power=start is None)
    solved = Solved(
        scale=scale,
        status=status,
        sources=batch.sources,
        iterations=batch.iterations,
        converged=batch.converged,
        fits=batch.fits,
        verdict=verdict,
    )
    return solved, history
