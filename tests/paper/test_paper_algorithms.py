import json

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scenes import LINE, MODELS, NAMED, RING, SHARED, decibels, draw, misses, needs_shared, random_scene, response

import sagedoa as sd

six = pytest.mark.parametrize(("method", "model"), [(method, model) for model in MODELS for method in NAMED])


def as_in_paper(y, azimuth, method, model, array=LINE, shares=None, **options):
    start = sd.Start(azimuth, signals=1, powers=1, noise=1, noise_shares=shares)
    options = {"search": "gradient", "history": True} | options
    return sd.estimate(y, array, wavelength=1, method=method, model=model, start=start, **options)


@needs_shared
@pytest.mark.parametrize("scene", range(4))
def test_follows_the_published_iterates(scene):
    scene = json.loads((SHARED / "paper" / "iterates.json").read_text())[scene]
    y = np.array(scene["snapshots_real"]) + 1j * np.array(scene["snapshots_imag"])
    for run in scene["runs"]:
        result = as_in_paper(y, scene["start_azimuth"], run["method"], run["model"])
        rows = len(run["noise"])
        assert_allclose(result.history.azimuth[:rows], run["azimuth"], atol=0.01, rtol=0)
        assert_allclose(result.history.log_likelihood[:rows], run["log_likelihood"], rtol=1e-5)
        assert_allclose(result.history.power[:rows], run["power"], rtol=1e-3)
        assert_allclose(result.history.noise[:rows], run["noise"], rtol=1e-4)
        assert_allclose(result.azimuth, run["final_azimuth"], atol=0.01, rtol=0)
        assert abs(result.iterations - run["iterations"]) <= 1


@six
@pytest.mark.parametrize(
    ("truth", "start", "shares", "snapshots"),
    [([60], [64], None, 20), ([40, 85, 120], [44, 80, 125], [0.2, 0.5, 0.3], 200), ([50, 100], [53, 96], None, 3)],
)
def test_follows_the_literal_equations(method, model, truth, start, shares, snapshots):
    x = np.array([0, 0.4, 1.0, 1.45, 2.1, 2.5, 3.2])
    y = draw(sd.Array(x), truth, powers=2, noise=1, snapshots=snapshots)
    likelihood, azimuth, power, noise = reference.run(method, model, x, y, start, shares, iterations=6)
    history = as_in_paper(y, start, method, model, sd.Array(x), shares, max_iterations=6).history
    assert_allclose(history.azimuth, azimuth, atol=0.005, rtol=0)
    assert_allclose(history.log_likelihood, likelihood, rtol=1e-5)
    assert_allclose(history.power, power, rtol=1e-3)
    assert_allclose(history.noise, noise, rtol=1e-4)


def test_em_keeps_to_the_trace_form_when_a_power_is_clipped():
    y = draw(LINE, [60], noise=0.2, seed=3)
    start = sd.Start([60, 140], powers=[1, 1e-3], noise=3)
    result = sd.estimate(y, LINE, wavelength=1, method="em", model="stochastic", start=start, max_iterations=1)
    x = LINE.positions[:, 0]
    _, power, noise, _ = reference.stochastic_iteration(
        "em", x, y, np.radians([60, 140]), np.array([1, 1e-3]), 3.0, np.array([0.5, 0.5])
    )
    assert power[1] == result.power[1] == 0
    assert_allclose(result.noise, noise, rtol=1e-3)


def test_sage_falls_back_to_conditional_steps_where_the_variance_would_be_zero():
    y = 2 * response(LINE, 70)
    start = sd.Start([72], powers=1, noise=1)
    result = sd.estimate(y, LINE, wavelength=1, method="sage", model="stochastic", start=start, max_iterations=1)
    assert_allclose(result.azimuth, 70, atol=1e-6)
    assert_allclose(result.power, (40 - 1) / 10)  # (49b)
    assert_allclose(result.noise, (1 + 0) / 10)  # (51)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("method", [*NAMED, "auto"])
@pytest.mark.parametrize("search", ["gradient", "newton", "grid"])
def test_likelihood_never_falls(method, model, search):
    rng = np.random.default_rng(1)
    for seed, kind in enumerate(["line", "flat", "solid"] * 4):
        array, azimuth, elevation = random_scene(rng, kind, 1 + seed % 4)
        y = draw(array, azimuth, elevation, noise=rng.uniform(0.05, 3), snapshots=rng.integers(2, 60), seed=seed)
        start = sd.Start(azimuth + rng.uniform(-12, 12, len(azimuth)), 0.8 * elevation)
        options = {"method": method, "model": model, "search": search, "max_iterations": 40, "history": True}
        result = sd.estimate(y, array, wavelength=1, start=start, **options)
        likelihood = result.history.log_likelihood
        assert len(likelihood) == result.iterations + 1
        assert np.diff(likelihood).min() > -1e-9 * abs(likelihood[-1])
        assert likelihood[0] < likelihood[-1] == pytest.approx(result.log_likelihood)


@six
@pytest.mark.parametrize("search", ["gradient", "newton", "grid"])
def test_two_angles_reach_the_default_methods_maximum(method, model, search):
    y = draw(RING, [355, 130], [30, 55], noise=0.3)
    best = sd.estimate(y, RING, wavelength=1, sources=2, model=model)
    options = {"method": method, "model": model, "search": search, "tol": 1e-4}
    result = sd.estimate(y, RING, wavelength=1, start=sd.Start([3, 124], [36, 50]), **options)
    assert result.converged
    assert misses(result, best.azimuth, best.elevation).max() < 0.1
    assert result.azimuth[0] > 350


@pytest.mark.parametrize(("method", "model"), [("em", "deterministic"), ("sage", "stochastic")])
def test_global_search_collapses_a_weak_source_where_algorithm_2_keeps_it(method, model):
    y = draw(LINE, [20, 80], powers=decibels(-2, 10), noise=decibels(4), snapshots=20, draws=40)
    kept = {
        search: (np.abs(as_in_paper(y, [24, 84], method, model, search=search).azimuth - [20, 80]) < 8).all(1).sum()
        for search in ("grid", "gradient")
    }
    assert kept["grid"] <= 2
    assert kept["gradient"] >= 38


@six
def test_converged_is_false_when_the_iterations_run_out(method, model):
    result = as_in_paper(draw(LINE, [70, 78], noise=1), [60, 85], method, model, max_iterations=2)
    assert (result.iterations, result.converged) == (2, False)
