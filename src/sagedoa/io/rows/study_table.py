"""A study's outcome as a tidy table."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from typing import NamedTuple

import numpy as np

from sagedoa.io.rows.csv_text import write_csv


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
