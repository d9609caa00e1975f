"""Waves across arrays on the ground, made with true time delays."""

import numpy as np
from scenes import toward

import sagedoa as sd

RATE = 20
BAROMETERS = np.array([[0, 0, 0], [80, 5, 0], [-50, 55, 0], [-25, -75, 0], [30, 85, 0], [55, -50, 0]], float)


def band_noise(rng, low, high, *shape):
    frequencies = np.fft.rfftfreq(shape[-1], 1 / RATE)
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=shape)) * ((frequencies > low) & (frequencies < high)))
    return noise / noise.std()


def delayed(signals, leads):
    frequencies = np.fft.rfftfreq(signals.shape[-1], 1 / RATE)
    return np.fft.irfft(np.fft.rfft(signals) * np.exp(2j * np.pi * np.outer(leads, frequencies)))


def infrasound(rng, positions, azimuth, elevation=0.0, noise=0.2):
    wave = delayed(band_noise(rng, 0.5, 5, 600), positions @ toward(azimuth, elevation) / 340)
    return wave + noise * rng.normal(size=wave.shape)


def on_barometers(samples, positions=BAROMETERS):
    return sd.estimate_wideband(samples, sd.Array(positions), sample_rate=RATE, band=(0.5, 5), speed=(280, 600))


def earthquake(rng, positions, azimuth, travel_time_error, scattered=0.6, noise=0.2, band=(0.4, 2.5)):
    """A wave at 10 km/s, with a coda of its own at each station, a quarter of the way into 20 s."""
    time = np.arange(2000) / RATE - 50
    envelope = (time > 0) * np.exp(-np.abs(time) / 4)
    signals = envelope * (band_noise(rng, *band, 2000) + scattered * band_noise(rng, *band, len(positions), 2000))
    leads = positions @ toward(azimuth) / 10_000 + travel_time_error * rng.normal(size=len(positions))
    return (delayed(signals, leads) + noise * band_noise(rng, 0.1, 5, len(positions), 2000))[:, 900:1300]


def regional_wave(rng, stations, azimuth):
    """Five minutes on stations over 800 km, and their positions. The wave has 10 km/s and errors of 0.3 s."""
    positions = rng.uniform(-4e5, 4e5, (stations, 3)) * [1, 1, 0]
    time = np.arange(300 * RATE) / RATE - 140
    signal = (time > 0) * np.exp(-np.abs(time) / 8) * band_noise(rng, 0.2, 2, len(time))
    leads = positions @ toward(azimuth) / 10_000 + 0.3 * rng.normal(size=stations)
    return delayed(signal, leads) + 0.1 * band_noise(rng, 0.05, 5, stations, len(time)), positions
