"""The plain beamformer against its literal sum, and what it adds to the likelihoods."""

import numpy as np
import pytest
from ground import BAROMETERS, earthquake, infrasound, on_barometers
from ground import RATE as GROUND_RATE
from numpy.testing import assert_allclose
from rooms import RATE, babble, in_free_space
from scenes import codes, gaussian, misses, toward, warnings

import sagedoa as sd
from sagedoa.geometry.array import Traits, described
from sagedoa.wideband.analysis import analyse
from sagedoa.wideband.peaks.arrivals import measure_arrivals
from sagedoa.wideband.peaks.beamformer import CrossSpectra
from sagedoa.wideband.spectra.opening import Setting

CLUSTER = sd.Array(np.random.default_rng(0).uniform(-0.2, 0.2, (6, 3)))


def cross_spectra(sound):
    space, spectra = analyse(sound, CLUSTER, Setting(RATE, (300, 3000)))
    return space, CrossSpectra(spectra, space.top)


def test_looking_up_lags_is_steering_every_bin():
    rng = np.random.default_rng(0)
    space, cross = cross_spectra(
        in_free_space(CLUSTER, 70, 30, rng.normal(size=(1, 4000))) + rng.normal(size=(6, 4000))
    )
    leads = toward(np.arange(360), np.arange(360) % 90) @ space.positions
    a = np.exp(2j * np.pi * cross.ratios[:, None, None] * leads)
    literal = np.einsum("fgi,fij,fgj->g", a.conj(), cross.matrices, a).real / 30
    assert_allclose(
        space.finder.correlations(cross.matrices, cross.ratios).at(leads).mean(axis=0),
        literal,
        atol=0.08 * literal.max(),
    )


def test_noise_of_any_levels_passes_at_about_the_stated_rate():
    rng, passes = np.random.default_rng(1), []
    for _ in range(400):
        _, cross = cross_spectra(rng.normal(size=(6, 600)) * 10 ** rng.uniform(-2, 2, (6, 1)))
        passes.append(cross.matrices.sum().real / 30 > cross.by_chance(0.1))
    assert 0.05 < np.mean(passes) < 0.14


def test_arrivals_are_the_true_delays_and_signs():
    rng, late = np.random.default_rng(2), np.array([0, 0, 0.7e-3, 0, 0.02e-3, 0])
    true = sd.Array(CLUSTER.positions - 343 * np.outer(late, toward(70, 30)))
    sound = in_free_space(true, 70, 30, rng.normal(size=(1, RATE))) * np.c_[[1, -1, 1, 1, 1, 1]]
    space, cross = cross_spectra(sound + 0.1 * rng.normal(size=sound.shape))
    steering = np.exp(2j * np.pi * np.outer(cross.ratios, toward(70, 30) @ space.region.axes.T @ space.positions))
    arrivals = measure_arrivals(cross, steering, 4.0, doubted=2)
    assert_allclose((arrivals.delays[0] - arrivals.delays) / space.top, late, atol=5e-6)
    assert np.flatnonzero(arrivals.is_reversed).tolist() == [1]


def test_an_earthquake_with_large_travel_time_errors_is_found_or_warned_of():
    rng, is_right, is_silently_wrong = np.random.default_rng(3), [], []
    for _ in range(25):
        positions, azimuth = np.c_[rng.uniform(-8e3, 8e3, (12, 2)), np.zeros(12)], rng.uniform(0, 360)
        result = sd.estimate_wideband(
            earthquake(rng, positions, azimuth, 0.15),
            sd.Array(positions),
            sample_rate=GROUND_RATE,
            band=(0.5, 2),
            speed=(5000, 50_000),
        )
        is_right.append(result.count == 1 and misses(result, azimuth)[0] < 3 * result.azimuth_std[0])
        is_silently_wrong.append(not is_right[-1] and not warnings(result))
    assert sum(is_right) >= 18
    assert sum(is_silently_wrong) <= 3


def test_a_sidelobe_that_travel_time_errors_raise_is_named():
    """Stations on a nearly regular grid, where the wave's narrow band leaves high sidelobes."""
    rng, wrong, named = np.random.default_rng(4), 0, 0
    for _ in range(200):
        positions = sd.Array.rectangular(4, 3, 6000).positions + rng.normal(size=(12, 3)) * [300, 300, 0]
        samples = earthquake(rng, positions, 50, 0.2, band=(0.8, 1.4))
        result = sd.estimate_wideband(samples, sd.Array(positions), sample_rate=20, band=(0.5, 2), speed=(5000, 50_000))
        if result.count and misses(result, 50)[0] > 30:
            wrong, named = wrong + 1, named + bool(warnings(result))
    assert wrong >= 2
    assert named >= 0.75 * wrong


def test_bars_allow_for_a_slope_whose_effect_no_speed_can_show():
    rng, positions = np.random.default_rng(5), BAROMETERS + np.outer(BAROMETERS[:, 0], [0, 0, 0.17])
    for azimuth in (60, 100, 250):
        result = on_barometers(infrasound(rng, positions, azimuth, 20), positions)
        assert 2 < misses(result, azimuth)[0] < 2 * result.azimuth_std[0] < 15


def test_a_burst_or_coherence_that_fits_no_direction_is_not_called_nothing():
    rng = np.random.default_rng(6)
    idle, options = rng.normal(size=(6, RATE)), {"sample_rate": RATE, "band": (1000, 3000)}
    assert warnings(sd.estimate_wideband(idle, CLUSTER, **options)) == set()
    burst, pair = idle.copy(), idle.copy()
    burst[:, 8000:8200] *= 30
    pair[1] += np.roll(pair[4], 3)
    for sound in (burst, pair):
        result = sd.estimate_wideband(sound, CLUSTER, **options)
        assert warnings(result)
        assert not any("Nothing stands" in note.message for note in result.notes)


@pytest.mark.parametrize("model", ["sparse", "joint"])
def test_a_calibrations_error_is_in_the_bars(model):
    rng, scores = np.random.default_rng(7), []
    calibrated = described(sd.Array.circular(4, 0.04).positions, None, Traits(error=0.005))
    for _ in range(40):
        sound = in_free_space(calibrated, 70, 30, rng.normal(size=(1, 4000))) + 0.05 * rng.normal(size=(4, 4000))
        sound = np.fft.irfft(np.fft.rfft(sound) * (1 + 0.005**0.5 * gaussian(rng, 4, 1)))
        result = sd.estimate_wideband(sound, calibrated, sample_rate=RATE, model=model, sources=1)
        scores.append((result.azimuth[0] - 70) / result.azimuth_std[0])
    assert 0.6 < np.std(scores) < 1.25


@pytest.mark.parametrize("model", ["sparse", "joint"])
def test_a_calibrations_noise_weighs_the_channels(model):
    rng, noise, errors = np.random.default_rng(8), np.array([1, 1, 100, 1, 100, 1.0]), []
    arrays = described(CLUSTER.positions, None, Traits(noise=noise)), CLUSTER
    for _ in range(12):
        sound = in_free_space(CLUSTER, 70, 30, babble(rng, 0.5)[None])
        sound += 0.1 * np.sqrt(noise)[:, None] * rng.normal(size=sound.shape)
        results = [
            sd.estimate_wideband(sound, one, sample_rate=RATE, band=(300, 2000), model=model, sources=1)
            for one in arrays
        ]
        errors.append([misses(result, 70, 30)[0] for result in results])
    weighed, plain = np.mean(errors, axis=0)
    assert weighed < 0.7 * plain


def test_an_empty_result_has_the_fields_that_were_asked_for():
    silence = np.zeros((6, 4000))
    results = [sd.estimate_wideband(silence, CLUSTER, sample_rate=RATE, distance=(1, 10))]
    results += [block.result for block in sd.track([silence], CLUSTER, sample_rate=RATE, distance=(1, 10))]
    assert [(result.distance.shape, codes(result)) for result in results] == [((0,), {"no_sources"})] * 2
