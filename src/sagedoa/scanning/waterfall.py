"""A recording's spectrogram in a fixed number of rows, however long it is."""

from collections.abc import Callable

import numpy as np

from sagedoa._types import Floats
from sagedoa.scanning.stretches import Framing, Stretch

_MOST_ROWS = 600


class Waterfall:
    framing: Framing
    clock: Callable[[int], int] = int

    def __init__(self) -> None:
        self.sums, self.counts, self.run = np.zeros((0, 0)), np.zeros(_MOST_ROWS), 1

    def add(self, stretch: Stretch, framing: Framing) -> None:
        if not self.sums.size:
            self.framing, self.sums = framing, np.zeros((_MOST_ROWS, len(framing.bins)))
        while stretch.first + len(stretch.power) > self.run * _MOST_ROWS:
            self.run *= 2
            for values in (self.sums, self.counts):
                values[: _MOST_ROWS // 2], values[_MOST_ROWS // 2 :] = values[::2] + values[1::2], 0
        rows, starts, counts = np.unique((stretch.first + np.arange(len(stretch.power))) // self.run, True, False, True)
        self.sums[rows] += np.add.reduceat(stretch.power, starts) * stretch.levels.mean()
        self.counts[rows] += counts

    def picture(self) -> tuple[Floats, Floats, Floats]:
        """The rows' edges in seconds, the bins' edges in hertz, and each cell's power."""
        framing, counts = self.framing, self.counts[self.counts > 0]
        samples = (np.append(0, np.cumsum(counts)) + 0.5) * framing.hop
        times = np.array([self.clock(int(sample)) for sample in samples]) / framing.signal.sample_rate
        edges = np.append(framing.frequencies, framing.frequencies[-1] + framing.width) - framing.width / 2
        return times, edges, self.sums[: len(counts)] / counts[:, None]
