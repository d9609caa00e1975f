"""Keeps a label on each source from one block to the next."""

from dataclasses import dataclass

import numpy as np

from sagedoa._types import Floats
from sagedoa.diagnostics.result import Result
from sagedoa.geometry.angles import separation, to_angles, unit_vector

# The share of each surprise that goes into a source's velocity.
_VELOCITY_GAIN = 0.3
_MOST_DEVIATIONS, _MOST_GATES = 4.0, 3.0  # by which error bars open the gate


@dataclass
class _Track:
    label: int
    direction: Floats  # a unit vector, so the 0/360 seam and the zenith need no care
    velocity: Floats  # its change in one block
    spread: float  # its recent error bar in elevation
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
        across = np.nan_to_num(result.azimuth_std) * np.cos(np.radians(result.elevation))
        spread = np.nan_to_num(result.elevation_std)
        expected = np.reshape([track.expected() for track in self.tracks], (1, -1, 3))
        apart, rise = separation(found[:, None], expected), np.abs(result.elevation[:, None] - to_angles(expected)[1])
        # A flat array's elevations can jump about while its azimuths are steady, so each has its own allowance.
        doubt = np.hypot(spread[:, None], [track.spread for track in self.tracks])
        around = (
            np.sqrt(np.maximum(apart**2 - rise**2, 0.0)) - np.minimum(_MOST_DEVIATIONS * across, self.gate)[:, None]
        )
        up = rise - np.minimum(_MOST_DEVIATIONS * doubt, _MOST_GATES * self.gate)
        within = np.hypot(np.maximum(around, 0.0), np.maximum(up, 0.0)) <= self.gate
        pairs = zip(*linear_sum_assignment(np.where(within, apart**2, (2 * _MOST_GATES * self.gate) ** 2)), strict=True)
        matched = {int(m): self.tracks[k] for m, k in pairs if within[m, k]}
        for m, track in matched.items():
            track.spread = max(spread[m], (track.spread + spread[m]) / 2)
            surprise = (found[m] - track.expected()) / (1 + (2 * track.spread / self.gate) ** 2)
            track.velocity = track.velocity + _VELOCITY_GAIN * surprise / (track.unseen + 1)
            track.direction, track.unseen = found[m], -1
        for track in self.tracks:
            track.unseen += 1
        self.tracks = [track for track in self.tracks if track.unseen <= self.memory]
        for m in range(len(found)):
            if m not in matched:
                matched[m] = _Track(self.issued, found[m], np.zeros(3), spread[m])
                self.tracks.append(matched[m])
                self.issued += 1
        return tuple(matched[m].label for m in range(len(found)))
