"""Impulses, constants, and answers that would be empty for want of evidence."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import LINE, RING, SHARED, codes, draw, gaussian, needs_shared, response, warned, warnings

import sagedoa as sd


def sparks(rng, sensors, snapshots, is_shared):
    signature = gaussian(rng, sensors, 1) if is_shared else gaussian(rng, sensors, snapshots)
    return 30 * signature * gaussian(rng, snapshots) * (rng.random(snapshots) < 0.02)


@pytest.mark.parametrize("is_shared", [True, False])
def test_sparks_are_left_out(is_shared):
    rng = np.random.default_rng(0)
    y = draw(RING, 70, 20, powers=1, noise=1, snapshots=2000, draws=20)
    result = sd.estimate(y + [sparks(rng, 8, 2000, is_shared) for _ in y], RING, wavelength=1)
    calm = sd.estimate(y, RING, wavelength=1)
    assert_allclose(result.azimuth, calm.azimuth, atol=calm.azimuth_std.max())
    assert_allclose([result.power[:, 0], result.noise], [calm.power[:, 0], calm.noise], rtol=0.1)
    assert [len(note.problems) for note in result.notes if note.code == "impulses"] == [20]
    assert not warned(result).any()


def test_sparks_are_left_out_of_a_long_recording(tmp_path, monkeypatch):
    monkeypatch.setattr("sagedoa.io.recordings.recording._BLOCK_VALUES", 20_000)
    y = draw(LINE, 55, powers=1, noise=1, snapshots=10_000) + sparks(np.random.default_rng(1), 10, 10_000, True)
    np.save(tmp_path / "y.npy", y)
    whole, streamed = (sd.estimate(data, LINE, wavelength=1) for data in (y, sd.read(tmp_path / "y.npy", LINE)))
    assert "impulses" in codes(streamed)
    assert_allclose([*streamed.azimuth, *streamed.power], [*whole.azimuth, *whole.power], atol=0.01)


def test_a_pulsed_source_is_a_signal():
    rng = np.random.default_rng(2)
    pulses = 30 * response(RING, 200, 10) * gaussian(rng, 2000) * (np.arange(2000) % 50 == 0)
    result = sd.estimate(draw(RING, 70, 20, powers=1, noise=1, snapshots=2000) + pulses, RING, wavelength=1)
    assert_allclose(result.azimuth, [200, 70], atol=1)
    assert "impulses" not in codes(result)


def test_gaussian_snapshots_are_all_kept():
    result = sd.estimate(draw(LINE, 60, powers=100, snapshots=500, draws=2000), LINE, wavelength=1)
    assert "impulses" not in codes(result)


@pytest.mark.parametrize("sources", ["auto", 1])
def test_a_constant_that_could_be_a_tag_or_offsets_gives_its_direction_and_a_warning(sources):
    pair = sd.Array.linear(2, 0.5)
    y = response(pair, 70) * np.c_[[1, 0.3]] + 0.05 * gaussian(np.random.default_rng(3), 2, 200)
    result = sd.estimate(y, pair, wavelength=1, sources=sources)
    assert_allclose(result.azimuth, [70], atol=1)
    assert "dc_offset" in warnings(result)


@needs_shared
def test_every_take_of_a_real_tag_gives_one_source():
    takes = np.load(SHARED / "rfid/tag.npz")
    options = {"wavelength": float(takes["wavelength"]), "azimuth": tuple(takes["sector"])}
    pairs = zip(takes["snapshots"], takes["reads"], strict=True)
    results = [sd.estimate(y[:, :reads], sd.Array(takes["positions"]), **options) for y, reads in pairs]
    assert {result.count for result in results} == {1}
    assert np.median(np.abs([result.azimuth[0] for result in results] - takes["azimuth"])) < 3


def test_four_snapshots_beside_motors_give_a_direction_and_noise_is_never_passed_off_as_one():
    rng = np.random.default_rng(4)
    motors = gaussian(rng, 200, 8, 4) @ gaussian(rng, 200, 4, 4) / 2
    result = sd.estimate(motors + response(RING, 70, 20) * np.exp(1j * np.arange(4)), RING, wavelength=1)
    assert (result.count > 0).all()
    assert np.median(np.abs(result.azimuth[:, 0] - 70)) < 5
    assert warned(sd.estimate(gaussian(rng, 500, 8, 4), RING, wavelength=1)).mean() > 0.99


def test_one_problem_of_a_batch_has_its_own_messages():
    batch = np.array([draw(LINE, azimuth) for azimuth in (58, 80, 122)])
    options = {"wavelength": 1, "azimuth": (60, 120), "sources": 1}
    result = pickle.loads(pickle.dumps(sd.estimate(batch, LINE, **options)))
    for b, y in enumerate(batch):
        assert result[b].notes == sd.estimate(y, LINE, **options).notes
    assert "120.0°" in result[2].notes[0].message
