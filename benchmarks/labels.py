"""How often `track` gives each talker one label: meetings, walkers who pause, and talkers who cross."""

import os

import numpy as np
import pyroomacoustics as pra
from scipy.signal import fftconvolve

import sagedoa as sd
from benchmarks.sounds import small_array, talk
from benchmarks.timing import print_header, print_row
from tests.rooms import RATE, walking


def responses(rng, array, places):
    """Each microphone's to each place, in a room of a random size."""
    size = rng.uniform([5.5, 5, 2.7], [9, 7, 3.5])
    centre = size * [0.5, 0.5, 0.3] + rng.uniform(-0.4, 0.4, 3) * [1, 1, 0.3]
    absorption, order = pra.inverse_sabine(rng.uniform(0.25, 0.6), size)
    room = pra.ShoeBox(size, fs=RATE, materials=pra.Material(absorption), max_order=min(order, 14))
    room.add_microphone_array((centre + array.positions).T)
    for place in places:
        room.add_source(centre + place)
    room.compute_rir()
    return room.rir


def meeting(rng, array):
    """Three to five seated talkers, 30° or more apart, take turns for 40 s"""
    count, length = rng.integers(3, 6), 40 * RATE
    seats = rng.uniform(0, 360) + np.cumsum(30 + rng.dirichlet(np.ones(count)) * (360 - 30 * count))
    speaks, now = np.zeros((count, length)), 0
    for who in np.concatenate([rng.permutation(count) for _ in range(9)]):
        lasts = int(rng.uniform(1.5, 6) * RATE)
        speaks[who, now : now + lasts] = 10 ** (-rng.uniform(0, 8) / 20)
        now += lasts + int(rng.uniform(-1, 1) * RATE)
    places = sd.unit_vector(seats, rng.uniform(5, 30, count)) * rng.uniform(1, 1.9, (count, 1))
    voices = [talk(rng, length) * on for on in speaks]
    heard = [sum(map(lambda s, h: fftconvolve(s, h)[:length], voices, own)) for own in responses(rng, array, places)]
    return np.array(heard), np.tile(seats, (80, 1))


def walker(rng, array):
    """One talker walks, stops, turns and pauses for 25 s"""
    rates = np.concatenate(
        [np.full(rng.integers(20, 70), rng.choice([0, 1, 1, -1]) * rng.uniform(8, 35)) for _ in range(13)]
    )
    path = rng.uniform(0, 360) + np.cumsum(np.convolve(rates[:250], np.ones(8) / 8, "same")) / 10
    spans = (rng.uniform([1.5, 0.3], [5, 2], (14, 2)) * RATE).astype(int).ravel()
    voice = talk(rng, 25 * RATE) * np.repeat([1, 0] * 14, spans)[: 25 * RATE]
    ring = responses(rng, array, 1.6 * sd.unit_vector(np.arange(0, 360, 4), rng.uniform(10, 30)))
    sound, hop = np.zeros((len(array), 27 * RATE)), RATE // 10
    for k, azimuth in enumerate(path[1:]):
        piece = voice[k * hop : (k + 2) * hop] * np.hanning(2 * hop + 1)[:-1]
        for channel, own in zip(sound, ring, strict=True):
            heard = fftconvolve(piece, own[round(azimuth / 4) % 90])
            channel[k * hop : k * hop + len(heard)] += heard
    return sound[:, : 25 * RATE], path[2::5, None]


def crossing(rng, array):
    """One talker passes another, who walks or stands, in free space"""
    azimuth, rates = rng.uniform(0, 360), rng.uniform(8, 20, 2) * [1, -rng.integers(2)]
    sound = sum(walking(lambda t, rate=rate: azimuth + rate * (t - 4), talk(rng, 8 * RATE), array) for rate in rates)
    return sound, azimuth + np.outer(np.arange(16) / 2 - 3.75, rates)


def apart(azimuths, truth):
    return np.abs((np.asarray(azimuths)[:, None] - truth + 180) % 360 - 180)


def judged(blocks, truth):
    """Whether each talker has one label and there are no others; and the labels. Close talkers say nothing of that."""
    pairs = set()
    for block, now in zip(blocks, truth, strict=True):
        if np.sum(apart(now, now) < 30) == len(now):
            misses = zip(block.labels, apart(block.result.azimuth, now), strict=True)
            pairs |= {(label, miss.argmin()) for label, miss in misses if miss.min() < 20}
    count = len({label for block in blocks for label in block.labels})
    return count == len(pairs) == len({talker for _, talker in pairs}) == truth.shape[1], count / truth.shape[1]


def labels():
    print_header("Scene", "One label each", "Labels a talker")
    for scene, draws in ((meeting, 12), (walker, 8), (crossing, 20)):
        outcomes = []
        for draw in range(draws):
            rng = np.random.default_rng([int(os.environ.get("SEED", "0")), 7, draw])
            array = small_array(rng)
            sound, truth = scene(rng, array)
            sound += sound.std() * 10 ** (-rng.uniform(15, 35) / 20) * rng.normal(size=sound.shape)
            outcomes.append(judged(list(sd.track(sound, array, sample_rate=RATE, block=0.5)), truth))
        right, each = np.transpose(outcomes)
        print_row(scene.__doc__, f"{right.sum():.0f} of {draws}", f"{each.mean():.2f}")
