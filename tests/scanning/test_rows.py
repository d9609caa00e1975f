"""What makes one row and what makes two. Each scene needs one of the rules that cut and join patches."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from radio import CARRIER, RATE, RING, arriving, fm, keyed, narrowed, receiver
from rooms import in_free_space, in_room

import sagedoa as sd

LENGTH = 120_000
MICROPHONES = sd.Array.circular(6, 0.05)


def scan(y):
    return sorted(sd.scan(y, RING, sample_rate=RATE, frequency=CARRIER), key=lambda found: found.low + found.high)


def azimuths(rows):
    return [azimuth for found in rows for azimuth in found.result.azimuth]


def test_a_strong_transmitters_key_clicks_and_leakage_belong_to_it():
    rng = np.random.default_rng(0)
    strong = arriving(keyed(fm(rng, LENGTH), 0.01, 0.04), 3e5, 50, 35)
    rows = scan(receiver(rng, LENGTH) + strong + arriving(fm(rng, LENGTH), 3.18e5, 200))
    assert_allclose(azimuths(rows), [50, 200], atol=1)


def test_a_transmitter_that_moves_from_stretch_to_stretch_is_one_row(monkeypatch):
    monkeypatch.setattr("sagedoa.scanning.stretches._RADIO_FRAMES", 64)
    rng = np.random.default_rng(1)
    parts = np.split(fm(rng, 3 << 15), 3)
    y = np.hstack([arriving(part, 1.5e5, 40 + 40 * k, -5) for k, part in enumerate(parts)])
    assert len(scan(y + receiver(rng, 3 << 15))) == 1


def test_noisy_channels_add_no_source_to_a_weak_signal():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        noise = receiver(rng, LENGTH) * np.c_[rng.permutation([1, 1, 1, 4, 6])]
        assert_allclose(azimuths(scan(noise + arriving(fm(rng, LENGTH), 3e5, 50, -14))), [50], atol=4)


def test_the_ragged_edges_of_a_wide_product_are_no_rows():
    rng = np.random.default_rng(2)
    y = arriving(narrowed(rng, LENGTH, 5e4), 1.3e5, 40, 35) + arriving(fm(rng, LENGTH, 2e4), -3.1e5, 140, 35)
    assert_allclose(azimuths(scan(y - 3e-6 * y * abs(y) ** 2 + receiver(rng, LENGTH))), [140, 40], atol=1)


def test_hard_clipping_leaves_only_the_transmitters_rows():
    rng = np.random.default_rng(3)
    y = arriving(fm(rng, LENGTH), 1e5, 40, 35) + arriving(narrowed(rng, LENGTH, 3e4), -3.1e5, 140, 30)
    y += receiver(rng, LENGTH)
    assert len(scan(y.real.clip(-60, 60) + 1j * y.imag.clip(-60, 60))) <= 2


def test_a_wide_burst_does_not_join_the_transmissions_that_it_crosses():
    rng = np.random.default_rng(4)
    y = receiver(rng, LENGTH) + arriving(keyed(narrowed(rng, LENGTH, 1.5e6), 0.03, 0.031), 0, 250, 10)
    y += arriving(keyed(fm(rng, LENGTH), 0.02, 0.038), 2e5, 50, 5)
    y += arriving(keyed(fm(rng, LENGTH), 0.022, 0.04), -2e5, 150, 5)
    assert_allclose(sorted(found.result.azimuth[0] for found in scan(y))[:2], [50, 150], atol=1)


@pytest.mark.parametrize("seed", [1, 3])
def test_a_burst_that_a_broadcast_partly_hides_has_a_row_of_its_own(seed):
    rng = np.random.default_rng(seed)
    y = receiver(rng, LENGTH) + arriving(narrowed(rng, LENGTH, rng.uniform(2e5, 9e5)), -4e5, 50, rng.uniform(0, 20))
    y += arriving(fm(rng, LENGTH, 3e4), 5e5, 150, 10)
    y += arriving(keyed(narrowed(rng, LENGTH, rng.uniform(8e5, 2e6)), 0.03, 0.032), 0, 250, rng.uniform(5, 20))
    assert_allclose([found.result.azimuth for found in scan(y)], [[50], [250], [150]], atol=1)


def test_claps_over_a_fan_are_rows_of_their_own():
    rng, time = np.random.default_rng(6), np.arange(64_000) / 16_000
    claps = 20 * rng.normal(size=64_000) * (abs(time % 2 - 1) < 0.02)
    sound = in_free_space(MICROPHONES, [40, 200], 20, np.array([rng.normal(size=64_000), claps]))
    rows = sd.scan(sound + 0.05 * rng.normal(size=sound.shape), MICROPHONES, sample_rate=16_000)
    assert sorted(found.start for found in rows) == pytest.approx([0, 1, 3], abs=0.05)


def test_the_echoes_of_speech_mostly_join_its_syllables():
    sound = in_room(MICROPHONES, 60, 20, 0.5, seconds=3, snr=30)  # of ten syllables
    assert len(list(sd.scan(sound, MICROPHONES, sample_rate=16_000))) <= 15


def test_a_wide_sounds_channels_are_weighed_by_their_noise_if_that_is_asked():
    rng, errors = np.random.default_rng(7), []
    for _ in range(6):
        burst = in_free_space(MICROPHONES, 70, 20, rng.normal(size=(1, 32_000)) * (np.arange(32_000) // 4000 == 3))
        sound = burst + np.c_[[0.05, 0.05, 0.6, 0.05, 0.6, 0.05]] * rng.normal(size=burst.shape)
        kinds = ("nonuniform", "uniform")
        rows = (next(sd.scan(sound, MICROPHONES, sample_rate=16_000, model="auto", noise=kind)) for kind in kinds)
        errors.append([abs(found.result.azimuth[0] - 70) for found in rows])
    weighed, plain = np.mean(errors, axis=0)
    assert weighed < 0.7 * plain
