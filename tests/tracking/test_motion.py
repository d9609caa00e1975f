"""Sources that move, heard with their true delays."""

import csv
import dataclasses

import numpy as np
import pytest
import soundfile
from command_line import run
from numpy.testing import assert_allclose
from rooms import BOARD, RATE, babble, walking
from scenes import LINE, RING, SHARED, codes, draw, gaussian, needs_shared, response, toward

import sagedoa as sd
from sagedoa.geometry.angles import signed
from sagedoa.studies.tutorial_files import write_tutorial_files
from sagedoa.tracking.blocks import given_blocks
from sagedoa.tracking.estimator import Estimator
from sagedoa.tracking.motion import Measurement, Motion
from sagedoa.tracking.receiver import Receiver
from sagedoa.tracking.summary import Summaries
from sagedoa.tracking.track import follow
from sagedoa.tracking.tracker import Tracker
from sagedoa.wideband.spectra.opening import Setting


def tracked(sound, seconds):
    noisy = sound + 0.03 * np.random.default_rng(0).normal(size=sound.shape)
    return list(sd.track(noisy, BOARD, sample_rate=RATE, block=seconds))


def labels(blocks):
    return {label for block in blocks for label in block.labels}


@pytest.mark.parametrize("seconds", [0.5, 2])
def test_a_walking_talker_is_one_source_at_each_blocks_middle(seconds):
    blocks = tracked(walking(lambda t: 300 + 29 * t, babble(np.random.default_rng(1), 6)), seconds)
    errors = np.array([signed(one.result.azimuth[0] - 300 - 29 * (one.time + seconds / 2)) for one in blocks])
    assert labels(blocks) == {0}
    assert np.median(np.abs(errors)) < 1.5
    assert np.mean(np.abs(errors) < [2 * one.result.azimuth_std[0] for one in blocks]) >= 0.8
    assert np.nanmedian([one.azimuth_rate[0] for one in blocks]) == pytest.approx(29, abs=3)


def test_a_passing_car():
    def azimuth(t):
        return np.degrees(np.arctan2(8, 14 * (t - 2)))

    blocks = tracked(walking(azimuth, np.random.default_rng(2).normal(size=4 * RATE)), 0.5)
    assert [one.labels for one in blocks] == [(0,)] * 8
    assert_allclose([one.result.azimuth[0] for one in blocks], azimuth(np.arange(8) / 2 + 0.25), atol=2)
    assert "moving" in codes(blocks[3].result)


def test_two_talkers_who_cross_keep_their_labels():
    rng = np.random.default_rng(3)
    blocks = tracked(sum(walking(lambda t, way=way: 90 + way * 12 * (t - 4), babble(rng, 8)) for way in (1, -1)), 0.5)
    apart = [one for one in blocks if abs(one.time - 3.75) > 1.5]
    sides = {
        (label, (azimuth > 90) == (one.time > 4))
        for one in apart
        for label, azimuth in zip(one.labels, one.result.azimuth, strict=True)
    }
    assert len(sides) == len(labels(blocks)) == 2


def test_talkers_who_take_turns_within_a_block_are_two():
    rng, is_first = np.random.default_rng(4), np.arange(4 * RATE) % (2 * RATE) < RATE
    sound = walking(lambda t: 60 + 0 * t, babble(rng, 4) * is_first) + walking(
        lambda t: 90 + 0 * t, babble(rng, 4) * ~is_first
    )
    assert_allclose([sorted(one.result.azimuth) for one in tracked(sound, 2)], [[60, 90]] * 2, atol=2)


def test_a_receiver_that_turns_a_corner_and_a_gate_that_is_given():
    truth = 100 - 15 * np.clip(np.arange(14) - 3, 0, 6)
    blocks = [draw(RING, azimuth, 20, seed=k) for k, azimuth in enumerate(truth)]
    followed = list(sd.track(blocks, RING, wavelength=1))
    assert labels(followed) == {0}
    assert_allclose([followed[k].azimuth_rate[0] for k in (2, 7, 13)], [0, -15, 0], atol=1)
    assert len(labels(sd.track(blocks, RING, wavelength=1, gate=10))) == 7


@pytest.mark.parametrize("size", [10, 1])
def test_a_strong_radio_source_that_moves_within_a_block(size):
    rng, azimuth = np.random.default_rng(5), 50 + 4 * (np.arange(6000) + 0.5) / 600
    y = 30 * response(LINE, azimuth) * gaussian(rng, 6000) + gaussian(rng, 10, 6000)
    blocks = list(sd.track(y, LINE, wavelength=1, sample_rate=600, block=size / 2))
    assert labels(blocks) == {0}
    assert_allclose(
        [one.result.azimuth for one in blocks], [[50 + 4 * (one.time + size / 4)] for one in blocks], atol=0.3
    )


def test_a_strong_newcomer_is_labelled_at_once_and_one_beside_a_known_source_when_heard_again():
    scenes = [[60], [60, 120], [60, 120, 67], [60, 120, 67]]
    blocks = list(sd.track((draw(LINE, one, seed=k) for k, one in enumerate(scenes)), LINE, wavelength=1))
    assert [len(one.labels) for one in blocks] == [1, 2, 2, 3]
    assert [one.result.count for one in blocks] == [1, 2, 2, 3]
    assert "unconfirmed" in codes(blocks[2].result)


def test_the_filter_agrees_with_a_line_through_its_measurements_across_the_zenith():
    rng, times = np.random.default_rng(6), np.arange(12.0)
    heights = 70 + 4 * times + 0.3 * rng.normal(size=12)
    seen = [
        Measurement.of((180.0 * (h > 90), 90 - abs(90 - h)), (0.3, 0.3), t, 0)
        for h, t in zip(heights, times, strict=True)
    ]
    motion = Motion.start(seen[0])
    for one in seen[1:]:
        motion = motion.updated(one)
    assert_allclose(motion.predicted(14).direction, toward(0, np.polyval(np.polyfit(times, heights, 1), 14)), atol=0.03)


def test_a_short_last_block_is_passed_over(tmp_path):
    sound = walking(lambda t: 60 + 0 * t, np.random.default_rng(7).normal(size=RATE + 60))
    soundfile.write(tmp_path / "a.wav", sound.T / 10, RATE)
    sd.write_array(BOARD, tmp_path / "a.json")
    said = run(
        "track", tmp_path / "a.wav", "--array", tmp_path / "a.json", "--band", "100:300", "--out", tmp_path / "a.csv"
    )
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert ([row["time"] for row in rows], list(rows[0])[-3:-1]) == (
        ["0.0", "0.5"],
        ["azimuth_rate", "azimuth_rate_std"],
    )
    assert "too_short" in said.stderr


@needs_shared
def test_real_talkers_get_one_label_each():
    array = sd.read_array(SHARED / "respeaker/positions.csv")
    files = sorted(SHARED.glob("respeaker/*.wav"))
    assert [len(labels(sd.track(sd.read(file), array))) for file in files] == [1] * 4 + [2] * 4 + [3] * 4


def test_a_walker_who_pauses_keeps_the_blocks_power_and_gets_no_warning(tmp_path):
    write_tutorial_files(tmp_path, 0)
    blocks = list(sd.track(sd.read(tmp_path / "walk.wav"), sd.Array.circular(6, 0.05)))
    powers = np.array([block.result.power for block in blocks])  # of two talkers who are equally loud
    assert powers.max() < 3 * powers.min()
    assert [note for block in blocks for note in block.result.notes if note.warning] == []


def test_a_blend_between_two_known_talkers_is_not_taken_for_a_sweep():
    def stand_in(*azimuths):
        found = sd.estimate(
            sd.simulate(RING, azimuths, wavelength=1, seed=0), RING, wavelength=1, elevation=0, sources=len(azimuths)
        )
        return dataclasses.replace(found, azimuth=np.array(azimuths, float), azimuth_std=np.full(len(azimuths), 0.5))

    wholes = iter([stand_in(70, 110), stand_in(70, 110), stand_in(110, 92, 70)])
    estimator = Estimator(RING, Setting(RATE), True, None, "auto", None, "uniform")
    # In the last block's parts, one peak slides from the talker at 110° to the blend.
    estimator.part = lambda part, count: stand_in(*[110 - 22 * (part.start - 2), 70][:count])
    fitted = zip(given_blocks(np.ones((3, 5, 600))), wholes, strict=True)
    *_, last = follow(fitted, estimator, Tracker(None, 5, needs_evidence=True), Summaries(), Receiver(None, None, None))
    assert dict(zip(last.labels, last.result.azimuth, strict=True)) == {0: 70, 1: 110}


def taking_turns(azimuths, turns):
    """Each turn is a second long."""
    rng, who = np.random.default_rng(5), np.repeat(turns, RATE)
    voices = (walking(lambda t, a=a: a + 0 * t, babble(rng, len(turns)) * (who == k)) for k, a in enumerate(azimuths))
    blocks = tracked(sum(voices), 0.5)
    return {
        (label, round(azimuth)) for one in blocks for label, azimuth in zip(one.labels, one.result.azimuth, strict=True)
    }


def test_a_talker_who_takes_over_close_by_is_no_sharp_turn():
    assert taking_turns([60, 82], [0, 1, 0]) == {(0, 60), (1, 82)}


def test_a_talker_who_speaks_alone_between_two_others_is_no_blend():
    assert taking_turns([60, 115, 88], [0, 1, 2]) == {(0, 60), (1, 115), (2, 88)}


def test_a_talker_who_sets_off_keeps_the_label():
    sound = walking(lambda t: 40 + 36 * np.maximum(t - 1.25, 0), babble(np.random.default_rng(6), 3))
    assert labels(tracked(sound, 0.5)) == {0}
