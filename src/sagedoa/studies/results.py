"""A study's outcome as a tidy table."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from os import PathLike
from typing import NamedTuple

import numpy as np

from sagedoa.io.csv_text import write_csv
from sagedoa.studies.chunk import Sums
from sagedoa.studies.design import Method, Point
from sagedoa.studies.simulation import correlated
from sagedoa.verdict.crb import crb


class Row(NamedTuple):
    """One method's figures for one angle of one source at one value of the sweep. Angles are in degrees."""

    value: float
    method: str
    source: int
    angle: str  # "azimuth" or "elevation"
    rmse: float
    bias: float
    crb: float  # the stochastic Cramér-Rao bound on the standard deviation
    resolved: float  # share of draws with every source within half the closest pair's separation
    failed: float  # share of draws with too few directions, which rmse and bias leave out
    iterations: float  # mean; NaN for a method that does not report them
    seconds: float  # mean, on one thread
    draws: int


@dataclass(frozen=True)
class StudyResult:
    """`sweep` names the quantity that each row's `value` is of. `pandas.DataFrame(result.rows)` works."""

    sweep: str
    rows: tuple[Row, ...]

    def to_csv(self, path: str | PathLike[str]) -> None:
        write_csv(path, [self.sweep, *Row._fields[1:]], self.rows)


def pooled(rows: Iterable[Row], angle: str) -> list[Row]:
    """A row for each value and method, whose `rmse` and `crb` are the root mean squares over the sources."""
    groups: dict[tuple[float, str], list[Row]] = {}
    for row in rows:
        if row.angle == angle:
            groups.setdefault((row.value, row.method), []).append(row)
    return [
        group[0]._replace(rmse=_rms([row.rmse for row in group]), crb=_rms([row.crb for row in group]))
        for group in groups.values()
    ]


def _rms(values: list[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def summarise(point: Point, methods: list[Method], sums: Sums, draws: int) -> Iterator[Row]:
    count = len(point.azimuth)
    powers = correlated(point.powers, point.correlation, count) if point.correlation else point.powers
    known_level = point.held == 0
    bound = crb(
        point.array,
        point.azimuth,
        None if known_level else point.elevation,
        wavelength=point.wavelength,
        powers=powers,
        noise=point.noise,
        snapshots=point.snapshots,
    )
    for k, method in enumerate(methods):
        answered = float(sums.answered[k])
        rates = np.array([sums.resolved[k], draws - answered, sums.iterations[k], sums.seconds[k]]) / draws
        resolved, failed, iterations, seconds = rates.tolist()
        for source in range(count):
            for axis, (angle, stds) in enumerate([("azimuth", bound.azimuth_std), ("elevation", bound.elevation_std)]):
                if not math.isnan(stds[source]):
                    bias = float(sums.error[k, axis, source]) / (answered or math.nan)
                    rmse = math.sqrt(float(sums.squared_error[k, axis, source]) / (answered or math.nan))
                    figures = rmse, bias, float(stds[source]), resolved, failed, iterations, seconds
                    yield Row(point.value, method.name, source, angle, *figures, draws)
