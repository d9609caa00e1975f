"""The count of independent signals, alone and through the estimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import LINE, RING, codes, draw, gaussian, response, warned, warnings
from scipy.optimize import minimize

import sagedoa as sd
from sagedoa.order.signals import fewest_factors, fit_factors

FIVE = sd.Array.circular(5, 0.36)


def covariances(y):
    return y @ y.conj().swapaxes(-1, -2) / y.shape[-1]


def test_factor_analysis_recovers_exact_variances():
    a, noise = response(RING, [50, 170], [35, 50]), np.linspace(0.1, 3, 8)
    fit = fit_factors((a @ a.conj().T + np.diag(noise))[None], 2, 1e-14)
    assert_allclose(fit.noise[0], noise, rtol=1e-5)
    assert fit.cost[0] < 1e-10 < 0.1 < fit.uniform_cost[0]


def test_its_cost_is_the_least_of_the_literal_likelihood_ratio():
    sample = covariances(draw(FIVE, 40, 20, noise=[1, 2, 0.5, 1, 3], snapshots=60))

    def divergence(x):
        loading = x[:5] + 1j * x[5:10]
        ratio = np.linalg.solve(np.outer(loading, loading.conj()) + np.diag(np.exp(x[10:])), sample)
        return ratio.trace().real - np.linalg.slogdet(ratio)[1] - 5

    assert fit_factors(sample[None], 1, 1e-12).cost[0] == pytest.approx(minimize(divergence, np.ones(15)).fun, rel=0.02)


@pytest.mark.parametrize("snapshots", [25, 1000])
@pytest.mark.parametrize("signals", [0, 1, 2])
def test_the_likelihood_ratio_keeps_to_its_false_alarm_rate(signals, snapshots):
    y = draw(RING, [50, 170][:signals], 30, powers=10, noise=np.linspace(0.5, 2, 8), snapshots=snapshots, draws=600)
    counts, _ = fewest_factors(covariances(y), np.zeros(600, np.int64), snapshots, 0.05)
    assert counts.min() == signals
    assert 0.02 < np.mean(counts > signals) < 0.09


@pytest.mark.parametrize("decibels", [0, 2])
@pytest.mark.parametrize(("azimuths", "least"), [([70], 0.97), ([70, 80], 0.9)])
def test_a_pair_well_within_one_beam_is_counted_from_enough_snapshots(azimuths, least, decibels):
    gains = 10 ** (np.random.default_rng(0).uniform(-decibels, decibels, (50, 5, 1)) / 20)
    result = sd.estimate(gains * draw(FIVE, azimuths, noise=1, snapshots=20_000, draws=50), FIVE, wavelength=1)
    is_warned_of = warned(result) & (len(azimuths) > 1) & (decibels > 0)
    assert np.mean((result.count == len(azimuths)) | is_warned_of) >= least


def test_a_signal_that_cannot_be_placed_is_warned_of():
    rng = np.random.default_rng(0)
    y = draw(LINE, 60, snapshots=1000) + 0.1 * gaussian(rng, 10, 1) * gaussian(rng, 1000)
    result = sd.estimate(y, LINE, wavelength=1)
    assert (result.count, warnings(result)) == (1, {"unplaced_signal"})


@pytest.mark.parametrize("sensors", [2, 3, 4])
def test_too_few_values_give_the_best_direction_and_say_that_it_is_untested(sensors):
    rng, array = np.random.default_rng(0), sd.Array.linear(sensors, 0.5)
    y = (1 + 0.2 * gaussian(rng, 500, sensors, 1)) * response(array, 70)
    result = sd.estimate(y, array, wavelength=1)
    assert (result.count == 1).all()
    assert np.mean(np.abs(result.azimuth[:, 0] - 70) < 2 * result.azimuth_std[:, 0]) > 0.9
    assert "so few values" in next(note.message for note in result.notes if note.code == "not_significant")
    idle = sd.estimate(gaussian(rng, 500, sensors, 1), array, wavelength=1)
    assert warned(idle).mean() > 0.99


def test_a_burst_that_the_covariance_hides_is_not_called_nothing():
    y = draw(RING, [], noise=1, snapshots=200_000)
    assert not warnings(sd.estimate(y, RING, wavelength=1))
    y[:, 5000:5003] += 10 * response(RING, 70, 30)
    result = sd.estimate(y, RING, wavelength=1)
    assert (result.count, warnings(result), codes(result)) == (0, {"no_sources"}, {"no_sources"})


def test_a_source_that_hops_among_its_echoes_is_one_source():
    rng, array, counts = np.random.default_rng(0), sd.Array.rectangular(4, 3, 0.4), []
    for _ in range(20):
        paths = response(array, [60, *rng.uniform(0, 360, 25)], [35, *rng.uniform(0, 70, 25)])
        strengths, delays = np.r_[1, 0.5 * rng.random(25) ** 3], np.r_[0, rng.uniform(0, 6, 25)]
        hops = paths @ (strengths[:, None] * np.exp(2j * np.pi * np.outer(delays, np.linspace(0, 1, 37))))
        y = np.repeat(hops, 2, axis=1) * np.exp(2j * np.pi * rng.random(74)) + 0.01 * gaussian(rng, 12, 74)
        counts.append(sd.estimate(y, array, wavelength=1).count)
    assert counts.count(1) >= 18


def test_a_count_does_not_depend_on_whether_the_variances_are_wanted():
    y = draw(RING, [50, 170], 30, powers=[10, 0.1], noise=np.linspace(0.5, 2, 8), snapshots=100, draws=200)
    least = np.ones(200, np.int64)
    counts, noise = fewest_factors(covariances(y), least, 100, 0.001, True)
    quick_counts, quick_noise = fewest_factors(covariances(y), least, 100, 0.001, False)
    assert set(counts) == {1, 2}
    assert counts.tolist() == quick_counts.tolist()
    assert_allclose(quick_noise[counts == 2], noise[counts == 2])
