"""Signals that power alone does not show or part, and those that the receiver makes itself."""

import csv

import numpy as np
import pytest
from command_line import refusal, run
from numpy.testing import assert_allclose
from radio import CARRIER, RATE, RING, arriving, fm, keyed, narrowed, receiver
from scenes import codes

import sagedoa as sd

LENGTH = 120_000


def scan(y, **options):
    return sorted(sd.scan(y, RING, sample_rate=RATE, frequency=CARRIER, **options), key=lambda found: found.low)


def strongest(rows):
    return [found.result.azimuth[0] for found in rows]


@pytest.mark.parametrize("decibels", [-3, -12])
def test_a_broadcast_under_the_noise(decibels):
    rng = np.random.default_rng(0)
    (found,) = scan(receiver(rng, LENGTH) + arriving(narrowed(rng, LENGTH, 1.5e6), 0, 50, decibels - 2.04))
    assert_allclose([found.result.azimuth[0], found.snr], [50, decibels], atol=1)
    assert_allclose([found.low - CARRIER, found.high - CARRIER], [-7.5e5, 7.5e5], rtol=0.15)


@pytest.mark.parametrize("interval", [300, 1000])
def test_radar_pulses_in_every_frame(interval):
    rng = np.random.default_rng(1)
    pulses = narrowed(rng, LENGTH, 2e6) * (np.arange(LENGTH) % interval < 5)
    assert_allclose(strongest(scan(receiver(rng, LENGTH) + arriving(pulses, 0, 50, 10))), [50], atol=1)


@pytest.mark.parametrize("decibels", [7, -8])
def test_channels_that_touch(decibels):
    rng, truth = np.random.default_rng(2), [30, 200, 60, 300, 120, 150]
    channels = (
        arriving(narrowed(rng, LENGTH, 2e5), 2e5 * k - 5e5, azimuth, decibels) for k, azimuth in enumerate(truth)
    )
    rows = scan(receiver(rng, LENGTH) + sum(channels))
    assert_allclose([found.result.azimuth for found in rows], np.c_[truth], atol=1)
    assert_allclose([found.low - CARRIER for found in rows], 2e5 * np.arange(6) - 6e5, atol=8e3)


def test_a_late_echo_does_not_cut_a_signal_up():
    rng = np.random.default_rng(3)
    signal = narrowed(rng, LENGTH, 1e6)
    (found,) = scan(receiver(rng, LENGTH) + arriving(signal, 0, 50, 15) + arriving(np.roll(signal, 20), 0, 150, 13))
    assert_allclose(found.result.azimuth, [50, 150], atol=1)


def two_strong(rng, modulated=fm):
    return arriving(modulated(rng, LENGTH), 1.3e5, 40, 35) + arriving(modulated(rng, LENGTH), -3.1e5, 140, 35)


@pytest.mark.parametrize("modulated", [fm, lambda rng, length: narrowed(rng, length, 5e4)])
def test_intermodulation_is_no_transmitter(modulated):
    rng = np.random.default_rng(4)
    y = two_strong(rng, modulated)
    assert_allclose(strongest(scan(y - 1e-6 * y * abs(y) ** 2 + receiver(rng, LENGTH))), [140, 40], atol=1)


def test_a_real_transmitter_on_a_products_frequency_and_in_its_direction_is_kept():
    rng = np.random.default_rng(5)
    tower = [arriving(fm(rng, LENGTH), offset, 40, level) for offset, level in ((1e5, 30), (3e5, 30), (5e5, -5))]
    rows = scan(sum(tower) + receiver(rng, LENGTH))
    assert [found.emitters for found in rows] == [(0,)] * 3


@pytest.mark.parametrize(("limit", "third"), [(95, 5), (60, 20)])
def test_clipping_adds_no_rows_and_hides_no_plain_signal(limit, third):
    rng = np.random.default_rng(6)
    y = two_strong(rng) + arriving(fm(rng, LENGTH), 3.5e5, 250, third) + receiver(rng, LENGTH)
    rows = scan(y.real.clip(-limit, limit) + 1j * y.imag.clip(-limit, limit))
    assert_allclose(strongest(rows), [140, 40, 250], atol=2)
    assert all("clipped" in codes(found.result) for found in rows)


def hopper_and_carrier():
    rng = np.random.default_rng(7)
    hops = (arriving(keyed(fm(rng, LENGTH), 0.012 * k, 0.012 * k + 0.008), 2e5 * k + 1e5, 70, 5) for k in range(4))
    return receiver(rng, LENGTH) + sum(hops) + arriving(fm(rng, LENGTH), -5e5, 200, -15)


def test_a_threshold_keeps_the_strong_rows_and_a_label_joins_the_hops():
    rows, strong = scan(hopper_and_carrier()), scan(hopper_and_carrier(), threshold=15)
    assert (len(rows), len({found.emitters for found in rows})) == (5, 2)
    assert [found.snr for found in strong] == [found.snr for found in rows[1:]]


def test_the_estimators_options_reach_each_signal():
    rows = scan(hopper_and_carrier(), sources=2, model="stochastic", noise="nonuniform")
    assert {(found.result.count, found.result.noise.shape) for found in rows} == {(2, (5,))}
    for name, value in (("sources", 0), ("model", "best"), ("noise", "pink"), ("threshold", "high")):
        with pytest.raises(sd.InputError, match=name):
            sd.scan(hopper_and_carrier(), RING, sample_rate=RATE, frequency=CARRIER, **{name: value})


def test_the_command_ends_with_its_emitters(tmp_path):
    np.save(tmp_path / "a.npy", hopper_and_carrier())
    reading = "scan", tmp_path / "a.npy", "--array", "circular:5:0.25", "--frequency", CARRIER, "--sample-rate", RATE
    summary = run(*reading, "--out", tmp_path / "a.csv").stderr.splitlines()[-2:]
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert (list(rows[0])[-3:-1], [line.split()[-2] for line in summary]) == (["snr", "emitter"], ["4", "1"])
    assert "above the threshold" in run(*reading, "--threshold", 60).stderr
    assert "sources" in refusal(*reading, "--sources", "many")


@pytest.mark.parametrize("level", [1, 30])
def test_neighbouring_channels_from_one_direction_stay_apart(level):
    rng, rate, length = np.random.default_rng(0), 2.4e6, 120_000
    ring, offsets = sd.Array.circular(5, 0.25), 1e5 + 25e3 * np.arange(3)
    voices = np.fft.irfft(np.fft.rfft(rng.normal(size=(3, length))) * (np.fft.rfftfreq(length, 1 / rate) < 3000))
    channels = np.exp(2j * np.pi * np.cumsum(offsets[:, None] + 1500 * voices / voices.std(), axis=1) / rate)
    samples = level * ring.steering([40], [0], wavelength=0.69) * ([1, 0.5, 1] @ channels)
    samples += rng.normal(size=(5, length, 2)).view(complex)[..., 0]
    found = list(sd.scan(samples, ring, sample_rate=rate, frequency=434e6, elevation=0))
    assert [(one.low + one.high) / 2 - 434e6 for one in found] == pytest.approx(offsets, abs=2500)
