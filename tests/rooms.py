"""Talkers in simulated rooms, and in free space with exact time delays."""

import numpy as np
import pyroomacoustics as pra
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter, resample_poly

import sagedoa as sd

RATE, SPEED = 16_000, 343.0
BOARD = sd.Array(np.vstack([np.zeros(3), sd.Array.circular(6, 0.043).positions]))


def babble(rng, seconds):
    """Like speech in what matters here: syllables of harmonics or hiss, with resonances and pauses."""
    out = []
    while sum(map(len, out)) < seconds * RATE:
        length = int(rng.uniform(0.08, 0.3) * RATE)
        if rng.random() < 0.7:
            pitch = rng.uniform(90, 250) * np.linspace(1, rng.uniform(0.85, 1.15), length)
            sound = np.diff(np.floor(np.cumsum(pitch) / RATE), prepend=0)
        else:
            sound = rng.normal(size=length)
        shaped = 0
        for low, high in ((300, 900), (900, 2300), (2300, 3500), (3500, 6500)):
            pole = 0.96 * np.exp(2j * np.pi * rng.uniform(low, high) / RATE)
            shaped += rng.uniform(0.2, 1) * lfilter([1], np.poly([pole, pole.conj()]).real, sound)
        out += [
            rng.uniform(0.4, 1) * np.hanning(length) * shaped / shaped.std(),
            np.zeros(int(rng.uniform(0, 0.2) * RATE)),
        ]
    return np.concatenate(out)[: int(seconds * RATE)]


def in_free_space(array, azimuth, elevation, signals, rate=RATE, speed=SPEED):
    """Plane waves, each advanced by its true travel time to each sensor."""
    lead = array.positions @ sd.unit_vector(np.atleast_1d(azimuth), elevation).T / speed
    shift = np.exp(2j * np.pi * np.fft.rfftfreq(signals.shape[-1], 1 / rate) * lead[..., None])
    return np.fft.irfft((shift * np.fft.rfft(signals)).sum(axis=1), signals.shape[-1])


def in_room(*scene, **options):
    return talkers_in_room(*scene, **options)[0]


def talkers_in_room(array, azimuth, elevation, reverberation, seed=0, seconds=4, snr=20):
    """Talkers 1.5 m from an array off the centre of a 7 x 6 x 3.2 m room; and each alone, at the first microphone."""
    rng, size, centre = np.random.default_rng(seed), [7, 6, 3.2], np.array([3.2, 2.7, 1.3])
    absorption, order = pra.inverse_sabine(reverberation, size)
    room = pra.ShoeBox(size, fs=RATE, materials=pra.Material(absorption), max_order=min(order, 40))
    room.add_microphone_array((centre + array.positions - array.positions.mean(axis=0)).T)
    for u in sd.unit_vector(np.atleast_1d(azimuth), elevation):
        room.add_source(centre + 1.5 * u, signal=babble(rng, seconds))
    alone = room.simulate(return_premix=True)[:, 0, : seconds * RATE]
    sound = room.mic_array.signals[:, : seconds * RATE]
    return sound + rng.normal(size=sound.shape) * sound.std() * 10 ** (-snr / 20), alone


def clap_among(seed, microphones=12, reverberation=0.4):
    """A clap in that room, its microphones as surveyed to 2 cm, and its place. The air is 3°C warmer than assumed."""
    rng, size = np.random.default_rng(seed), np.array([7, 6, 3.2])
    absorption, order = pra.inverse_sabine(reverberation, size)
    room = pra.ShoeBox(size, fs=RATE, materials=pra.Material(absorption), max_order=min(order, 30))
    room.set_sound_speed(SPEED + 1.8)
    positions, place = rng.uniform(0.3, size - 0.3, (microphones, 3)), rng.uniform(0.8, size - 0.8)
    room.add_microphone_array(positions.T)
    room.add_source(place, signal=rng.normal(size=400) * np.exp(-np.arange(400) / 60), delay=0.1)
    room.simulate()
    sound = room.mic_array.signals[:, : RATE // 2]
    surveyed = sd.Array(positions + 0.02 * rng.normal(size=positions.shape))
    return sound + 0.03 * sound.std() * rng.normal(size=sound.shape), surveyed, place


def walking(azimuth, signal, array=BOARD):
    """A far source at `azimuth(t)`, as an array hears it."""
    time = np.arange(len(signal)) / RATE
    lead, fine = array.positions @ sd.unit_vector(azimuth(time), 15).T / SPEED, resample_poly(signal, 8, 1)
    return np.array([np.interp((time + one) * 8 * RATE, np.arange(len(fine)), fine) for one in lead])


def separation_gain(estimates, talkers, mixture):
    """The mean rise of the scale-invariant signal-to-distortion ratio, in decibels, under the best pairing."""

    def ratio(estimate, talker):
        own = (estimate @ talker) / (talker @ talker) * talker
        return 10 * np.log10(own @ own / np.sum((estimate - own) ** 2))

    gains = np.array([[ratio(one, talker) - ratio(mixture, talker) for talker in talkers] for one in estimates])
    return gains[linear_sum_assignment(gains, maximize=True)].mean()


def auxiva(sound, sources, frame=2048):
    """pyroomacoustics' blind separation, which is a peer."""
    window, hop = pra.hann(frame), frame // 4
    cells = pra.bss.auxiva(pra.transform.stft.analysis(sound.T, frame, hop, win=window), sources, n_iter=30)
    window = pra.transform.stft.compute_synthesis_window(window, hop)
    signals = pra.transform.stft.synthesis(cells, frame, hop, win=window).T[:, frame - hop :]
    return np.pad(signals, ((0, 0), (0, frame)))[:, : sound.shape[1]]
