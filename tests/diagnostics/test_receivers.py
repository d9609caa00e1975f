"""Default options on receivers with ordinary flaws."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import LINE, MODELS, RING, SOLID, codes, draw, gaussian, misses, response, warned, warnings
from scipy.signal import lfilter

import sagedoa as sd

FIVE, PANEL = sd.Array.circular(5, 0.4), sd.Array.rectangular(4, 4, 0.4)
ARRAYS = {"line": LINE, "ring": RING, "panel": PANEL}


def directions(array, count):
    if array is LINE:
        return np.array([55, 90, 125])[:count], np.zeros(count)
    return np.array([50, 170, 280])[:count], np.array([35, 50, 42])[:count]


def flawed(array, count, error, *, powers=10, snapshots=200, draws=300, coherent=False):
    rng, scene = np.random.default_rng(count), {"snapshots": snapshots, "draws": draws, "coherent": coherent}
    waves = draw(array, *directions(array, count), powers=powers, noise=0, **scene)
    return (1 + error * gaussian(rng, draws, len(array), 1)) * waves + gaussian(rng, *waves.shape)


def cover(result, azimuth):
    order = np.argsort(result.azimuth, axis=1)[:, : len(azimuth)]
    found, bars = (np.take_along_axis(values, order, 1) for values in (result.azimuth, result.azimuth_std))
    return np.mean(np.abs(found - azimuth) < 1.96 * bars)


def estimate(y, array, **options):
    return sd.estimate(y, array, wavelength=1, **options)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("error", [0.03, 0.15])
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("kind", ARRAYS)
def test_bars_and_count_hold_with_channel_errors(kind, count, error, model):
    result = estimate(flawed(ARRAYS[kind], count, error, draws=600), ARRAYS[kind], model=model)
    assert np.mean(result.count == count) > 0.97
    assert 0.9 < cover(result, directions(ARRAYS[kind], count)[0]) < 0.98
    assert warned(result).mean() < 0.1


@pytest.mark.parametrize("method", ["em", "sage"])
def test_the_named_methods_bars_hold_too(method):
    result = estimate(flawed(LINE, 2, 0.1), LINE, method=method, start=sd.Start([56, 91]))
    assert 0.9 < cover(result, [55, 90]) < 0.98


@pytest.mark.parametrize("options", [{}, {"sources": 2}, {"model": "stochastic"}])
def test_a_strong_sources_errors_do_not_bury_a_weak_one(options):
    result = estimate(flawed(LINE, 2, 0.1, powers=[1e4, 3], draws=100), LINE, **options)
    assert (result.count == 2).all()
    assert np.abs(result.azimuth - [55, 90]).max() < 3
    assert (result.echo_of == -1).all()
    assert "not_significant" not in codes(result)


def test_bars_on_clean_data_are_those_of_the_bound():
    result = estimate(flawed(LINE, 1, 0), LINE)
    assert_allclose(
        np.median(result.azimuth_std), sd.crb(LINE, 55, wavelength=1, powers=10, snapshots=200).azimuth_std, 0.02
    )


@pytest.mark.parametrize("array", [LINE, FIVE], ids=["line", "five"])
@pytest.mark.parametrize("count", [0, 1])
def test_unequal_gains_make_no_source_and_no_warning(array, count):
    noise = 10 ** np.random.default_rng(0).uniform(-0.3, 0.3, len(array))
    result = estimate(draw(array, *directions(array, count), noise=noise, snapshots=5000, draws=100), array)
    assert (result.count == count).all()
    assert not warned(result).any()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("array", [FIVE, LINE, PANEL])
def test_unequal_noise_does_not_pass_for_a_weak_sources_errors(array, model):
    noise = 10 ** np.linspace(-0.25, 0.25, len(array))
    uneven, even = (
        estimate(
            draw(array, *directions(array, 1), powers=0.1, noise=level, snapshots=4000, draws=100), array, model=model
        )
        for level in (noise, noise.mean())
    )
    assert np.mean((uneven.count == 1) & ~warned(uneven)) > 0.95
    assert "unequal_noise" in codes(uneven) - codes(even)
    assert cover(uneven, directions(array, 1)[0]) > 0.88
    assert np.median(uneven.azimuth_std[:, 0]) < 1.6 * np.median(even.azimuth_std[:, 0])
    assert_allclose(uneven.noise.mean(), even.noise.mean(), rtol=0.01)


def test_channels_so_noisy_that_they_hide_sources_are_warned_of():
    y = draw(LINE, 55, powers=0.2, noise=np.where(np.arange(10) < 3, 30, 1), snapshots=4000)
    assert warnings(estimate(y, LINE)) == {"unequal_noise"}
    assert not warnings(estimate(y, LINE, noise="nonuniform"))


FILTERS = {"average": (np.ones(8), [1]), "pole": ([1], [1, -0.85]), "off centre": ([1], [1, -0.8j])}


@pytest.mark.parametrize("name", FILTERS)
def test_filtered_noise_makes_no_source_and_widens_the_bars(name):
    idle, busy = (lfilter(*FILTERS[name], draw(LINE, a, noise=1, snapshots=1000, draws=300)) for a in ([], 55))
    assert np.mean(estimate(idle, LINE).count > 0) < 0.02
    assert 0.91 < cover(estimate(busy, LINE), [55]) < 0.99


def test_a_steady_tone_in_white_noise_keeps_all_of_its_snapshots():
    y = response(LINE, 55) * np.exp(0.3j * np.arange(1000)) + draw(LINE, [], noise=1, snapshots=1000, draws=100)
    bound = sd.crb(LINE, 55, wavelength=1, snapshots=1000).azimuth_std
    assert_allclose(np.median(estimate(y, LINE).azimuth_std), bound, rtol=0.05)


@pytest.mark.parametrize("kind", ARRAYS)
def test_an_echo_is_marked(kind):
    array = ARRAYS[kind]
    result = estimate(flawed(array, 2, 0.03, powers=[10, 3], coherent=True, draws=100), array)
    assert np.mean(result.count == 2) > 0.97
    assert (result.echo_of[result.count == 2, :2] == [-1, 0]).all()
    assert (estimate(flawed(array, 2, 0.03, draws=100), array).echo_of == -1).all()


def test_one_snapshot_shows_no_echoes():
    assert estimate(draw(LINE, [60, 100], snapshots=1), LINE, sources=2).echo_of.tolist() == [-1, -1]


def test_echoes_from_all_around_are_not_counted_as_sources():
    rng, array = np.random.default_rng(0), sd.Array.rectangular(4, 4, 0.3)
    around = rng.uniform(0, 360, 60), np.degrees(np.arcsin(rng.random(60)))
    result = estimate(
        draw(array, 50, 40, snapshots=300) + draw(array, *around, powers=0.01, snapshots=300, seed=1), array
    )
    assert result.count == 1
    assert misses(result, 50, 40) < 2 * np.hypot(result.azimuth_std, result.elevation_std)
    assert ("echoes" in codes(result), warnings(result)) == (True, set())


def test_paths_that_few_sensors_cannot_settle_are_ambiguous():
    y = flawed(FIVE, 3, 0.03, coherent=True, draws=30)
    assert warned(estimate(y, FIVE, sources=3)).mean() > 0.9
    assert "ambiguous" in codes(estimate(y, FIVE, sources=3))


@pytest.mark.parametrize("array", [LINE, SOLID], ids=["line", "solid"])
def test_dc_offsets_are_taken_out_and_a_constant_wave_is_not(array):
    rng = np.random.default_rng(0)
    y, offsets = draw(array, 55, snapshots=500), 2 * gaussian(rng, len(array), 1)
    result = estimate(y + offsets, array, signals=True)
    assert (result.count, "dc_offset" in codes(result), warnings(result)) == (1, True, set())
    assert_allclose([*result.azimuth, *result.power], [55, np.mean(np.abs(result.signals) ** 2)], atol=0.1)
    steady = estimate(y + (1 + 0.1 * gaussian(rng, len(array), 1)) * response(array, 110), array)
    assert (steady.count, "dc_offset" in codes(steady)) == (2, False)
    idle = estimate(draw(array, [], snapshots=500) + offsets, array)
    assert (idle.count, warnings(idle)) == (0, {"dc_offset"})
    common = estimate(y + 0.5, array)  # which a line takes for a wave at broadside
    assert ("dc_offset" in codes(common), "dc_offset" in warnings(common)) == (True, array is LINE)


def test_a_long_recording_is_cleaned_as_a_short_one_is(tmp_path, monkeypatch):
    monkeypatch.setattr("sagedoa.io.recordings.recording._BLOCK_VALUES", 20_000)
    y = lfilter(np.ones(8), [1], draw(LINE, 55, powers=100, noise=1, snapshots=10_000))
    y += 0.03 * y.conj() + 5 * gaussian(np.random.default_rng(0), 10, 1)
    np.save(tmp_path / "y.npy", y)
    whole, streamed = estimate(y, LINE), estimate(sd.read(tmp_path / "y.npy", LINE), LINE)
    assert codes(whole) == codes(streamed) == {"dc_offset", "iq_image", "mirror"}
    assert_allclose(streamed.azimuth_std, whole.azimuth_std, rtol=0.25)


@pytest.mark.parametrize("same_on_all_channels", [True, False])
def test_an_iq_image_is_no_source_but_a_faint_source_in_its_place_is(same_on_all_channels):
    y = draw(LINE, 60, powers=100, snapshots=500)
    image = 0.04 * (1 if same_on_all_channels else gaussian(np.random.default_rng(0), 10, 1)) * y.conj()
    result = estimate(y + image, LINE)
    assert (result.count, "iq_image" in codes(result), warnings(result)) == (1, True, set())
    both = y + draw(LINE, 120, powers=0.16, snapshots=500, seed=1)
    assert (estimate(both, LINE).count, "iq_image" in codes(estimate(both, LINE))) == (2, False)
    assert "iq_image" in warnings(estimate(sd.Covariance(both @ both.conj().T, 500), LINE))


@pytest.mark.parametrize("array", [sd.Array.linear(4, 0.5), LINE, RING, FIVE], ids=["four", "line", "ring", "five"])
def test_wrong_wiring_is_named(array):
    y, order = draw(array, 65, 30 * (array in (RING, FIVE)), snapshots=500), np.arange(len(array))
    order[[1, 3]] = 3, 1
    for wrong, words in (
        (y[order], "channels 1 and 3 swapped"),
        (y * np.where(order == 2, -1, 1)[:, None], "channel 2 reversed"),
    ):
        note = next(note for note in estimate(wrong, array).notes if note.code == "wiring")
        assert note.warning
        assert f"{words}" in note.message
        assert any(abs(float(angle) - 65) < 0.2 for angle in re.findall(r"azimuth ([\d.]+)°", note.message))


def test_a_swap_that_is_nearly_a_wave_from_elsewhere_is_named_and_sound_wiring_is_not():
    four = sd.Array.linear(4, 0.5)  # with its middle pair swapped, a wave from 48.19° is exactly one from 131.81°
    y = draw(four, 49.0, powers=9, noise=1, snapshots=4000, draws=100)
    assert warned(estimate(y[:, [0, 2, 1, 3]], four)).mean() > 0.9
    assert warned(estimate(y, four)).mean() < 0.03


@pytest.mark.parametrize("model", MODELS)
def test_a_source_at_ground_level_is_ordinary(model):
    result = estimate(draw(RING, 40, 0, noise=1, snapshots=500, draws=300), RING, model=model)
    assert "edge" not in codes(result)
    assert 0.5 < result.elevation_std[:, 0].min() < result.elevation_std[:, 0].max() < 15
    assert np.mean(result.elevation[:, 0] < 1.96 * result.elevation_std[:, 0]) > 0.95


def test_one_snapshots_fading_is_no_dead_channel():
    y = draw(LINE, [], noise=1e-5, snapshots=1) + response(LINE, [60, 100]) @ [[1], [-1]]  # which cancel at sensor 0
    assert "dead_channel" not in codes(estimate(y, LINE))
    y[4] = 0
    assert "dead_channel" in codes(estimate(y, LINE, sources=2))


@pytest.mark.parametrize("array", [LINE, RING, PANEL], ids=["line", "ring", "panel"])
def test_bars_hold_for_misplaced_sensors(array):
    """Those change only the phases, so the amplitudes say nothing of the error."""
    rng, (azimuth, elevation) = np.random.default_rng(0), directions(array, 1)
    phases = np.exp(2j * np.pi * 0.02 * rng.normal(size=(1000, len(array), 1)))
    y = phases * draw(array, azimuth, elevation, noise=0, snapshots=200, draws=1000) + draw(array, [], snapshots=200)
    assert 0.92 < cover(estimate(y, array), azimuth) < 0.98


@pytest.mark.parametrize("sensors", [4, 6, 8])
def test_a_phase_step_between_two_boards_is_never_a_confident_wrong_bearing(sensors):
    rng, array = np.random.default_rng(0), sd.Array.linear(sensors, 0.5)
    y = draw(array, 70, snapshots=500, draws=100) * (1 + 0.03 * rng.normal(size=(100, sensors, 1)))
    y[:, sensors // 2 :] *= np.exp(1j * rng.uniform(1, 2 * np.pi - 1, (100, 1, 1)))
    result = estimate(y, array)
    is_right = (result.count == 1) & (np.abs(result.azimuth[:, 0] - 70) < 3 * result.azimuth_std[:, 0])
    assert np.mean(is_right | warned(result)) > 0.95


def test_offsets_are_found_past_the_first_32_channels():
    array = sd.Array.linear(48, 0.5)
    y = draw(array, 55, snapshots=500)
    y[34:] += 3 * gaussian(np.random.default_rng(0), 14, 1)
    result = estimate(y, array)
    assert (result.count, "dc_offset" in codes(result), warnings(result)) == (1, True, set())


def test_one_quiet_white_channel_does_not_hide_that_the_noise_is_filtered():
    idle = lfilter(np.ones(8), [1], draw(LINE, [], noise=1, snapshots=1000, draws=200))
    idle[:, 3] = 0.3 * gaussian(np.random.default_rng(1), 200, 1000)
    assert np.mean(estimate(idle, LINE).count > 0) < 0.03


@pytest.mark.parametrize("noise", ["uniform", "nonuniform"])
def test_an_exact_alias_is_named_whatever_the_noise_and_the_calls_before(noise):
    array = sd.Array.linear(8, 1.0)
    uneven = draw(array, 70, noise=np.where(np.arange(8) % 3, 0.3, 0.01), snapshots=500)
    assert "grating_lobe" in warnings(estimate(uneven, array, noise=noise, sources=1))
    assert "grating_lobe" in warnings(estimate(draw(array, 70), array))


@pytest.mark.parametrize("seed", range(3))
def test_two_steady_carriers_are_no_offsets(seed):
    rng, line = np.random.default_rng(seed), sd.Array.linear(8, spacing=0.5)
    carriers = line.steering([60, 110], wavelength=1) @ np.exp(2j * np.pi * rng.random(2))
    result = sd.estimate(carriers[:, None] + 0.07 * gaussian(rng, 8, 100), line, wavelength=1)
    assert np.abs(np.sort(result.azimuth) - [60, 110]).max() < 0.2
