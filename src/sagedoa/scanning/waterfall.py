"""A recording's spectrogram in a fixed number of rows, however long it is."""

from collections.abc import Callable

import numpy as np

from sagedoa._types import Floats, Samples
from sagedoa.scanning.stretches import Framing

_MOST_ROWS = 600
_MOST_VALUES = 1 << 21


class Waterfall:
    """`clock` says where a sample stands on the recording's own clock."""

    def __init__(self, framing: Framing, clock: Callable[[int], int]) -> None:
        self.framing = framing
        self.clock = clock
        rows = 2 * min(_MOST_ROWS // 2, _MOST_VALUES // len(framing.bins))
        self.sums = np.zeros((rows, len(framing.bins)))
        self.counts = np.zeros(rows)
        self.run = 1  # frames in a row
        self.listener: Callable[[int, Samples], None] | None = None  # of all that is added

    def add(self, first: int, power: Samples) -> None:
        """The power (T, F) of the frames from `first` on."""
        if self.listener is not None:
            self.listener(first, power)
        half = len(self.counts) // 2
        while first + len(power) > self.run * len(self.counts):
            self.run *= 2
            for values in (self.sums, self.counts):
                values[:half] = values[::2] + values[1::2]
                values[half:] = 0
        rows = (first + np.arange(len(power))) // self.run
        rows, starts, counts = np.unique(rows, return_index=True, return_counts=True)
        for row, part in zip(rows, np.split(power, starts[1:]), strict=True):
            self.sums[row] += part.sum(axis=0)
        self.counts[rows] += counts

    def picture(self) -> tuple[Floats, Floats, Floats]:
        """The rows' edges in seconds, the bins' edges in hertz, and each cell's power."""
        framing = self.framing
        counts = self.counts[self.counts > 0]
        samples = (np.append(0, np.cumsum(counts)) + 0.5) * framing.hop
        times = np.array([self.clock(int(sample)) for sample in samples]) / framing.signal.sample_rate
        edges = np.append(framing.frequencies, framing.frequencies[-1] + framing.width) - framing.width / 2
        return times, edges, self.sums[: len(counts)] / counts[:, None]
