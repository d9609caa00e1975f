"""An FMCW radar's cube of samples, taken to each target's range, speed and angle."""

import numpy as np

import sagedoa as sd

LIGHT, START, BANDWIDTH, CHIRP = 299_792_458.0, 77e9, 2e9, 50e-6  # m/s, hertz, hertz, seconds
CHIRPS, SAMPLES = 64, 256
TARGETS = [(6.0, 3.0, 55.0), (12.0, -8.0, 88.0), (12.0, -8.0, 96.0)]  # metres, m/s, degrees; two share a cell
line = sd.Array.linear(12, spacing=1.9e-3)

# The cube of beat signals, antennas by chirps by samples. Each echo's phase is its frequency times its delay.
rng, sweep = np.random.default_rng(0), START + BANDWIDTH * np.arange(SAMPLES) / SAMPLES
cube = rng.normal(size=(len(line), CHIRPS, SAMPLES, 2)).view(complex)[..., 0]
for distance, speed, azimuth in TARGETS:
    path = 2 * (distance + speed * CHIRP * np.arange(CHIRPS)) - (line.positions @ sd.unit_vector(azimuth))[:, None]
    cube += np.exp(-2j * np.pi * (path[..., None] * sweep / LIGHT + rng.random()))

# Two transforms give a map of speed by range. Its peaks are the cells that hold targets.
cells = np.fft.ifft2(cube * np.outer(np.hanning(CHIRPS), np.hanning(SAMPLES)))
power = np.sum(np.abs(cells) ** 2, axis=0)
around = np.max([np.roll(power, (i, j), (0, 1)) for i in range(-3, 4) for j in range(-3, 4)], axis=0)
doppler, delay = np.nonzero((power == around) & (power > 30 * np.median(power)))

# Each cell is one snapshot, and all are solved as one batch. Give the sweep's middle frequency: a range cell's phases
# belong to it, and the start frequency would put wide angles about a degree off with no warning.
middle = START + BANDWIDTH / 2
results = sd.estimate(cells[:, doppler, delay].T[..., None], line, frequency=middle)
speeds = np.fft.fftfreq(CHIRPS, CHIRP)[doppler] * LIGHT / (2 * middle)
for cell, (distance, speed) in enumerate(zip(delay * LIGHT / (2 * BANDWIDTH), speeds, strict=True)):
    for azimuth, std in zip(results[cell].azimuth, results[cell].azimuth_std, strict=True):
        print(f"{distance:5.1f} m, {speed:5.1f} m/s, azimuth {azimuth:.1f}° ± {std:.2f}°")

# One chirp's beat signal is also a frequency response, so one call gives each range and angle, finer than a cell.
# Here the phase falls with the delay. If a radar's ranges come out counted back from the longest, give the conjugate.
paths = sd.estimate_paths(cube[:, 0], line, sweep)
for delay, std, azimuth in zip(paths.delay, paths.delay_std, paths.azimuth, strict=True):
    print(f"{delay * LIGHT / 2:7.4f} m ± {1e3 * std * LIGHT / 2:.1f} mm, azimuth {azimuth:.1f}°")
