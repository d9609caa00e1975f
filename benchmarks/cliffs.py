"""The default's time over each thing that it depends on, to show where a little more or less costs far more."""

import functools
import itertools

import numpy as np

import sagedoa as sd
from benchmarks.timing import Row, print_header, print_row, race, seconds
from tests.rooms import RATE, babble, in_free_space
from tests.scenes import gaussian

STEEPEST = 5  # times its neighbour's time
NARROWBAND = {
    "dB": (-10, -5, 0, 5, 10, 15, 20, 30),
    "sensors": (6, 12, 24, 48, 96, 192),
    "snapshots": (1, 2, 4, 8, 16, 32, 64, 128),
    "sources": (1, 2, 3, 4),
}
WIDEBAND = {
    "dB": (-20, -10, 0, 10, 20, 40),
    "sensors": (4, 8, 16, 32),
    "seconds": (0.25, 0.5, 1, 2, 4),
    "sources": (1, 2, 3, 4),
}


def cells(level, sensors, snapshots=1, sources=1, draws=200):
    """Reflectors in distinct beams of a line at half a wavelength, each at this level in decibels on one element."""
    rng = np.random.default_rng(0)
    cosines = (np.arange(sources) + rng.uniform(0.3, 0.7, (draws, 1, sources))) * 1.8 / sources - 0.9
    signals = 10 ** (level / 20) * np.exp(2j * np.pi * rng.random((draws, sources, snapshots)))
    y = np.exp(1j * np.pi * np.arange(sensors)[:, None] * cosines) @ signals + gaussian(rng, draws, sensors, snapshots)
    return y, functools.partial(sd.estimate, y, sd.Array.linear(sensors, 0.5), wavelength=1, workers=1)


def counted(*results):
    return "; ".join(f"{np.mean(result.count == 1):.1%}" for result in results) + " counted right"


def radar_cells():
    times, results = race(cells(10, 12, draws=2000)[1], cells(20, 12, draws=2000)[1])
    yield Row("Radar cells on 12 elements at 10 dB; at 20 dB", *times / 2000, 1 / 3, counted(*results))
    y, ours = cells(5, 192)
    beams = np.exp(-1j * np.pi * np.outer(np.arange(192), np.linspace(-1, 1, 4 * 192)))
    times, (result, _) = race(ours, lambda: np.abs(y[..., 0] @ beams).argmax(axis=1))
    yield Row("Radar cells on 192 elements at 5 dB; a batched beamformer", *times / len(y), 1 / 20, counted(result))


def narrowband_time(level, sensors, snapshots, sources):
    draws = max(1200 // sensors, 20)
    return race(cells(level, sensors, snapshots, sources, draws)[1], rounds=3)[0][0] / draws


def wideband_time(level, sensors, length, sources):
    rng, array = np.random.default_rng(0), sd.Array.circular(sensors, 0.02 + 0.005 * sensors)
    talk = np.array([babble(rng, length) for _ in range(sources)])
    sound = in_free_space(array, 30 + 85 * np.arange(sources), 20, talk / talk.std())
    sound += 10 ** (-level / 20) * rng.normal(size=sound.shape)
    return race(lambda: sd.estimate_wideband(sound, array, sample_rate=RATE), rounds=3)[0][0]


def sweep(name, time_of, axes, middle):
    """One row for each axis, with the others at the `middle`. A step of over five times is in bold."""
    for k, (axis, values) in enumerate(axes.items()):
        times = [time_of(*middle[:k], value, *middle[k + 1 :]) for value in values]
        steps = [1, *(max(pair) / min(pair) for pair in itertools.pairwise(times))]
        points = (f"{value:g}: {seconds(time)}" for value, time in zip(values, times, strict=True))
        marked = (f"**{point}**" if step > STEEPEST else point for point, step in zip(points, steps, strict=True))
        print_row(name, axis, ", ".join(marked))


def cliffs():
    print_header("About", "Along", "Time")
    sweep("A radar cell", narrowband_time, NARROWBAND, (10, 12, 1, 1))
    sweep("A large array", narrowband_time, NARROWBAND, (0, 96, 8, 2))
    sweep("A small array", narrowband_time, NARROWBAND, (10, 12, 64, 2))
    sweep("Talkers", wideband_time, WIDEBAND, (20, 8, 1, 2))


RACES = (radar_cells,)
