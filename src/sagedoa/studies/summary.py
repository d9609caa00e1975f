"""From a study's sums to the rows of its table."""

import math
from collections.abc import Iterator

import numpy as np

from sagedoa.diagnostics.crb import crb
from sagedoa.io.rows.study_table import Row
from sagedoa.studies.chunk import Sums
from sagedoa.studies.design import Method, Point
from sagedoa.studies.simulation import correlated


def summarise(point: Point, methods: list[Method], sums: Sums, draws: int) -> Iterator[Row]:
    """A point's rows: one for each method, source and angle."""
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
                    yield Row(
                        point.value,
                        method.name,
                        source,
                        angle,
                        rmse=rmse,
                        bias=bias,
                        crb=float(stds[source]),
                        resolved=resolved,
                        failed=failed,
                        iterations=iterations,
                        seconds=seconds,
                        draws=draws,
                    )
