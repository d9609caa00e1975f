"""Labels that last, blocks that overlap, and what a run adds up to."""

import gc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rooms import BOARD, RATE, babble, walking
from scenes import LINE, RING, codes, draw

import sagedoa as sd
from sagedoa.wideband.spectra.transform import Spectra


def labels_of(scenes, array=RING, **options):
    """Each scene lists the azimuths in one block."""
    blocks = (draw(array, one, 20 * (array is RING), seed=k) * bool(one) for k, one in enumerate(scenes))
    return [block.labels for block in sd.track(blocks, array, wavelength=1, **options)]


@pytest.mark.parametrize("array", [RING, LINE], ids=["two angles", "one"])
def test_a_source_returns_to_its_label_however_long_it_was_silent(array):
    scenes = [[60]] * 3 + [[]] * 3000 + [[110], [63]]
    assert labels_of(scenes, array)[-2:] == [(1,), (0,)]
    assert labels_of(scenes, array, memory=10)[-2:] == [(1,), (2,)]


def test_a_moving_source_is_looked_for_along_its_way_and_not_for_ever():
    walk = [[20 + 8 * k] for k in range(8)]
    assert labels_of([*walk, *[[]] * 8, [20 + 8 * 16 - 15]])[-1] == (0,)
    assert labels_of([*walk, *[[]] * 300, [250]])[-1] == (1,)


def test_one_echo_makes_no_label():
    blocks = [draw(LINE, 60, seed=k) for k in range(5)]
    blocks[2] = draw(LINE, [60, 130], coherent=True, powers=[1, 0.5], noise=0.01)
    tracked = list(sd.track(blocks, LINE, wavelength=1))
    assert [block.labels for block in tracked] == [(0,)] * 5
    assert "unconfirmed" in codes(tracked[2].result)


def test_a_meeting_ends_with_its_talkers():
    rng, who = np.random.default_rng(0), np.repeat([0, 1, 1, 2, 2, 2, 2, 2, 2, 0, 1], RATE)
    voices = (walking(lambda t, a=a: a + 0 * t, babble(rng, 11) * (who == k)) for k, a in enumerate([40, 160, 280]))
    blocks = sd.track(sum(voices) + 0.03 * rng.normal(size=(7, 11 * RATE)), BOARD, sample_rate=RATE, block=0.5)
    assert len(list(blocks)) == 22
    summary = [[one.azimuth, one.start, one.end, one.active] for one in blocks.sources]
    assert_allclose(summary, [[40, 0, 10, 2], [160, 1, 11, 3], [280, 3, 9, 6]], atol=0.6)


@pytest.mark.parametrize(("step", "starts"), [(2, [0, 2, 4, 6]), (7, [0, 7]), (4, [0, 4, 8])])
def test_steps_give_the_blocks_that_slices_would(step, starts):
    y = draw(LINE, 60, snapshots=1000)
    blocks = list(sd.track(y, LINE, wavelength=1, sample_rate=100, block=4, step=step))
    assert [block.time for block in blocks] == starts
    alone = [sd.estimate(y[:, 100 * start : 100 * start + 400], LINE, wavelength=1) for start in starts]
    assert_allclose([block.result.power for block in blocks], [result.power for result in alone])
    assert {block.labels for block in blocks} == {(0,)}
    assert blocks[0].span == ((1, 3) if step == 2 else (0, 4))


@pytest.mark.parametrize("model", ["deterministic", "stochastic"])
@pytest.mark.parametrize("noise", [0.1, 1, 9])
def test_coherence_is_the_waves_share_of_the_power(model, noise):
    y = draw(LINE, [60, 110], powers=0.5, noise=noise, snapshots=4000, draws=2)
    result = sd.estimate(y, LINE, wavelength=1, model=model)
    assert_allclose(result.coherence, 1 / (1 + noise), atol=0.02)
    assert sd.estimate(y[1], LINE, wavelength=1, model=model).coherence == pytest.approx(result[1].coherence)
    assert result.rows()[-1]["coherence"] == result.coherence[1]


def test_wideband_coherence_is_that_share_too():
    rng = np.random.default_rng(1)
    wave, noise = walking(lambda t: 70 + 0 * t, rng.normal(size=RATE)), rng.normal(size=(7, RATE))
    results = (sd.estimate_wideband(gain * wave + noise, BOARD, sample_rate=RATE) for gain in (0, 1, 3))
    assert_allclose([result.coherence for result in results], [0, 0.5, 0.9], atol=0.03)


def test_no_block_waits_for_the_garbage_collector():
    """It seldom runs in a command, so a cycle that held spectra would make memory grow with the recording."""
    rng = np.random.default_rng(2)
    sound = walking(lambda t: 70 + 0 * t, babble(rng, 2) * (np.arange(2 * RATE) < RATE / 2))
    sound += 0.03 * rng.normal(size=sound.shape)
    gc.collect()
    gc.disable()
    try:
        assert list(sd.track(sound, BOARD, sample_rate=RATE, block=0.5))
        assert list(sd.scan(sound, BOARD, sample_rate=RATE))
        assert not any(type(one) is Spectra for one in gc.get_objects())
    finally:
        gc.enable()
