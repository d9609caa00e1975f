"""Emitters: the signals that come from one direction, whatever their times and frequencies."""

import math
from dataclasses import dataclass

import numpy as np

from sagedoa.geometry.angles import to_angles
from sagedoa.results.findings import SourceSummary
from sagedoa.results.result import Result
from sagedoa.tracking.motion import Measurement, deviations, offset

_SCATTER = math.radians(1.5)  # by which a real array's bearings of one emitter differ, beyond their error bars
_WIDEST_BAR = 7.0  # degrees; a wider one would join everything
_SAME = 3.0  # standard deviations
_DRIFT = math.radians(3.0)  # a second, rms, of a bearing from a receiver that moves: 15 m/s past a source at 300 m
_FURTHEST_DRIFT = math.radians(10.0)


@dataclass(eq=False)
class Emitter:
    label: int
    sharpest: Measurement  # of its directions; or the latest, for a receiver that moves
    low: float
    high: float
    start: float
    end: float
    signals: int = 0
    snr: float = -math.inf  # at its strongest, in decibels

    def summary(self) -> SourceSummary:
        azimuth, elevation = map(float, to_angles(self.sharpest.direction))
        return SourceSummary(
            self.label, azimuth, elevation, self.start, self.end, self.signals, self.low, self.high, self.snr
        )


class Emitters:
    def __init__(self, is_moving: bool) -> None:
        self.is_moving = is_moving
        self.known: list[Emitter] = []

    def label(self, result: Result, box: tuple[float, float, float, float], snr: float, turn: float) -> tuple[int, ...]:
        """For each source of a signal, whose `box` is its start, end, low and high. `turn` is added to azimuths."""
        start, end, low, high = box
        heard: list[Emitter] = []
        for m in range(result.count):
            bars = np.minimum([result.azimuth_std[m], result.elevation_std[m]], _WIDEST_BAR)
            seen = Measurement.of((result.azimuth[m] + turn, result.elevation[m]), tuple(bars), (start + end) / 2, 0.0)
            emitter = self._nearest(
                seen, [one for one in self.known if one not in heard and self._may_be(one, low, high)]
            )
            if emitter is None:
                emitter = Emitter(len(self.known), seen, low, high, start, end)
                self.known.append(emitter)
            if self.is_moving or seen.covariance.trace() < emitter.sharpest.covariance.trace():
                emitter.sharpest = seen
            emitter.low = min(emitter.low, low)
            emitter.high = max(emitter.high, high)
            emitter.start = min(emitter.start, start)
            emitter.end = max(emitter.end, end)
            emitter.signals += 1
            emitter.snr = max(emitter.snr, snr + 10 * math.log10(result.power[m] / result.power.sum() + 1e-30))
            heard.append(emitter)
        return tuple(emitter.label for emitter in heard)

    def summaries(self) -> list[SourceSummary]:
        return [emitter.summary() for emitter in self.known]

    def _may_be(self, emitter: Emitter, low: float, high: float) -> bool:
        """Bearings drift past each other as a receiver moves, so the band must then agree too."""
        return not self.is_moving or (low < emitter.high and high > emitter.low)

    def _nearest(self, seen: Measurement, emitters: list[Emitter]) -> Emitter | None:
        def distance(emitter: Emitter) -> float:
            known = emitter.sharpest
            drift = min(_DRIFT * abs(seen.time - known.time), _FURTHEST_DRIFT) * self.is_moving
            covariance = known.covariance + seen.covariance + (_SCATTER**2 + drift**2) * np.eye(3)
            return deviations(known.direction, offset(known.direction, seen.direction), covariance)

        near = [one for one in emitters if one.sharpest.direction @ seen.direction > 0.8]
        nearest = min(near, key=distance, default=None)
        return nearest if nearest is not None and distance(nearest) < _SAME else None
