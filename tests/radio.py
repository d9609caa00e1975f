"""Captures of several transmitters, made with true time delays."""

import numpy as np

import sagedoa as sd

LIGHT, CARRIER, RATE = 299_792_458.0, 433.92e6, 2.4e6
RING = sd.Array.circular(5, 0.25)
CHANNELS = [
    (-900e3, 20, 10),
    (-610e3, 75, -5),
    (-250e3, 140, -20),
    (130e3, 200, 0),
    (155e3, 260, -12),
    (820e3, 320, -15),
]


def noise(rng, *shape):
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(complex)[..., 0]


def narrowed(rng, length, width):
    spectrum = noise(rng, length) * (np.abs(np.fft.fftfreq(length, 1 / RATE)) < width / 2)
    signal = np.fft.ifft(spectrum)
    return signal / signal.std()


def fm(rng, length, deviation=1500):
    return np.exp(2j * np.pi * np.cumsum(deviation * 2**0.5 * narrowed(rng, length, 6000).real) / RATE)


def keyed(signal, start, end):
    time = np.arange(len(signal)) / RATE
    return signal * ((time >= start) & (time < end))


def arriving(signal, offset, azimuth, decibels=0.0, elevation=15, array=RING):
    spectrum = np.fft.fft(signal * np.exp(2j * np.pi * offset * np.arange(len(signal)) / RATE))
    lead = array.positions @ sd.unit_vector(azimuth, elevation) / LIGHT
    turns = np.outer(lead, CARRIER + np.fft.fftfreq(len(signal), 1 / RATE))
    return 10 ** (decibels / 20) * np.fft.ifft(spectrum * np.exp(2j * np.pi * turns))


def receiver(rng, length):
    """Noise and DC offsets."""
    return noise(rng, 5, length) + noise(rng, 5, 1)


def busy_band(rng, length=240_000):
    """Six FM channels, in decibels over the whole band's noise, and a burst of 1 ms at 100°."""
    burst = arriving(keyed(narrowed(rng, length, 100e3), 0.04, 0.041), 450e3, 100, 0)
    return receiver(rng, length) + burst + sum(arriving(fm(rng, length), *channel) for channel in CHANNELS)
