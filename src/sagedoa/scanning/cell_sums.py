"""One pass over a stretch's cells, for their power and the products between channels."""

import numpy as np

from sagedoa._types import Complexes, Integers, Samples
from sagedoa.compiler.decorators import entry, kernel
from sagedoa.numerics.whole import each

MOST_CHANNELS = 8  # whose pairs are looked at
_PADDING = 16  # values; rows that are a power of two apart would share their cache lines


def paired_channels(sensors: int) -> Integers:
    return np.arange(0, sensors, -(-sensors // MOST_CHANNELS))


def sum_cells(cells: Samples, levels: Samples) -> tuple[Samples, Complexes]:
    """For cells (N, T, F), in units of each channel's level: the channels' mean power (T, F), and their products.

    Those have shape (2, pairs, F). They are summed over every other frame, in each half of the time.
    """
    sensors, frames, bins = cells.shape
    paired = paired_channels(sensors)
    power = np.zeros((frames, bins), np.float32)
    products = np.zeros((2, len(paired) * (len(paired) - 1) // 2, 2, bins + _PADDING), np.float32)
    scales = levels**-0.5
    if cells.dtype != np.complex64:  # whose range may pass that of single precision
        cells = (cells * scales[:, None, None]).astype(np.complex64)
        scales = np.ones(sensors)
    planes = np.zeros((sensors, 2, bins + _PADDING), np.float32)
    _sum_cells(np.ascontiguousarray(cells), scales.astype(np.float32), paired, planes, power, products)
    power *= 1 / sensors
    return power, products[:, :, 0, :bins] + 1j * products[:, :, 1, :bins].astype(float)


@kernel
def _add_product(first: Samples, second: Samples, out: Samples) -> None:
    """Each is (2, F), of real and imaginary parts."""
    for f in each(out.shape[1]):
        out[0, f] += first[0, f] * second[0, f] + first[1, f] * second[1, f]
    for f in each(out.shape[1]):
        out[1, f] += first[1, f] * second[0, f] - first[0, f] * second[1, f]


@entry
def _sum_cells(
    cells: Samples, scales: Samples, paired: Integers, planes: Samples, power: Samples, products: Samples
) -> None:
    sensors, frames, bins = cells.shape
    half = (frames + 1) // 2 // 2
    for t in range(frames):
        for n in range(sensors):
            scale = scales[n]
            for f in each(bins):
                planes[n, 0, f] = scale * cells[n, t, f].real
                planes[n, 1, f] = scale * cells[n, t, f].imag
            for f in each(bins):
                power[t, f] += planes[n, 0, f] * planes[n, 0, f] + planes[n, 1, f] * planes[n, 1, f]
        sums = products[0 if t // 2 < half else 1]
        for j in range(len(paired) if t % 2 == 0 else 0):
            for i in range(j):
                _add_product(planes[paired[i]], planes[paired[j]], sums[j * (j - 1) // 2 + i])
