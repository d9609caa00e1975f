"""Frequency responses from true time delays."""

import numpy as np

import sagedoa as sd

LIGHT = 299_792_458.0
INTEL_TONES = 5.32e9 + 312.5e3 * np.r_[-58:-1:4, 2:59:4]


def response(array, frequencies, azimuth, delay, gains, elevation=0.0, speed=LIGHT):
    leads = array.positions @ sd.unit_vector(azimuth, elevation + 0 * np.asarray(azimuth)).T / speed
    return np.exp(2j * np.pi * (leads - delay)[:, None] * frequencies[:, None]) @ np.asarray(gains)


def as_packets(rng, clean, frequencies, count):
    """Each with its own gain, phase and timing."""
    turns = np.outer(rng.uniform(0, 50e-9, count), frequencies - frequencies.mean()) + rng.random((count, 1))
    return (rng.uniform(0.7, 1.4, (count, 1)) * np.exp(-2j * np.pi * turns))[:, None] * clean
