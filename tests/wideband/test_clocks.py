import numpy as np
import pytest
import soundfile
from command_line import run
from numpy.testing import assert_allclose
from scenes import codes, warnings

import sagedoa as sd

RATE = 16_000
WOOD = sd.Array(np.random.default_rng(4).uniform([-40, -40, 0], [40, 40, 2], (8, 3)))


def song(place, late):
    rng, frequencies = np.random.default_rng(0), np.fft.rfftfreq(2 * RATE, 1 / RATE)
    spectrum = np.fft.rfft(np.pad(rng.normal(size=8000) * np.hanning(8000), (6000, 18_000))) * (
        abs(frequencies - 4000) < 2000
    )
    delays = np.linalg.norm(WOOD.positions - place, axis=1) / 343 + late
    return np.fft.irfft(spectrum * np.exp(-2j * np.pi * np.outer(delays, frequencies))) + 0.05 * rng.normal(
        size=(8, 2 * RATE)
    )


def placed(samples, array=WOOD):
    return sd.estimate_wideband(samples, array, sample_rate=RATE, distance=(0, 150))


def test_a_channel_that_is_late_is_named_with_the_amount():
    result = placed(song([5, -12, 1], 0.03 * (np.arange(8) == 2)))
    (note,) = (note for note in result.notes if note.code == "late_channel")
    assert note.message.startswith("Channel 2 (counting from 0) is 30 ms late.")
    assert_allclose(result.position[0, :2], [5, -12], atol=0.1)


def test_clocks_that_all_differ_widen_the_bars_until_they_are_calibrated(tmp_path):
    late = 0.03 * np.random.default_rng(1).normal(size=8)
    before = placed(song([5, -12, 1], late))
    bar = np.hypot(before.distance_std[0], before.distance[0] * np.radians(before.azimuth_std[0]))
    assert ("clocks" in warnings(before), np.hypot(*before.position[0, :2] - [5, -12]) < 2 * bar) == (True, True)

    soundfile.write(tmp_path / "clap.wav", song([-20, 10, 1.5], late).T / 10, RATE)
    np.savetxt(tmp_path / "wood.csv", WOOD.positions, delimiter=",", header="x,y,z")
    run(
        "calibrate",
        tmp_path / "clap.wav",
        "--array",
        tmp_path / "wood.csv",
        "--position=-20,10,1.5",
        "--out",
        tmp_path / "a.json",
    )
    after = placed(song([5, -12, 1], late), sd.read_array(tmp_path / "a.json"))
    assert_allclose(after.position[0, :2], [5, -12], atol=0.1)
    assert not codes(after) & {"clocks", "late_channel"}


def test_a_channel_that_missed_the_sound_is_refused():
    samples = song([0, 0, 0], 0)
    samples[5] = np.random.default_rng(9).normal(size=2 * RATE)
    with pytest.raises(sd.InputError, match="channel 5"):
        sd.calibrate(samples, WOOD, position=[0, 0, 0], sample_rate=RATE)
