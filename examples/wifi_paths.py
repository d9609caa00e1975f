"""The direct path's angle from Wi-Fi packets on three antennas, among stronger echoes."""

import numpy as np

import sagedoa as sd

LIGHT = 299_792_458.0
line = sd.Array.linear(3, spacing=0.026)
frequencies = 5.32e9 + 312.5e3 * np.r_[-58:-1:4, 2:59:4]  # the subcarriers of an Intel 5300 at 40 MHz

# A real card's log is read like this. Its receive chains must be calibrated: give their gains to `sd.Array`.
#     import csiread
#     log = csiread.Intel("csi.dat", nrxnum=3, ntxnum=1)
#     log.read()
#     packets = log.get_scaled_csi()[..., 0].swapaxes(1, 2)  # packets, antennas, subcarriers

# Here they are simulated. Each packet has its own phase and timing.
rng = np.random.default_rng(0)
azimuths, delays, gains = np.array([65.0, 120, 35, 95]), 1e-9 * np.array([20, 38, 70, 110]), [0.7, 1j, -0.5, 0.3]
leads = line.positions @ sd.unit_vector(azimuths).T / LIGHT
channel = np.exp(2j * np.pi * (leads - delays)[:, None] * frequencies[:, None]) @ gains
timing = np.exp(-2j * np.pi * (np.outer(rng.uniform(0, 50e-9, 20), frequencies) + rng.random((20, 1))))
packets = timing[:, None] * channel + rng.normal(scale=0.07, size=(20, 3, 30, 2)).view(complex)[..., 0]

result = sd.estimate_paths(packets, line, frequencies)
print(result)
print(f"\nThe direct path comes from {result.azimuth[0]:.1f}°.")
