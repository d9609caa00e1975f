"""Keeps a label on each source from one block to the next."""

from dataclasses import dataclass

import numpy as np

from sagedoa._types import Floats
from sagedoa.geometry.angles import separation, unit_vector
from sagedoa.verdict.result import Result

# The share of each surprise that goes into a source's velocity.
_VELOCITY_GAIN = 0.3
_MOST_DEVIATIONS = 4.0


@dataclass
class _Track:
    label: int
    direction: Floats  # a unit vector, so the 0/360 seam and the zenith need no care
    velocity: Floats  # its change in one block
    unseen: int = 0

    def expected(self) -> Floats:
        ahead = self.direction + (self.unseen + 1) * self.velocity
        return np.asarray(ahead / np.linalg.norm(ahead))


class Labeller:
    def __init__(self, gate: float, memory: int) -> None:
        self.gate, self.memory, self.tracks, self.issued = gate, memory, list[_Track](), 0

    def label(self, result: Result) -> tuple[int, ...]:
        """Match the sources to where the known ones were heading; the rest are new."""
        from scipy.optimize import linear_sum_assignment

        found = unit_vector(result.azimuth, result.elevation)
        spread = np.hypot(
            np.nan_to_num(result.azimuth_std) * np.cos(np.radians(result.elevation)),
            np.nan_to_num(result.elevation_std),
        )
        reach = self.gate + np.minimum(_MOST_DEVIATIONS * spread, self.gate)
        apart = separation(found[:, None], np.reshape([track.expected() for track in self.tracks], (1, -1, 3)))
        within = apart <= reach[:, None]
        pairs = zip(*linear_sum_assignment(np.where(within, apart**2, (3 * self.gate) ** 2)), strict=True)
        matched = {int(m): self.tracks[k] for m, k in pairs if within[m, k]}
        for m, track in matched.items():
            track.velocity = track.velocity + _VELOCITY_GAIN * (found[m] - track.expected()) / (track.unseen + 1)
            track.direction, track.unseen = found[m], -1
        for track in self.tracks:
            track.unseen += 1
        self.tracks = [track for track in self.tracks if track.unseen <= self.memory]
        for m in range(len(found)):
            if m not in matched:
                matched[m] = _Track(self.issued, found[m], np.zeros(3))
                self.tracks.append(matched[m])
                self.issued += 1
        return tuple(matched[m].label for m in range(len(found)))
