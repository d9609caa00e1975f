"""Sources among the sensors, and arrays of very many wavelengths."""

import ground
import numpy as np
import pytest
from numpy.testing import assert_allclose
from rooms import RATE, SPEED, babble, clap_among, in_free_space

import sagedoa as sd
from sagedoa.wideband.peaks.envelopes import OVERSAMPLING, highest_by_chance


def codes(result):
    return [note.code for note in result.notes]


def heard_at(positions, places, signals):
    """Spherical waves, delayed and weakened by their true paths."""
    paths = np.linalg.norm(positions[:, None] - np.atleast_2d(places), axis=2)[..., None]
    shifts = np.exp(-2j * np.pi * np.fft.rfftfreq(signals.shape[-1], 1 / RATE) * paths / SPEED)
    return np.fft.irfft((shifts / paths * np.fft.rfft(signals)).sum(axis=1), signals.shape[-1])


def errors_in_bars(result, array, place):
    way = place - array.positions.mean(axis=0)
    azimuth, elevation = np.degrees([np.arctan2(way[1], way[0]), np.arctan2(way[2], np.hypot(*way[:2]))])
    return np.abs(
        [
            ((result.azimuth[0] - azimuth + 180) % 360 - 180) / result.azimuth_std[0],
            (result.elevation[0] - elevation) / result.elevation_std[0],
            (result.distance[0] - np.linalg.norm(way)) / result.distance_std[0],
        ]
    )


def test_claps_among_microphones_in_a_room_are_placed_within_their_bars():
    misses, in_bars = [], []
    for seed in range(12):
        sound, array, place = clap_among(seed)
        result = sd.estimate_wideband(sound, array, sample_rate=RATE, distance=(0, 10))
        assert result.count == 1
        assert codes(result) == ["envelopes"]
        misses.append(np.linalg.norm(result.position[0] - place))
        in_bars.append(errors_in_bars(result, array, place))
    assert np.median(misses) < 0.1
    assert np.mean(np.array(in_bars) < 2) >= 0.8
    assert np.median(in_bars) > 0.2


def test_two_talkers_are_placed_in_the_arrays_own_coordinates_and_an_echo_is_not_a_third():
    rng, corner = np.random.default_rng(0), np.array([500_000.0, 6_000_000.0, 700.0])
    positions, places = rng.uniform(0, 8, (12, 3)), np.array([[2, 3, 1.5], [6, 5, 4], [2, 3, -1.5]])
    first, second = babble(rng, 2), babble(rng, 2)
    sound = heard_at(positions, places, np.array([first, second, 0.9 * first])) + 0.01 * rng.normal(size=(12, 2 * RATE))
    result = sd.estimate_wideband(sound, sd.Array(corner + positions), sample_rate=RATE, distance=(0, 20))
    assert_allclose(result.position[np.argsort(result.position[:, 0])] - corner, places[:2], atol=0.05)
    asked = sd.estimate_wideband(sound, sd.Array(positions), sample_rate=RATE, distance=(0, 20), sources=3)
    assert asked.count == 3
    assert "not_significant" in codes(asked)


def test_noise_among_the_sensors_is_no_source():
    rng = np.random.default_rng(1)
    for sensors in (4, 9):
        array = sd.Array(rng.uniform(0, 8, (sensors, 3)))
        result = sd.estimate_wideband(rng.normal(size=(sensors, 8000)), array, sample_rate=RATE, distance=(0, 20))
        assert result.position.shape == (0, 3)


def test_a_source_among_the_sensors_gets_a_warning_if_no_distances_are_given():
    sound, array, _ = clap_among(0)
    result = sd.estimate_wideband(sound, array, sample_rate=RATE, band=(300, 6000))
    assert any(note.warning and "range of distances" in note.message for note in result.notes)


def test_a_dead_recorder_is_left_out():
    sound, array, place = clap_among(1)
    sound[3] = 0
    result = sd.estimate_wideband(sound, array, sample_rate=RATE, distance=(0, 10))
    assert result.left_out == (3,)
    assert_allclose(result.position[0], place, atol=0.1)


def test_a_source_within_a_small_array_is_placed_by_its_phases():
    rng, place = np.random.default_rng(2), [0.1, -0.15, 0.05]
    positions = rng.uniform(-0.4, 0.4, (10, 3))
    sound = heard_at(positions, place, babble(rng, 1)[None]) + 0.02 * rng.normal(size=(10, RATE))
    result = sd.estimate_wideband(sound, sd.Array(positions), sample_rate=RATE, band=(200, 2000), distance=(0, 3))
    assert "envelopes" not in codes(result)
    assert_allclose(result.position, [place], atol=0.01)


def test_a_narrowband_source_has_a_position_too():
    rng, array, place = (
        np.random.default_rng(3),
        sd.Array(sd.Array.circular(12, 1.0).positions + np.array([5, 0, 0])),
        [7, 3, 0],
    )
    paths = np.linalg.norm(array.positions - place, axis=1)[:, None]
    y = np.exp(-2j * np.pi * paths) / paths * rng.normal(size=(2, 1, 100)) + 0.003 * rng.normal(size=(2, 12, 100))
    options = {"wavelength": 1.0, "elevation": 0, "distance": (0, 10)}
    assert_allclose(sd.estimate(y, array, **options).position, [[place]] * 2, atol=0.05)
    (row,) = sd.estimate(y[0], array, **options).rows()
    assert [row[name] for name in "xyz"] == pytest.approx(place, abs=0.05)
    assert sd.estimate(y[0], array, wavelength=1.0).position is None


@pytest.mark.parametrize(("stations", "band"), [(60, (0.2, 2)), (25, (0.2, 2)), (60, None)])
def test_a_wave_across_800_km_is_found_despite_errors_in_its_travel_times(stations, band):
    samples, positions = ground.regional_wave(np.random.default_rng(stations), stations, 130)
    result = sd.estimate_wideband(samples, sd.Array(positions), sample_rate=ground.RATE, band=band, speed=(5e3, 25e3))
    assert result.azimuth == pytest.approx([130], abs=min(3 * result.azimuth_std[0], 1))
    assert result.speed == pytest.approx([10_000], rel=0.02)
    assert not any(note.warning for note in result.notes)


def test_phases_that_hold_across_a_large_array_are_used():
    rng = np.random.default_rng(4)
    array = sd.Array(rng.uniform(-2, 2, (8, 3)))
    sound = in_free_space(array, 70, 10, babble(rng, 1)[None]) + 0.05 * rng.normal(size=(8, RATE))
    result = sd.estimate_wideband(sound, array, sample_rate=RATE, band=(300, 5000))
    assert not result.notes
    assert result.azimuth == pytest.approx([70], abs=0.02)


@pytest.mark.parametrize(("half_size", "sensors", "width"), [(0.3, 8, 0.0), (0.6, 12, 0.0), (1.0, 16, 0.02)])
def test_a_narrow_band_is_found_among_its_many_lobes(half_size, sensors, width):
    rng, rate = np.random.default_rng(3), 48_000
    array = sd.Array(rng.uniform(-half_size, half_size, (sensors, 3)))
    is_inside = np.abs(np.fft.rfftfreq(rate // 2, 1 / rate) / 8100 - 1) <= width / 2 + 1e-9
    signal = np.fft.irfft(np.fft.rfft(rng.normal(size=rate // 2)) * is_inside)
    sound = in_free_space(array, 70, 10, signal[None] / signal.std(), rate) + 0.3 * rng.normal(
        size=(sensors, rate // 2)
    )
    result = sd.estimate_wideband(sound, array, sample_rate=rate)
    assert result.azimuth == pytest.approx([70], abs=0.1)
    assert not result.notes


@pytest.mark.parametrize("looks", [1, 3, 30, 300])
def test_the_highest_of_many_rayleigh_variables(looks):
    draws = np.sqrt(np.random.default_rng(5).exponential(size=(2000, looks)))
    assert highest_by_chance(np.array(1.0 + OVERSAMPLING * (looks - 1))) == pytest.approx(draws.max(1).mean(), abs=0.04)
