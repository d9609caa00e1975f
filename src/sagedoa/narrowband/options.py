"""The narrowband estimator's options, checked against what the array can identify."""

import math
from typing import Any, NamedTuple

from sagedoa._checks import MAX_ITERATIONS, MAX_SOURCES, MODELS, InputError, choice, false_alarm_rate, finite, whole
from sagedoa.paper import beam, steps
from sagedoa.search.layout import Layout
from sagedoa.search.moves import Rule
from sagedoa.search.workspace import kept

METHODS = {"auto": None, "em": steps.EM, "mem": steps.MEM, "sage": steps.SAGE}
SEARCHES = {"newton": beam.NEWTON, "gradient": beam.GRADIENT, "grid": beam.GRID}
NOISES = ("uniform", "nonuniform")

MOST_COUNTED = 16


class Options(NamedTuple):
    sources: int | None  # None to count them
    method: int | None  # None for the default method
    stochastic: bool
    per_sensor: bool
    search: int
    rule: Rule
    false_alarm: float
    history: bool

    def for_initialiser(self) -> "Options":
        """A named method's limits on iterating are its own, not those of the search for its start."""
        return self._replace(rule=self.rule._replace(tolerance=1e-5, iterations=5000), history=False)


def options_for(layout: Layout, snapshots: float, asked: tuple[Any, ...]) -> Options:
    """The options that `estimate`'s arguments ask for, which are checked only the first time that they are met."""
    try:
        return _checked_before(layout, snapshots, asked, tuple(map(type, asked)))
    except TypeError:  # a list, say, which cannot be looked up
        return _check(layout, snapshots, *asked)


@kept
def _checked_before(layout: Layout, snapshots: float, asked: tuple[Any, ...], _types: object, /) -> Options:
    return _check(layout, snapshots, *asked)


def _check(
    layout: Layout,
    snapshots: float,
    count: int | None,
    method: object,
    model: object,
    noise: object,
    search: object,
    tol: float,
    max_iterations: object,
    false_alarm: float,
    history: bool,
) -> Options:
    if finite("tol", tol) < 0:
        raise InputError(f"tol cannot be negative, but is {tol}; give an angle in degrees")

    iterations = whole("max_iterations", max_iterations, 0, MAX_ITERATIONS)
    options = Options(
        count,
        METHODS[choice("method", method, METHODS)],
        choice("model", model, MODELS) == "stochastic",
        choice("noise", noise, NOISES) == "nonuniform",
        SEARCHES[choice("search", search, SEARCHES)],
        Rule(max(math.radians(tol), 1e-15), iterations, snapshots),
        false_alarm_rate(false_alarm),
        history,
    )
    check_identifiable(layout, options, snapshots)
    return options


def most_sources(layout: Layout, stochastic: bool, per_sensor: bool, snapshots: float) -> int:
    """The most sources whose parameters the data still outnumber."""
    sensors = len(layout.array)
    coordinates = layout.bounds.coordinates
    if stochastic:  # each distinct baseline gives one complex number
        return min(2 * layout.pairs // (coordinates + 1), MAX_SOURCES)
    most = min(sensors - 1, MAX_SOURCES)
    if per_sensor:  # the dimensions that hold no signal must show all N variances
        most = min(most, sensors - math.isqrt(sensors - 1) - 1)
    while most > 0 and most * coordinates >= 2 * snapshots * (sensors - most):
        most -= 1
    return most


def check_identifiable(layout: Layout, options: Options, snapshots: float) -> None:
    """Refuse more sources than the model can identify with these sensors and snapshots."""
    wanted = options.sources or 1
    most = most_sources(layout, options.stochastic, options.per_sensor, snapshots)
    if options.sources is None and most and not most_sources(layout, False, options.per_sensor, snapshots):
        raise InputError(f"{len(layout.array)} sensors are too few to count sources in this way; give sources")
    if wanted <= most:
        return
    fix = "ask for fewer"
    if not options.stochastic and wanted <= most_sources(layout, True, options.per_sensor, snapshots):
        fix += ", or use model='stochastic' if they are uncorrelated"
    elif options.per_sensor and wanted <= most_sources(layout, options.stochastic, False, snapshots):
        fix += ", or use noise='uniform'"
    raise InputError(
        f"the {MODELS[options.stochastic]} model can identify at most {most} sources with these "
        f"{len(layout.array)} sensors{' and one snapshot' if snapshots == 1 else ''}, not {wanted}; {fix}"
    )
