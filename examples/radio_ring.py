"""A ring of five antennas whose receivers have unknown phases: calibrate on a beacon, then take bearings."""

import numpy as np

import sagedoa as sd

FREQUENCY, HEADING = 433.92e6, 90.0  # the array's +x axis points east
ring = sd.Array.circular(5, radius=0.25)

# Stand-ins for two captures. With real ones: sd.read("beacon.iqf", ring).
receiver = sd.Array(ring.positions, gains=np.exp(2j * np.pi * np.random.default_rng(0).random(5)))
beacon = sd.simulate(receiver, 0, frequency=FREQUENCY, powers=100, snapshots=5000, seed=1)
capture = sd.simulate(receiver, [50, 215], frequency=FREQUENCY, powers=[4, 1], snapshots=500, seed=2)

calibrated = sd.calibrate(beacon, ring, azimuth=0, frequency=FREQUENCY)
result = sd.estimate(capture, calibrated, frequency=FREQUENCY, elevation=0)
for bearing, std in zip(sd.compass_bearing(result.azimuth, HEADING), result.azimuth_std, strict=True):
    print(f"bearing {bearing:.0f}° ± {std:.1f}°")
