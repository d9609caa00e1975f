"""Each rule alone, against a naive formula or its stated false-alarm rate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import gaussian

from sagedoa.channels import screen
from sagedoa.channels.bursts import has_shared_burst
from sagedoa.channels.clipping import clipped_channels
from sagedoa.channels.outlier import odd_one_out


@pytest.mark.parametrize("gain", [1.5, 1.9, 2.2, 250])
def test_levels_are_evened_once_they_alone_spoil_a_plane_wave(gain):
    amplitudes = np.array([1, 1, gain, 1, 1, 1])
    cosine = amplitudes @ np.ones(6) / np.linalg.norm(amplitudes) / np.linalg.norm(np.ones(6))
    factors = screen.evening_factors(amplitudes**2)
    assert (factors is not None) == (1 - cosine**2 > 0.1)
    if factors is not None:
        assert_allclose(factors * amplitudes, 1)
        assert screen.furthest_from_the_rest(factors) == [2]


def test_silent_and_copied_channels():
    y = gaussian(np.random.default_rng(0), 5, 200) * np.c_[[1, 0.01, 1, 0.1, 1]]
    assert screen.copied_pair(y @ y.conj().T) == (0, 0)
    y[4] = 2j * y[2]
    assert screen.copied_pair(y @ y.conj().T) == (2, 4)
    assert [screen.is_silent(np.sum(np.abs(y) ** 2, axis=1), n) for n in range(5)] == [False, True, False, False, False]


def test_a_channel_hears_only_noise_where_it_is_at_chance_and_the_others_are_not():
    assert screen.hear_only_noise(np.array([0.9, 0.05, 0.8, 0.4]), 0.05).tolist() == [False, True, False, False]
    assert not screen.hear_only_noise(np.array([0.1, 0.01, 0.12, 0.1]), 0.05).any()


def leave_each_out(design, phases):
    def left(used):
        return np.linalg.lstsq(design[used], phases[used])[1].sum() / used.sum()

    channels = np.arange(len(phases))
    return left(channels >= 0), np.array([left(channels != n) for n in channels])


@pytest.mark.parametrize("sensors", [5, 6, 12])
def test_the_odd_one_out_is_found_and_seldom_invented(sensors):
    rng, invented, found = np.random.default_rng(0), [], []
    for _ in range(400):
        design = np.column_stack([np.ones(sensors), rng.normal(size=(sensors, 2))])
        invented.append(odd_one_out(*leave_each_out(design, 0.4 * rng.normal(size=sensors)), sensors - 4))
        late = 1e-3 * rng.normal(size=sensors) + 2 * np.eye(sensors)[3]
        found.append(odd_one_out(*leave_each_out(design, late), sensors - 4))
    assert np.mean([channel is not None for channel in invented]) < 0.06
    assert found.count(3) > 200
    assert sum(channel not in (3, None) for channel in found) <= 2


def test_a_burst_must_be_shared():
    power = np.abs(gaussian(np.random.default_rng(0), 1000, 4, 300)) ** 2
    assert has_shared_burst(power, 0.01).mean() < 0.01
    power[:, 0, 100] += 1000
    assert has_shared_burst(power, 0.01).mean() < 0.02
    power[:, 1, 100] += 50
    assert has_shared_burst(power, 0.01).all()


def test_only_the_channels_that_clip_are_named():
    samples = np.random.default_rng(0).normal(size=(4, 5000))
    samples[1], samples[3] = np.minimum(samples[1], 2.5), np.maximum(samples[3], -2)
    assert clipped_channels(samples) == clipped_channels((1000 * samples).astype(np.int16)) == {1, 3}
