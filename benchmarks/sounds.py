"""Wideband scenes on arrays, rates and levels that are drawn at random, and the plain beamformer to set beside them."""

from typing import NamedTuple

import numpy as np
import pyroomacoustics as pra
from scipy.ndimage import maximum_filter
from scipy.optimize import linear_sum_assignment
from scipy.signal import fftconvolve, resample_poly, stft

import sagedoa as sd
from tests.rooms import RATE, babble, in_free_space

SCENES = {}


class Scene(NamedTuple):
    samples: np.ndarray
    array: sd.Array
    options: dict
    azimuths: np.ndarray
    powers: np.ndarray | None = None  # at one sensor, in free space


def scene(make):
    SCENES[make.__name__] = make
    return make


def judge(result, scene, within=10):
    """Whether the count and every azimuth are right, and whether they are wrong with no warning."""
    apart = np.abs((result.azimuth[:, None] - scene.azimuths + 180) % 360 - 180)
    is_right = result.count == len(scene.azimuths) and (apart[linear_sum_assignment(apart)] < within).all()
    return is_right, not is_right and not any(note.warning for note in result.notes)


def beamformer_azimuths(scene):
    """SRP-PHAT's highest peaks on a 3° grid, told how many there are."""
    rate, speed = scene.options["sample_rate"], scene.options.get("speed", 343)
    positions = scene.array.positions
    frequencies, _, cells = stft(scene.samples, rate, nperseg=min(512 * round(rate / RATE + 0.4) or 256, 2048))
    low, high = scene.options.get("band", (0.02 * min(rate, RATE), 0.3 * min(rate, RATE)))
    is_line = np.linalg.matrix_rank(positions - positions[0]) == 1
    azimuth, elevation = np.mgrid[0 : 181 if is_line else 360 : 3, 0 : 1 if is_line else 76 : 5]
    leads = sd.unit_vector(azimuth, elevation) @ positions.T / speed
    power = np.zeros(azimuth.shape)
    for k in np.flatnonzero((frequencies > low) & (frequencies < high)):
        phases = np.exp(1j * np.angle(cells[:, k]))
        steering = np.exp(2j * np.pi * frequencies[k] * leads)
        power += np.sum((steering.conj() @ (phases @ phases.conj().T)) * steering, axis=-1).real
    peaks = np.flatnonzero(power == maximum_filter(power, 3, mode=("wrap", "nearest")))
    return azimuth.flat[peaks[np.argsort(-power.flat[peaks])[: len(scene.azimuths)]]]


def small_array(rng, fewest=4):
    arrays = [
        sd.Array.circular(3, 0.04),
        sd.Array.rectangular(2, 2, 0.0457),
        sd.Array.circular(4, 0.06),
        sd.Array.circular(6, 0.05),
        sd.Array(rng.uniform(-0.06, 0.06, (6, 3))),
        sd.Array.circular(8, rng.uniform(0.04, 0.15)),
        sd.Array(rng.uniform(-0.12, 0.12, (12, 2))),
    ]
    fitting = [array for array in arrays if len(array) >= fewest]
    return fitting[rng.integers(len(fitting))]


def spread(rng, azimuth, count):
    return azimuth + rng.uniform(60, 90) * np.arange(count)


def band_noise(rng, length, low=100, high=7000, rate=RATE):
    """Of unit power, with a slope between white and brown."""
    frequencies = np.fft.rfftfreq(length, 1 / rate)
    shape = ((frequencies > low) & (frequencies < high)) * np.maximum(frequencies, low) ** -rng.uniform(0, 0.8)
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=length)) * shape, length)
    return noise / noise.std()


def harmonics(rng, length, pitch, count):
    phases = 2 * np.pi * pitch * np.arange(length) / RATE
    sound = sum(np.sin(k * phases + rng.uniform(0, 6)) / k**0.5 for k in range(1, count + 1))
    return sound / sound.std()


def music(rng, length):
    notes = [harmonics(rng, 4000, rng.uniform(200, 700), 6) * np.exp(-np.arange(4000) / 3000) for _ in range(40)]
    sound = np.concatenate(notes)[:length]
    return sound / sound.std()


def talk(rng, length):
    sound = babble(rng, length / RATE + 0.01)[:length]
    return sound / sound.std()


def knock(rng, length, at):
    age = np.arange(length) - at
    return rng.normal(size=length) * (age >= 0) * np.exp(-abs(age) / rng.uniform(20, 100))


def heard(rng, array, azimuths, signals, reverberation=0.0, snr=20.0):
    """In a room of a random size, or else in free space. The noise is `snr` decibels under the sound."""
    signals, azimuths = np.array(signals), np.array(azimuths, float)
    elevations = rng.uniform(5, 35, len(azimuths))
    if reverberation:
        size = rng.uniform([5.5, 5, 2.7], [9, 7, 3.5])
        centre = size * [0.5, 0.5, 0.35] + rng.uniform(-0.4, 0.4, 3) * [1, 1, 0.3]
        absorption, order = pra.inverse_sabine(reverberation, size)
        room = pra.ShoeBox(size, fs=RATE, materials=pra.Material(absorption), max_order=min(order, 22))
        room.add_microphone_array((centre + array.positions - array.positions.mean(axis=0)).T)
        for u in sd.unit_vector(azimuths, elevations):
            room.add_source(centre + rng.uniform(1.0, 1.9) * u)
        room.compute_rir()
        length = signals.shape[1]
        sound = np.array([sum(map(lambda s, h: fftconvolve(s, h)[:length], signals, own)) for own in room.rir])
    else:
        sound = in_free_space(array, azimuths, elevations, signals)
    sound = sound + rng.normal(size=sound.shape) * sound.std() * 10 ** (-snr / 20)
    return Scene(sound, array, {"sample_rate": RATE}, azimuths, None if reverberation else signals.var(axis=1))


def some_room(rng):
    """Half of the draws are in free space."""
    return rng.uniform(0.2, 0.5) * rng.integers(2)


def levels(rng, count, span):
    """Amplitudes, the first the loudest."""
    return 10 ** (-np.append(0, rng.uniform(0, span, count - 1))[:, None] / 20)


@scene
def talkers_in_a_room(rng, azimuth):
    count, length = rng.integers(1, 5), RATE * rng.integers(2, 5)
    signals = [talk(rng, length) for _ in range(count)]
    array = small_array(rng, 3)
    return heard(rng, array, spread(rng, azimuth, count), signals, rng.uniform(0.2, 0.6), rng.uniform(10, 30))


@scene
def half_a_second_of_talk(rng, azimuth):
    count = rng.integers(1, 3)
    signals = [talk(rng, RATE // 2) for _ in range(count)]
    return heard(rng, small_array(rng), spread(rng, azimuth, count), signals, rng.uniform(0.2, 0.6), 25)


@scene
def talkers_at_unequal_levels(rng, azimuth):
    count = rng.integers(2, 4)
    signals = levels(rng, count, 12) * [talk(rng, 2 * RATE) for _ in range(count)]
    return heard(rng, small_array(rng), spread(rng, azimuth, count), signals, some_room(rng), 30)


@scene
def brief_second_talker(rng, azimuth):
    brief = np.roll(np.pad(talk(rng, RATE // 2), (0, 7 * RATE // 2)), rng.integers(3 * RATE))
    signals = talk(rng, 4 * RATE), brief
    return heard(rng, small_array(rng), spread(rng, azimuth, 2), signals, some_room(rng))


@scene
def talkers_at_48_khz(rng, azimuth):
    count = rng.integers(1, 4)
    signals = [talk(rng, 2 * RATE) for _ in range(count)]
    scene = heard(rng, small_array(rng), spread(rng, azimuth, count), signals, some_room(rng), 40)
    samples = resample_poly(scene.samples, 3, 1, axis=1)
    samples += 0.03 * samples.std() * rng.normal(size=samples.shape)
    return scene._replace(samples=samples, options={"sample_rate": 3 * RATE})


@scene
def steady_sources(rng, azimuth):
    array = small_array(rng)
    count = min(rng.integers(2, 4), len(array) - 2)
    signals = levels(rng, count, 12) * [band_noise(rng, RATE) for _ in range(count)]
    return heard(rng, array, spread(rng, azimuth, count), signals, 0, rng.uniform(5, 25))


@scene
def steady_sources_in_a_room(rng, azimuth):
    count = rng.integers(1, 3)
    signals = levels(rng, count, 4) * [band_noise(rng, 2 * RATE) for _ in range(count)]
    return heard(rng, small_array(rng), spread(rng, azimuth, count), signals, rng.uniform(0.2, 0.6))


@scene
def fan_under_talk(rng, azimuth):
    signals = levels(rng, 2, 10) * [talk(rng, 3 * RATE), band_noise(rng, 3 * RATE)]
    return heard(rng, small_array(rng), spread(rng, azimuth, 2), signals, some_room(rng), 25)


@scene
def music_under_talk(rng, azimuth):
    signals = levels(rng, 2, 8) * [talk(rng, 3 * RATE), music(rng, 3 * RATE)]
    return heard(rng, small_array(rng), spread(rng, azimuth, 2), signals, some_room(rng), 25)


@scene
def clicks_beside_a_fan(rng, azimuth):
    clicks = 20 * sum(knock(rng, 2 * RATE, at) for at in rng.integers(2000, 30_000, 3))
    return heard(rng, small_array(rng), spread(rng, azimuth, 2), [band_noise(rng, 2 * RATE), clicks], some_room(rng))


@scene
def machine_beside_a_fan(rng, azimuth):
    machine = 0.6 * harmonics(rng, 2 * RATE, rng.uniform(250, 700), rng.integers(3, 8))
    return heard(rng, small_array(rng, 6), spread(rng, azimuth, 2), [band_noise(rng, 2 * RATE), machine])


@scene
def tones(rng, azimuth):
    count = rng.integers(1, 3)
    signals = levels(rng, count, 6) * [harmonics(rng, RATE, rng.uniform(500, 2200), 1) for _ in range(count)]
    return heard(rng, small_array(rng), spread(rng, azimuth, count), signals, 0, rng.uniform(0, 30))


@scene
def knocks(rng, azimuth):
    count = rng.integers(1, 3)
    signals = levels(rng, count, 6) * [knock(rng, RATE // 2, 1500 + 3500 * k) for k in range(count)]
    return heard(rng, small_array(rng), spread(rng, azimuth, count), signals, some_room(rng), 25)


@scene
def faint_source(rng, azimuth):
    signal = (talk, band_noise)[rng.integers(2)](rng, 2 * RATE)
    return heard(rng, small_array(rng), [azimuth], [signal], 0, rng.uniform(-14, -8))


@scene
def one_source_on_a_flawed_array(rng, azimuth):
    """Gains are a decibel off and positions 3%, which stands far above the noise."""
    array = small_array(rng)
    true = sd.Array(array.positions + 0.03 * array.positions.std(axis=0) * rng.normal(size=(len(array), 3)))
    scene = heard(rng, true, [azimuth], [(talk, band_noise)[rng.integers(2)](rng, 2 * RATE)], 0, 35)
    return scene._replace(samples=scene.samples * 10 ** rng.normal(0, 0.05, (len(array), 1)), array=array)


@scene
def source_and_its_reflection(rng, azimuth):
    """One hard wall, and nothing else: the reflection is no source."""
    signal = (talk, band_noise)[rng.integers(2)](rng, 2 * RATE)
    reflection = rng.uniform(0.3, 0.7) * np.roll(signal, rng.integers(20, 300))
    scene = heard(rng, small_array(rng), spread(rng, azimuth, 2), [signal, reflection], 0, 25)
    return scene._replace(azimuths=scene.azimuths[:1], powers=None)


@scene
def noise_alone(rng, azimuth):
    array = small_array(rng, 3)
    length = int(RATE * 2 ** rng.uniform(-3, 2))
    samples = np.array([band_noise(rng, length, 20, 8000) * rng.uniform(0.8, 1.25) for _ in range(len(array))])
    return Scene(samples, array, {"sample_rate": RATE}, np.zeros(0))


@scene
def sound_from_all_around(rng, azimuth):
    array = small_array(rng)
    elevations = np.degrees(np.arcsin(1 - (2 * np.arange(200) + 1) / 200))
    samples = in_free_space(array, 137.508 * np.arange(200), elevations, rng.normal(size=(200, RATE)))
    return Scene(samples + rng.normal(size=samples.shape), array, {"sample_rate": RATE}, np.zeros(0))


@scene
def ships_on_a_line(rng, azimuth):
    array, count = sd.Array.linear(int(rng.integers(8, 49)), 1.2), rng.integers(1, 4)
    azimuths = 25 + (azimuth + 40 * np.arange(count)) % 130
    signals = levels(rng, count, 14) * [band_noise(rng, 6000, 30, 600, 2000) for _ in range(count)]
    samples = in_free_space(array, azimuths, 0, signals, 2000, 1500) + 0.5 * rng.normal(size=(len(array), 6000))
    return Scene(samples, array, {"sample_rate": 2000, "speed": 1500}, azimuths, signals.var(axis=1))


@scene
def earthquake(rng, azimuth):
    """Ten seconds, with the stations' times a tenth of a second off."""
    array = sd.Array(rng.uniform(-10_000, 10_000, (int(rng.integers(6, 19)), 2)))
    late = sd.Array(array.positions + 700 * rng.normal(size=(len(array), 1)) * sd.unit_vector(azimuth))
    wave = band_noise(rng, 200, 0.5, 2.5, 20) * np.exp(-(((np.arange(200) - 100) / 30) ** 2))
    noise = np.array([band_noise(rng, 200, 0.2, 5, 20) for _ in range(len(array))])
    samples = in_free_space(late, azimuth, 0, wave[None], 20, 14_000) + rng.uniform(0.1, 0.8) * noise
    return Scene(
        samples, array, {"sample_rate": 20, "band": (0.5, 2), "speed": 14_000, "elevation": 0}, np.array([azimuth])
    )


@scene
def hissing_talkers_on_a_wide_array(rng, azimuth):
    """At 48 kHz their hiss reaches far above the first alias, and the microphones are a centimetre out of place."""
    array = sd.Array.circular(int(rng.integers(3, 7)), rng.uniform(0.1, 0.2))
    true = sd.Array(array.positions + 0.01 * rng.normal(size=(len(array), 3)))
    azimuths, length = spread(rng, azimuth, rng.integers(1, 3)), 6 * RATE
    voices = resample_poly([talk(rng, 2 * RATE) for _ in azimuths], 3, 1, axis=1)
    for voice in voices:
        loudness = np.interp(np.arange(length), np.arange(0, length + 1, 6000), rng.random(17) * (rng.random(17) < 0.4))
        voice += rng.uniform(0.3, 2) * loudness * np.diff(rng.normal(size=length + 1))
    samples = in_free_space(true, azimuths, 5, voices, 3 * RATE)
    return Scene(samples + 0.003 * rng.normal(size=samples.shape), array, {"sample_rate": 3 * RATE}, azimuths)


@scene
def high_sound_beside_a_low_one(rng, azimuth):
    """A whistle, clicks or a hiss lie wholly above the band that suits the array."""
    array, time = sd.Array(rng.uniform(-0.12, 0.12, (int(rng.integers(5, 9)), 3))), np.arange(3 * RATE) / (3 * RATE)
    whistle = np.sin(2 * np.pi * rng.uniform(7000, 11_000) * time)
    clicks = 30 * whistle * np.exp(-(((time % 0.3 - 0.1) / 1.5e-4) ** 2))
    high = (whistle, clicks, band_noise(rng, 3 * RATE, 7000, 12_000, 3 * RATE))[rng.integers(3)]
    azimuths = spread(rng, azimuth, 2)
    low = 0.3 * band_noise(rng, 3 * RATE, 100, 1500, 3 * RATE)
    samples = in_free_space(array, azimuths, 10, np.array([high, low]), 3 * RATE)
    return Scene(samples + 0.02 * rng.normal(size=samples.shape), array, {"sample_rate": 3 * RATE}, azimuths)


@scene
def close_talkers(rng, azimuth):
    signals = [talk(rng, 3 * RATE) for _ in range(2)]
    return heard(rng, small_array(rng), [azimuth, azimuth + rng.uniform(20, 35)], signals, some_room(rng), 25)


@scene
def machine_in_a_room(rng, azimuth):
    """The room turns each harmonic its own way, and none of them is a further source."""
    machine = harmonics(rng, 2 * RATE, rng.uniform(150, 500), rng.integers(6, 14)) + 0.3 * band_noise(rng, 2 * RATE)
    return heard(rng, small_array(rng), [azimuth], [machine], rng.uniform(0.2, 0.5))


@scene
def close_steady_sources(rng, azimuth):
    signals = levels(rng, 2, 6) * [band_noise(rng, RATE) for _ in range(2)]
    return heard(rng, small_array(rng, 6), [azimuth, azimuth + rng.uniform(20, 40)], signals, 0, rng.uniform(10, 30))


@scene
def source_before_a_large_array_in_a_room(rng, azimuth):
    """So many microphones resolve each wall's reflection."""
    array = sd.Array(rng.uniform(-0.12, 0.12, (int(rng.integers(16, 33)), 2 + rng.integers(2))))
    signal = (talk, band_noise)[rng.integers(2)](rng, 2 * RATE)
    return heard(rng, array, [azimuth], [signal], rng.uniform(0.2, 0.5), 25)


@scene
def ship_and_its_paths(rng, azimuth):
    """The surface and the bottom send the same sound along other cones, up to a second later."""
    array = sd.Array.linear(int(rng.integers(12, 33)), 1.2)
    sound = band_noise(rng, 16_000, 30, 600, 2000)
    paths = [sound, *(rng.uniform(0.3, 0.6) * np.roll(sound, int(2 ** rng.uniform(3, 11))) for _ in range(2))]
    samples = in_free_space(array, [azimuth] * 3, [0, *rng.uniform(20, 60, 2)], np.array(paths), 2000, 1500)
    samples += 0.5 * rng.normal(size=samples.shape)
    return Scene(samples, array, {"sample_rate": 2000, "speed": 1500}, np.array([azimuth]))
