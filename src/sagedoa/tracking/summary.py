"""What the blocks add up to: each source over the whole run."""

from dataclasses import dataclass, field

import numpy as np

from sagedoa._types import Floats
from sagedoa.geometry.angles import signed, to_angles, unit_vector
from sagedoa.results.findings import SourceSummary
from sagedoa.results.result import Result


@dataclass(eq=False)
class _Tally:
    start: float
    is_signed: bool  # as the azimuths of a sector about zero are
    end: float = 0.0
    active: float = 0.0
    rows: int = 0
    directions: Floats = field(default_factory=lambda: np.zeros(3))


class Summaries:
    def __init__(self) -> None:
        self.tallies: dict[int, _Tally] = {}

    def add(self, labels: tuple[int, ...], result: Result, span: tuple[float, float], turn: float) -> None:
        for m, label in enumerate(labels):
            tally = self.tallies.setdefault(label, _Tally(span[0], bool(result.azimuth[m] < 0)))
            tally.end = span[1]
            tally.active += span[1] - span[0]
            tally.rows += 1
            weight = 1 / (1 + np.nan_to_num(result.azimuth_std[m]) ** 2)  # bars under a degree count alike
            tally.directions += weight * unit_vector(result.azimuth[m] + turn, result.elevation[m])

    def listed(self) -> list[SourceSummary]:
        return [_summary(label, tally) for label, tally in sorted(self.tallies.items())]


def _summary(label: int, tally: _Tally) -> SourceSummary:
    azimuth, elevation = map(float, to_angles(tally.directions / (np.linalg.norm(tally.directions) + 1e-300)))
    azimuth = float(signed(np.array(azimuth))) if tally.is_signed else azimuth
    return SourceSummary(label, azimuth, elevation, tally.start, tally.end, tally.rows, active=tally.active)
