"""A track's rows as turns: the stretches of time in which each source is heard without a break."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sagedoa.io.rows.annotations import Event

_TOUCHING = 1e-6  # seconds


@dataclass(eq=False)
class _Turn:
    start: float
    end: float
    row: dict[str, Any]  # that of its sharpest block


class Turns:
    def __init__(self) -> None:
        self.turns: list[_Turn] = []
        self.latest: dict[int, _Turn] = {}

    def add(self, span: tuple[float, float], row: dict[str, Any]) -> None:
        turn = self.latest.get(row["label"])
        if turn is None or span[0] > turn.end + _TOUCHING:
            turn = self.latest[row["label"]] = _Turn(*span, row)
            self.turns.append(turn)
        turn.end = span[1]
        turn.row = min(turn.row, row, key=lambda one: np.nan_to_num(one["azimuth_std"]))

    def events(self, low: float, high: float) -> list[Event]:
        return [Event(turn.start, turn.end, low, high, turn.row["label"], turn.row) for turn in self.turns]
