import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import LINE, MODELS, NAMED, RING, SOLID, codes, decibels, draw, gaussian, response

import sagedoa as sd

both = pytest.mark.parametrize("model", MODELS)


@pytest.mark.parametrize(
    ("azimuth", "powers", "noise", "snapshots", "deterministic", "stochastic"),
    [  # from doatools 0.2.1
        ([20, 80], decibels(-2, 4), 10**0.4, 20, [1.87768, 0.32683], [2.21826, 0.34147]),
        ([70, 78], [1, 1], 1, 100, [0.27347, 0.26272], [0.26642, 0.25594]),
    ],
)
def test_bound_matches_reference_values(azimuth, powers, noise, snapshots, deterministic, stochastic):
    for model, expected in zip(MODELS, (deterministic, stochastic), strict=True):
        bound = sd.crb(LINE, azimuth, wavelength=1, powers=powers, noise=noise, snapshots=snapshots, model=model)
        assert_allclose(bound.azimuth_std, expected, rtol=1e-4)
        assert np.isnan(bound.elevation_std).all()


def jacobian(function, x):
    return [(function(x + step) - function(x - step)) / 2e-5 for step in 1e-5 * np.eye(len(x))]


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("noise", [0.7, np.linspace(0.3, 3, 9)], ids=["uniform", "nonuniform"])
def test_stochastic_bound_matches_a_numerical_fisher_matrix(noise, correlated):
    def powers(x):
        return np.array([[x[4], x[6] + 1j * x[7]], [x[6] - 1j * x[7], x[5]]]) if correlated else np.diag(x[4:6])

    def covariance(x):
        a = response(SOLID, x[:2], x[2:4])
        return a @ powers(x) @ a.conj().T + np.diag(np.broadcast_to(x[6 + 2 * correlated :], 9))

    x = np.r_[30, 55, -20, 10, 1, 2, [0.5, 0.6] * correlated, noise]
    terms = [np.linalg.solve(covariance(x), slope) for slope in jacobian(covariance, x)]
    fisher = 40 * np.einsum("aij,bji->ab", terms, terms).real
    given = powers(x) if correlated else x[4:6]
    bound = sd.crb(SOLID, x[:2], x[2:4], wavelength=1, powers=given, noise=noise, snapshots=40)
    assert_allclose([*bound.azimuth_std, *bound.elevation_std], np.diag(np.linalg.inv(fisher))[:4] ** 0.5, rtol=1e-5)


@pytest.mark.parametrize("noise", [0.7, np.linspace(0.3, 3, 9)], ids=["uniform", "nonuniform"])
def test_deterministic_bound_matches_a_numerical_fisher_matrix(noise):
    s = gaussian(np.random.default_rng(0), 2, 5)

    def mean(x):
        signals = (x[4:14] + 1j * x[14:]).reshape(2, 5)
        return (response(SOLID, x[:2], x[2:4]) @ signals / np.sqrt(np.reshape(noise, (-1, 1)))).ravel()

    x = np.r_[30, 55, -20, 10, s.real.ravel(), s.imag.ravel()]
    slopes = np.array(jacobian(mean, x))
    expected = np.diag(np.linalg.inv(2 * (slopes.conj() @ slopes.T).real))[:4] ** 0.5
    scene = {"powers": s @ s.conj().T / 5, "noise": noise, "snapshots": 5}
    bound = sd.crb(SOLID, x[:2], x[2:4], wavelength=1, model="deterministic", **scene)
    assert_allclose([*bound.azimuth_std, *bound.elevation_std], expected, rtol=1e-5)


@both
def test_bound_is_infinite_only_for_the_angle_that_cannot_be_determined(model):
    assert np.isinf(sd.crb(LINE, [0, 90], wavelength=1, model=model).azimuth_std).tolist() == [True, False]
    bound = sd.crb(RING, [10, 200], [0, 90], wavelength=1, model=model)
    assert np.isinf([bound.azimuth_std, bound.elevation_std]).tolist() == [[False, True], [True, False]]


SCENES = {
    "line": (LINE, [60, 100], [0, 0]),
    "flat": (RING, [60, 200], [35, 55]),
    "solid": (SOLID, [60, 200], [-30, 20]),
}


def coverage(result, azimuth, elevation):
    order = np.argsort(result.azimuth, axis=1)
    pairs = [(result.azimuth, result.azimuth_std, azimuth), (result.elevation, result.elevation_std, elevation)]
    return np.concatenate(
        [
            (np.abs(np.take_along_axis(value, order, 1) - truth) < 1.96 * np.take_along_axis(std, order, 1)).mean(
                axis=0
            )
            for value, std, truth in pairs
            if not np.isnan(std).all()
        ]
    )


@both
@pytest.mark.parametrize("kind", SCENES)
@pytest.mark.parametrize(("power", "snapshots"), [(3, 100), (0.1, 400)])
def test_intervals_cover(kind, model, power, snapshots):
    array, azimuth, elevation = SCENES[kind]
    y = draw(array, azimuth, elevation, powers=power, noise=1, snapshots=snapshots, draws=2000)
    covered = coverage(sd.estimate(y, array, wavelength=1, sources=2, model=model), azimuth, elevation)
    assert covered.min() >= 0.93
    assert covered.max() <= 0.97


@both
def test_intervals_cover_with_nonuniform_noise(model):
    y = draw(LINE, [60, 80], noise=np.r_[np.ones(7), 30, 60, 100], snapshots=200, draws=2000)
    result = sd.estimate(y, LINE, wavelength=1, sources=2, model=model, noise="nonuniform")
    assert_allclose(coverage(result, [60, 80], 0), 0.95, atol=0.02)


def test_stochastic_estimate_reaches_its_bound():
    y = draw(LINE, [70, 78], noise=1, snapshots=100, draws=2000)
    error = np.sort(sd.estimate(y, LINE, wavelength=1, sources=2, model="stochastic").azimuth) - [70, 78]
    assert_allclose(np.sqrt((error**2).mean(axis=0)), [0.26642, 0.25594], rtol=0.1)


@both
@pytest.mark.parametrize("method", NAMED)
def test_named_methods_have_the_same_bars(method, model):
    y, options = draw(RING, [60, 200], [35, 55], noise=1), {"wavelength": 1, "model": model}
    named = sd.estimate(y, RING, method=method, start=sd.Start([62, 198], [33, 50]), tol=1e-5, **options)
    default = sd.estimate(y, RING, start=sd.Start([62, 198], [33, 50]), **options)
    assert_allclose([named.azimuth_std, named.elevation_std], [default.azimuth_std, default.elevation_std], rtol=0.02)


@both
@pytest.mark.parametrize(
    ("array", "hard", "easy", "field"),
    [
        (sd.Array.linear(8, 0.4), (0, 0), (90, 0), "azimuth_std"),
        (RING, (40, 0), (40, 60), "elevation_std"),
        (RING, (40, 90), (40, 20), "azimuth_std"),
    ],
)
def test_bars_grow_where_an_angle_cannot_be_determined(array, hard, easy, field, model):
    wide, narrow = (
        getattr(sd.estimate(draw(array, *where, draws=50), array, wavelength=1, sources=1, model=model), field)
        for where in (hard, easy)
    )
    assert wide.min() > 5 * narrow.max()
    assert wide.max() <= 180


def test_bars_are_unknown_without_a_snapshot_count():
    y = draw(RING, 40, 30)
    unknown, known = (sd.estimate(sd.Covariance(y @ y.conj().T, t), RING, wavelength=1, sources=1) for t in (None, 50))
    assert np.isnan([unknown.azimuth_std, unknown.elevation_std]).all()
    assert_allclose(known.azimuth_std, sd.estimate(y, RING, wavelength=1, sources=1).azimuth_std)
    assert codes(unknown) - codes(known) == {"unknown_snapshots"}


@both
def test_intervals_cover_a_source_at_a_lines_end_or_on_the_horizon(model):
    line, options = sd.Array.linear(8, 0.4), {"wavelength": 1, "sources": 1, "model": model}
    end, horizon = (sd.estimate(draw(array, 0, 0, draws=1000), array, **options) for array in (line, RING))
    assert np.mean(end.azimuth < 1.96 * end.azimuth_std) > 0.95
    assert np.mean(horizon.elevation < 1.96 * horizon.elevation_std) > 0.95
