import csv
import json

import numpy as np
import pytest
from command_line import refusal, run
from numpy.testing import assert_allclose
from radio import CARRIER, CHANNELS, RATE, RING, arriving, busy_band, fm, keyed, narrowed, noise, receiver
from rooms import in_free_space
from scenes import SHARED, apart, needs_shared, toward, warnings

import sagedoa as sd

LENGTH = 240_000
READING = "--array", "circular:5:0.25", "--frequency", CARRIER, "--sample-rate", RATE


def scan(y, **options):
    return sorted(
        sd.scan(y, RING, sample_rate=RATE, frequency=CARRIER, **options), key=lambda found: found.low + found.high
    )


def azimuths(rows):
    return [sorted(np.round(found.result.azimuth, 1)) for found in rows]


@pytest.mark.parametrize("seed", range(3))
def test_six_channels_and_a_burst(seed):
    rows = scan(busy_band(np.random.default_rng(seed)))
    offsets, truth = np.array(sorted([*CHANNELS, (450e3, 100, 0)])).T[:2]
    assert_allclose(azimuths(rows), truth[:, None], atol=2)
    assert all(found.low < CARRIER + offset < found.high for found, offset in zip(rows, offsets, strict=True))
    assert_allclose([rows[5].start, rows[5].end, rows[0].start, rows[0].end], [0.04, 0.041, 0, 0.1], atol=5e-4)
    assert_allclose(rows[0].result.power, 10, rtol=0.05)
    assert not any(warnings(found.result) for found in rows)


def test_empty_captures_give_no_rows():
    rng = np.random.default_rng(0)
    assert sum(bool(scan(receiver(rng, LENGTH // 2))) for _ in range(40)) <= 1


def test_a_strong_signals_image_clicks_and_leakage_are_no_signals():
    rng = np.random.default_rng(1)
    y = receiver(rng, LENGTH) + arriving(keyed(fm(rng, LENGTH), 0.02, 0.08), 300e3, 50, 35)
    y += arriving(fm(rng, LENGTH), 325e3, 200, -10)
    assert_allclose(azimuths(scan(y + 0.03 * (1 + noise(rng, 5, 1)) * y.conj())), [[50], [200]], atol=1)


def test_two_transmitters_on_the_tuned_channel_are_two_sources():
    rng = np.random.default_rng(2)
    y = receiver(rng, LENGTH) + arriving(fm(rng, LENGTH), 0, 50) + arriving(fm(rng, LENGTH), 0, 150, -3)
    assert_allclose(azimuths(scan(y)), [[50, 150]], atol=1)


def test_a_floor_that_slopes_and_differs_between_channels():
    rng, place = np.random.default_rng(3), np.fft.fftfreq(LENGTH)
    y = np.fft.ifft(np.fft.fft(receiver(rng, LENGTH)) * 10**place * (1.001 - (2 * place) ** 8)) * [
        [1],
        [2],
        [0.5],
        [1],
        [3],
    ]
    assert_allclose(azimuths(scan(y + arriving(fm(rng, LENGTH), -500e3, 50, -12))), [[50]], atol=1)


def test_a_wide_burst_across_wide_signals():
    rng = np.random.default_rng(4)
    y = receiver(rng, LENGTH) + arriving(narrowed(rng, LENGTH, 900e3), -400e3, 50, 3)
    y += arriving(fm(rng, LENGTH, 30e3), 500e3, 150, 10) + arriving(
        keyed(narrowed(rng, LENGTH, 2e6), 0.03, 0.032), 0, 250, 15
    )
    assert_allclose([found.result.azimuth[0] for found in scan(y)], [50, 250, 150], atol=1)


def test_a_transmission_across_many_stretches_is_one_row(monkeypatch):
    monkeypatch.setattr("sagedoa.scanning.stretches._RADIO_FRAMES", 64)
    rng = np.random.default_rng(5)
    y = receiver(rng, LENGTH) + arriving(keyed(fm(rng, LENGTH), 0.012, 0.087), -2e5, 230, -5)
    (found,) = scan(y)
    assert_allclose([found.start, found.end], [0.012, 0.087], atol=1e-3)
    assert len(scan(y, longest=0.025)) == 3


def test_sounds_at_their_own_wavelengths():
    rng, ring, time = np.random.default_rng(6), sd.Array.circular(6, 0.05), np.arange(64_000) / 16_000
    hum = np.sin(2 * np.pi * 1000 * time) + 0.5 * np.sin(2 * np.pi * 2000 * time)
    beep, clap = (
        np.sin(2 * np.pi * 2700 * time) * (abs(time - 1.5) < 0.5),
        rng.normal(size=64_000) * (abs(time - 3) < 0.02),
    )
    sound = in_free_space(ring, [40, 200, 300], 20, np.array([hum, beep, clap])) + 0.05 * rng.normal(size=(6, 64_000))
    rows = sorted(sd.scan(sound, ring, sample_rate=16_000), key=lambda found: found.start)
    assert_allclose(azimuths(rows), [[40], [200], [300]], atol=0.5)


@needs_shared
def test_a_fishs_knocks():
    files, options = sorted(SHARED.glob("hydrophones/channel*.wav")), ("--speed", 1484, "--band", "100:1000", "--json")
    lines = run("scan", *files, "--array", SHARED / "hydrophones/positions.csv", *options).stdout.splitlines()
    rows, centre = (
        list(map(json.loads, lines)),
        sd.read_array(SHARED / "hydrophones/positions.csv").positions.mean(axis=0),
    )
    found = 0
    for time, *place in np.loadtxt(SHARED / "hydrophones/knocks.csv", delimiter=",", skiprows=1):
        u = (place - centre) / np.linalg.norm(place - centre)
        near = [row for row in rows if time - 0.5 < row["start"] < time + 0.02 < row["end"] + 0.04 < time + 0.5]
        found += any(apart(toward(row["azimuth"], row["elevation"]), u) < 8 for row in near)
    assert found >= 11


def test_the_command(tmp_path):
    raw = busy_band(np.random.default_rng(7)).T.astype(np.complex64).tobytes()
    (tmp_path / "a.cf32").write_bytes(raw)
    table = run("scan", tmp_path / "a.cf32", *READING, "--plot", tmp_path / "a.png").stdout.splitlines()
    assert (len(table), "Azimuth" in table[0], (tmp_path / "a.png").stat().st_size > 10_000) == (8, True, True)
    run("scan", "-", "--sample-type", "cf32", *READING, "--heading", 90, "--out", tmp_path / "a.csv", stdin=raw)
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert_allclose(sorted(float(row["bearing"]) for row in rows), [15, 70, 130, 190, 250, 310, 350], atol=2)
    late = run("scan", tmp_path / "a.cf32", *READING, "--time", "30ms:", "--band", "434.2:434.5MHz", "--json").stdout
    assert json.loads(late)["start"] == pytest.approx(0.04, abs=1e-3)
    assert "carrier" in refusal("scan", tmp_path / "a.cf32", *READING[:2], *READING[4:])
