import numpy as np
import pytest
import sigmf
import soundfile
from command_line import refusal, run
from numpy.testing import assert_allclose
from radio import CARRIER, RING, arriving, fm, noise
from radio import RATE as RADIO_RATE
from rooms import RATE, auxiva, babble, in_free_space, separation_gain, talkers_in_room
from scenes import LINE, gaussian, response

import sagedoa as sd

BOARD = sd.Array.circular(4, 0.032)


def error_db(estimates, truths):
    return 10 * np.log10(np.sum(abs(estimates - truths) ** 2, axis=1) / np.sum(abs(truths) ** 2, axis=1))


@pytest.mark.parametrize("azimuths", [[40, 160], [40, 160, 270]])
def test_talkers_in_a_room(azimuths):
    sound, talkers = talkers_in_room(BOARD, azimuths, 15, 0.3, seconds=5, snr=30)
    signals = sd.separate(sound, BOARD, sd.estimate_wideband(sound, BOARD, sample_rate=RATE), sample_rate=RATE)
    assert signals.shape == talkers.shape
    assert separation_gain(signals, talkers, sound[0]) > max(
        5, separation_gain(auxiva(sound, len(azimuths)), talkers, sound[0])
    )


@pytest.mark.parametrize(("weaker", "error"), [(-3, 0.0), (-20, 0.05)])
def test_two_radio_signals_on_one_channel(weaker, error):
    rng = np.random.default_rng(0)
    gains = 1 + error * noise(rng, 5, 1)
    waves = gains * np.array(
        [arriving(fm(rng, 60_000, 20e3), 0, 50, 50), arriving(fm(rng, 60_000, 20e3), 0, 150, 50 + weaker)]
    )
    y = waves.sum(axis=0) + noise(rng, 5, 60_000)
    signals = sd.separate(y, RING, sd.estimate(y, RING, frequency=CARRIER), frequency=CARRIER, sample_rate=RADIO_RATE)
    assert (error_db(signals, waves[:, 0]) < -20).all()


@pytest.mark.parametrize("kind", ["calibrated", "measured"])
def test_other_responses(kind):
    rng, angles = np.random.default_rng(1), np.arange(20.0, 161, 2)
    gains = np.exp(2j * np.pi * rng.random(10)) * rng.uniform(0.5, 2, 10)
    array = sd.Array(LINE.positions, gains)
    array = array if kind == "calibrated" else sd.Array.measured(gains[:, None] * response(LINE, angles), angles)
    sent = np.c_[[20, 10]] * gaussian(rng, 2, 500)
    y = gains[:, None] * (response(LINE, [60, 100]) @ sent + 0.1 * gaussian(rng, 10, 500))
    signals = sd.separate(y, array, sd.estimate(y, array, wavelength=1), wavelength=1)
    assert (error_db(signals, gains[0] * sent) < -30).all()


def test_a_long_sound_is_written_a_stretch_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr("sagedoa.separating.separate._STRETCH_CELLS", 1)
    rng = np.random.default_rng(2)
    waves = np.array([in_free_space(BOARD, azimuth, 10, babble(rng, 12)[None]) for azimuth in (50, 200)]) / 20
    soundfile.write(tmp_path / "a.wav", (waves.sum(axis=0) + 1e-4 * rng.normal(size=waves[0].shape)).T, RATE, "FLOAT")
    said = run("separate", tmp_path / "a.wav", "--array", "circular:4:0.032", "--out", tmp_path / "out").stdout
    decibels = sorted(float(line.split()[-1]) for line in said.splitlines()[2:4])
    assert_allclose(decibels, np.sort(10 * np.log10(waves[:, 0].var(axis=1))), atol=1)
    files = sorted((tmp_path / "out").iterdir(), key=lambda file: file.name[-7:])
    assert [file.name[7:] for file in files] == ["_azimuth050.wav", "_azimuth200.wav"]
    assert (error_db(np.array([soundfile.read(file)[0] for file in files]), waves[:, 0]) < -15).all()


def test_radio_is_written_as_sigmf(tmp_path):
    rng = np.random.default_rng(3)
    wave = arriving(fm(rng, 5000), 1e5, 50, 40)
    np.save(tmp_path / "a.npy", wave + noise(rng, 5, 5000))
    options = "--array", "circular:5:0.25", "--frequency", CARRIER, "--sample-rate", RADIO_RATE, "--out", tmp_path
    run("separate", tmp_path / "a.npy", *options)
    recording = sigmf.fromfile(str(tmp_path / "source0_azimuth050.sigmf-meta"))
    recording.validate()
    assert recording.get_captures()[0]["core:frequency"] == CARRIER
    assert_allclose(recording.read_samples(), wave[0], atol=3)
    assert "save it to a file" in refusal("separate", "-", "--sample-type", "cu8", *options)


def test_bad_input_and_no_sources():
    y = gaussian(np.random.default_rng(4), 10, 100)
    result = sd.estimate(y, LINE, wavelength=1, sources=1)
    assert sd.separate(y, LINE, sd.estimate(y, LINE, wavelength=1), wavelength=1).shape == (0, 100)
    for samples, found, cause in (
        (y.T, result, "samples.T"),
        (y * np.nan, result, "NaN"),
        (y, [60], "Result"),
        (y.real, result, "sample rate"),
    ):
        with pytest.raises(sd.InputError, match=cause):
            sd.separate(samples, LINE, found, wavelength=1)
    with pytest.raises(sd.InputError, match="wavelength is missing"):
        sd.separate(y, LINE, result)
