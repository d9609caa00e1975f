"""The experiments of Gong and Lyu's Figs. 1 to 8, and a ninth for the collapse that they describe in words."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sagedoa.compiler.entries import always_compiled
from sagedoa.geometry.array import Array
from sagedoa.narrowband.estimate import estimate
from sagedoa.paper.start import Start
from sagedoa.results.result import Result
from sagedoa.studies.simulation import simulate

ARRAY = Array.linear(10, 0.5)
SNAPSHOTS = 20
NOISE_DB = 4.0
# The paper does not define a "wanted point". Here both sorted estimates must be this near the truth.
WANTED_DEGREES = 8.0
PUBLISHED = {2: (68, 72, 179), 3: (159, 157, 190), 5: (185, 186, 175), 6: (161, 161, 172)}
# One run of 200 draws leaves a count uncertain by up to 7, so the counts are means over this many.
REPEATS = 5
NAMED = ("em", "mem", "sage")


class Run(NamedTuple):
    label: str
    method: str
    model: str
    search: str = "gradient"


class Experiment(NamedTuple):
    truth: tuple[float, float]
    powers_db: tuple[float, float]
    start: tuple[float, float]
    draws: int
    runs: tuple[Run, ...]


def _three(model: str) -> tuple[Run, ...]:
    return (*(Run(method.upper(), method, model) for method in NAMED), Run("Default method, no start", "auto", model))


_BOTH_MODELS = tuple(
    Run(f"{method.upper()}, {model}", method, model)
    for model in ("deterministic", "stochastic")
    for method in ("em", "sage")
)
_COLLAPSE = tuple(
    Run(f"{method.upper()}, {model}, {name}", method, model, search)
    for search, name in (("grid", "global search"), ("gradient", "Algorithm 2"))
    for method, model in (("em", "deterministic"), ("sage", "stochastic"))
)
_DEFAULT = Run("Default method, no start", "auto", "deterministic")

# Fig. 8 counts the iterations of Fig. 7.
EXPERIMENTS = {
    1: Experiment((20, 80), (-2, 4), (24, 84), 1, _three("deterministic")),
    2: Experiment((25, 75), (-4, 2), (40, 60), 200, _three("deterministic")),
    3: Experiment((70, 78), (-2, 4), (50, 58), 200, _three("deterministic")),
    4: Experiment((20, 80), (-4, 4), (24, 84), 1, _three("stochastic")),
    5: Experiment((25, 75), (-4, 2), (40, 60), 200, _three("stochastic")),
    6: Experiment((70, 78), (-2, -1), (55, 63), 200, _three("stochastic")),
    7: Experiment((50, 100), (-4, 4), (55, 95), 50, (*_BOTH_MODELS, _DEFAULT)),
    9: Experiment((20, 80), (-2, 10), (24, 84), 200, (*_COLLAPSE, _DEFAULT)),
}

Outcomes = dict[int, dict[Run, Result]]


def run_count() -> int:
    """How many runs the figures and the summary take together."""
    return len(EXPERIMENTS) + len(PUBLISHED) * (REPEATS - 1)


def run_experiments(seed: int, advance: Callable[[int], object] = int) -> Outcomes:
    """Each figure's results. `advance` is told of each run that ends, here and in `summary`."""
    return {figure: _run(figure, seed, 0, advance) for figure in EXPERIMENTS}


def _run(figure: int, seed: int, repeat: int, advance: Callable[[int], object] = int) -> dict[Run, Result]:
    experiment = EXPERIMENTS[figure]
    draws = np.random.SeedSequence([seed, figure, repeat])
    single = experiment.draws == 1
    scene: dict[str, Any] = {"powers": 10 ** (np.array(experiment.powers_db) / 10), "noise": 10 ** (NOISE_DB / 10)}
    batch = None if single else experiment.draws
    y = simulate(ARRAY, experiment.truth, wavelength=1, snapshots=SNAPSHOTS, batch=batch, seed=draws, **scene)
    results = {}
    for run in experiment.runs:
        options: dict[str, Any] = {"method": run.method, "model": run.model, "search": run.search}
        start = None if run.method == "auto" else Start(experiment.start, signals=1, powers=1, noise=1)
        with always_compiled():
            results[run] = estimate(y, ARRAY, wavelength=1, sources=2, start=start, history=single, **options)
    advance(1)
    return results


def wanted(figure: int, result: Result) -> int:
    """How many draws of a figure's experiment ended at the true directions."""
    return int((np.abs(np.sort(result.azimuth) - EXPERIMENTS[figure].truth) < WANTED_DEGREES).all(axis=-1).sum())


def summary(outcomes: Outcomes, seed: int, advance: Callable[[int], object] = int) -> dict[str, Any]:
    """The figures show the first run. Those with published counts are run again here."""
    each_run: dict[str, dict[str, list[int]]] = {}
    for figure in PUBLISHED:
        runs = [outcomes[figure], *(_run(figure, seed, repeat, advance) for repeat in range(1, REPEATS))]
        each_run[str(figure)] = {run.method: [wanted(figure, results[run]) for results in runs] for run in runs[0]}
    counts = {
        figure: {method: round(sum(each) / REPEATS) for method, each in each_run[str(figure)].items()}
        for figure in PUBLISHED
    }
    iterations = {run.label: result.iterations for run, result in outcomes[7].items() if run.method != "auto"}
    deterministic = iterations["SAGE, deterministic"]
    stochastic = iterations["SAGE, stochastic"]
    return {
        "seed": seed,
        "wanted": {str(figure): {method: counts[figure][method] for method in NAMED} for figure in PUBLISHED},
        "published": {str(figure): dict(zip(NAMED, PUBLISHED[figure], strict=True)) for figure in PUBLISHED},
        "wanted_by_default_method": {str(figure): counts[figure]["auto"] for figure in PUBLISHED},
        "wanted_in_each_run": each_run,
        "mean_iterations": {label: float(values.mean()) for label, values in iterations.items()},
        "deterministic_sage_against_stochastic": {
            "fewer": int((deterministic < stochastic).sum()),
            "equal": int((deterministic == stochastic).sum()),
            "more": int((deterministic > stochastic).sum()),
        },
        "collapse_wanted": {run.label: wanted(9, result) for run, result in outcomes[9].items()},
    }
