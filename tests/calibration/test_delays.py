"""Receivers whose channels start out of step."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from command_line import run
from numpy.testing import assert_allclose
from radio import CARRIER, CHANNELS, RATE, RING, arriving, busy_band, fm, narrowed, noise
from rooms import babble, in_free_space
from scenes import warnings

import sagedoa as sd
from sagedoa.geometry.array import traits_of
from sagedoa.samples.alignment import in_step


def late(samples, lags):
    spectra = np.fft.fft(samples) * np.exp(-2j * np.pi * np.outer(lags, np.fft.fftfreq(samples.shape[-1])))
    return np.fft.ifft(spectra) if np.iscomplexobj(samples) else np.fft.ifft(spectra).real


def calibrated(most, seed=0, pilot=noise):
    rng = np.random.default_rng(seed)
    lags, gains = rng.uniform(-most, most, 5), np.exp(2j * np.pi * rng.random((5, 1))) * rng.uniform(0.8, 1.2, (5, 1))
    recording = gains * late(10 * pilot(rng, 60_000) + noise(rng, 5, 60_000), lags)
    array = sd.calibrate(recording, RING, None, frequency=CARRIER, sample_rate=RATE)
    return array, lags - lags[0], lambda y: gains * late(y, lags)


@pytest.mark.parametrize("most", [0.4, 25, 6000])
def test_a_splitter_shows_whole_and_fractional_delays(most):
    array, lags, _ = calibrated(most)
    assert_allclose(traits_of(array).delays * RATE, lags, atol=0.01)


def test_a_busy_band_is_scanned_after_one_splitter_recording():
    array, _, receive = calibrated(50)
    rows = sd.scan(receive(busy_band(np.random.default_rng(1))), array, sample_rate=RATE, frequency=CARRIER)
    assert_allclose(
        sorted(found.result.azimuth[0] for found in rows), sorted([100, *(one[1] for one in CHANNELS)]), atol=1
    )


def test_every_estimator_applies_the_delays():
    rng, (array, _, receive) = np.random.default_rng(2), calibrated(3000)
    wave = arriving(narrowed(rng, 40_000, 2e6), 0, 70, 30)
    y, options = receive(wave + noise(rng, 5, 40_000)), {"frequency": CARRIER, "sample_rate": RATE}
    results = [sd.estimate(y, array, frequency=CARRIER), sd.estimate_wideband(y, array, **options)]
    results += [block.result for block in sd.track(y, array, block=0.005, **options)]
    assert_allclose([result.azimuth for result in results], 70, atol=0.3)
    assert not any(map(warnings, results))
    (signal,) = sd.separate(y, array, results[0], **options)
    assert np.std((signal - receive(wave)[0])[6000:-6000]) < 0.05 * np.std(signal)
    assert_allclose(
        sd.estimate(
            sd.simulate(array, 70, 20, frequency=CARRIER, snapshots=20_000, seed=0), array, frequency=CARRIER
        ).azimuth,
        70,
        atol=0.3,
    )
    for data, cause in ((sd.Covariance(np.eye(5), 9), "covariance cannot undo"), (y[:, :100], "out of step")):
        with pytest.raises(sd.InputError, match=cause):
            sd.estimate(data, array, frequency=CARRIER)


@pytest.mark.parametrize("pilot", [lambda _, length: np.exp(0.3j * np.arange(length)), fm, noise])
def test_channels_in_step_get_no_delays(pilot):
    assert traits_of(calibrated(0, pilot=pilot)[0]).delays is None


def test_blocks_of_any_size_are_aligned_alike():
    y, lags = noise(np.random.default_rng(3), 3, 900), np.array([0, 130.3, -20])
    whole = np.hstack(list(in_step([y], lags)))
    assert_allclose(np.hstack(list(in_step(np.array_split(y, 37, axis=1), lags))), whole, atol=1e-12)
    assert_allclose(whole[[0, 2]], [y[0, 20:770], y[2, :750]])


def test_sound_from_a_known_direction_on_the_command_line(tmp_path):
    rng, ring, lags = np.random.default_rng(4), sd.Array.circular(6, 0.05), [0, 0, 12.4, 12.4, -300, -300]
    for name, azimuth in (("pilot", 30), ("talk", 200)):
        sound = np.c_[[1, 2, 1, -1, 1, 0.5]] * late(in_free_space(ring, azimuth, 0, babble(rng, 3)[None]), lags)
        soundfile.write(tmp_path / f"{name}.wav", (sound + 0.02 * rng.normal(size=sound.shape)).T / 30, 16_000, "FLOAT")
    options = "--array", "circular:6:0.05", "--azimuth", 30, "--band", "300:6000", "--out", tmp_path / "a.json"
    assert "Delay (samples)" in run("calibrate", tmp_path / "pilot.wav", *options).stdout
    array = sd.read_array(tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text())["version"] == 3
    assert_allclose(traits_of(array).delays * 16_000, lags, atol=0.03)
    assert_allclose(array.gains / array.gains[0], [1, 2, 1, -1, 1, 0.5], atol=0.02)
    assert_allclose(sd.estimate_wideband(sd.read(tmp_path / "talk.wav", array)).azimuth, [200], atol=0.5)


def test_a_stored_array_of_version_3_opens_whole(tmp_path):
    array = sd.read_array(Path(__file__).parents[1] / "stored/array-3.json")
    assert_allclose(traits_of(array).delays * traits_of(array).sample_rate, [0, 2.5])
    assert_allclose(array.gains, [1, -1j])
    sd.write_array(array, tmp_path / "again.json")
    assert sd.read_array(tmp_path / "again.json") == array


def test_without_a_sample_rate_a_late_channel_is_told_of_it():
    rng = np.random.default_rng(4)
    recording = late(10 * noise(rng, 60_000) + noise(rng, 5, 60_000), [0, 0, 30, 0, 0])
    with pytest.raises(sd.InputError, match=r"channel 2 .* out of step, give sample_rate"):
        sd.calibrate(recording, RING, None, frequency=CARRIER)
