"""Three sounds on a square board of four microphones. Name a four-channel WAV file to use that instead."""

import sys

import numpy as np

import sagedoa as sd

board = sd.Array(0.02285 * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]))

if len(sys.argv) > 1:
    recording = sd.read(sys.argv[1], board)
    samples, rate = recording.samples, recording.sample_rate
else:  # bursts of hiss, each delayed by its true travel time
    rng, rate = np.random.default_rng(0), 16_000
    bursts = rng.normal(size=(3, 3 * rate)) * np.repeat(rng.random((3, 30)) < 0.3, rate // 10, axis=1)
    lead = board.positions @ sd.unit_vector([30, 150, 260], [20, 35, 50]).T / 343
    shifts = np.exp(2j * np.pi * lead[..., None] * np.fft.rfftfreq(3 * rate, 1 / rate))
    samples = np.fft.irfft((shifts * np.fft.rfft(bursts)).sum(axis=1)) + 0.05 * rng.normal(size=(4, 3 * rate))

result = sd.estimate_wideband(samples, board, sample_rate=rate, elevation=(0, 90))
for azimuth, elevation in sorted(zip(result.azimuth, result.elevation, strict=True)):
    print(f"azimuth {azimuth:.0f}°, elevation {elevation:.0f}°")
