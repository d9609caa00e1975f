"""`estimate_paths` beside smoothed two-dimensional MUSIC, as in Kotaru, Joshi, Bharadia and Katti's SpotFi."""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import sagedoa as sd
from benchmarks.timing import Row, race
from tests.channels_of_paths import INTEL_TONES, LIGHT, as_packets, response
from tests.scenes import gaussian

LINE = sd.Array.linear(3, 0.026)
PATHS = 6
AZIMUTHS = np.arange(0, 181.0)
DELAYS = 1e-9 * np.arange(-100, 200, 2.0)
ACROSS = np.exp(2j * np.pi * np.outer(np.cos(np.radians(AZIMUTHS)), [0, 0.026]) * INTEL_TONES.mean() / LIGHT)
ALONG = np.exp(-2j * np.pi * np.outer(INTEL_TONES[:15] - INTEL_TONES[0], DELAYS))


def spotfi(packets):
    """The median of the packets' earliest peaks. Each packet's linear phase is taken out, and it is smoothed over
    subarrays of two antennas by 15 subcarriers. The spectrum is worked out through the signal subspace."""
    tones = np.arange(30)
    slopes = np.polyfit(tones, np.unwrap(np.angle(packets)).mean(axis=1).T, 1)[0]
    smoothed = sliding_window_view(packets * np.exp(-1j * np.outer(slopes, tones))[:, None], (2, 15), (1, 2))
    smoothed = smoothed.reshape(len(packets), -1, 30)
    firsts = []
    for signals in np.linalg.eigh(smoothed.swapaxes(1, 2) @ smoothed.conj())[1][..., -PATHS:]:
        beams = ACROSS @ (signals.T.conj().reshape(PATHS, 2, 15) @ ALONG)
        spectrum = np.sum(beams.real**2 + beams.imag**2, axis=0)
        inner = spectrum[1:-1, 1:-1]
        is_peak = (inner > spectrum[:-2, 1:-1]) & (inner > spectrum[2:, 1:-1])
        is_peak &= (inner > spectrum[1:-1, :-2]) & (inner > spectrum[1:-1, 2:])
        rows, columns = np.nonzero(is_peak)
        highest = np.argsort(-inner[rows, columns])[:PATHS]
        firsts.append(AZIMUTHS[1 + rows[highest[columns[highest].argmin()]]])
    return np.median(firsts)


def indoors(rng):
    azimuth, delay = rng.uniform(25, 155, PATHS), 1e-9 * np.cumsum(8 + rng.exponential(15, PATHS))
    gains = np.exp(2j * np.pi * rng.random(PATHS)) * 10 ** ((rng.uniform(-6, 0, PATHS) - 2 * np.arange(PATHS)) / 20)
    packets = as_packets(rng, response(LINE, INTEL_TONES, azimuth, delay, gains), INTEL_TONES, 20)
    return packets + 0.1 * gaussian(rng, *packets.shape), azimuth[0]


def sounder(side, count):
    rng, square = np.random.default_rng(0), sd.Array.rectangular(side, side, 0.005)
    frequencies = 27.5e9 + 5e6 * np.arange(count)
    gains = np.exp(2j * np.pi * rng.random(12)) * np.logspace(0, -1, 12)
    clean = response(
        square, frequencies, rng.uniform(0, 360, 12), rng.uniform(1e-8, 12e-8, 12), gains, rng.uniform(20, 70, 12)
    )
    return functools.partial(sd.estimate_paths, clean + 0.3 * gaussian(rng, *clean.shape), square, frequencies)


def paths():
    rng = np.random.default_rng(0)
    draws, truth = zip(*(indoors(rng) for _ in range(40)), strict=True)
    times, found = race(
        lambda: [sd.estimate_paths(packets, LINE, INTEL_TONES).azimuth[0] for packets in draws],
        lambda: list(map(spotfi, draws)),
        rounds=3,
    )
    errors = "; ".join(f"{np.median(np.abs(np.subtract(azimuths, truth))):.2f}°" for azimuths in found)
    yield Row(
        "Six paths in 20 Wi-Fi packets on three antennas; SpotFi's MUSIC",
        *times / 40,
        5,
        f"the first path's median error {errors}",
    )
    times, results = race(sounder(16, 804), sounder(8, 201), rounds=3)
    counts = "; ".join(str(result.count) for result in results)
    yield Row("Twelve paths on 256 antennas by 804 frequencies; on 64 by 201", *times, 1 / 32, f"{counts} paths")


RACES = (paths,)
