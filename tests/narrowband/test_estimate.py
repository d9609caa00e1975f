import pickle

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scenes import (
    LINE,
    MODELS,
    NAMED,
    RING,
    SOLID,
    angles_of,
    apart,
    codes,
    decibels,
    draw,
    gaussian,
    misses,
    random_scene,
    response,
    toward,
)
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import sagedoa as sd

every = pytest.mark.parametrize(("method", "model"), [(m, model) for model in MODELS for m in ["auto", *NAMED]])
both = pytest.mark.parametrize("model", MODELS)


@every
def test_sign_on_true_time_delays(method, model):
    """A real passband wave from a point 100 km away, delayed by its path to each sensor and mixed down."""
    carrier, speed, rate = 1500.0, 1500.0, 24000.0
    t = np.arange(4800) / rate
    delay = np.linalg.norm(1e5 * toward(125, -35) - SOLID.positions, axis=1)[:, None] / speed
    wave = (1 + 0.3 * np.cos(2 * np.pi * 5 * (t - delay))) * np.cos(2 * np.pi * carrier * (t - delay))
    baseband = (wave * np.exp(-2j * np.pi * carrier * t)).reshape(len(SOLID), -1, 16).mean(axis=2)
    result = sd.estimate(baseband, SOLID, frequency=carrier, speed=speed, sources=1, method=method, model=model)
    assert misses(result, 125, -35) < 0.02


@pytest.mark.parametrize(
    ("truth", "powers", "model", "share"),
    [
        ([25, 75], (-4, 2), "deterministic", 0.95),
        ([70, 78], (-2, 4), "deterministic", 0.99),
        ([70, 78], (-2, -1), "stochastic", 0.97),
    ],
)
def test_papers_scenes_need_no_start(truth, powers, model, share):
    y = draw(LINE, truth, powers=decibels(*powers), noise=decibels(4), snapshots=20, draws=4000)
    result = sd.estimate(y, LINE, wavelength=1, sources=2, model=model)
    assert (np.abs(np.sort(result.azimuth) - truth) < 8).all(axis=1).mean() >= share
    assert result.converged.all()


def likelihood_near_truth(y, array, azimuth, elevation, powers, noise, model):
    """SciPy's local search on the literal likelihood."""
    count, line = len(azimuth), not elevation.any()

    def cost(x):
        a = response(array, x[:count], 0.0 if line else x[count : 2 * count])
        if model == "stochastic":
            return -reference.stochastic_likelihood(y, a, np.exp(x[2 * count : -1]), np.exp(x[-1]))
        s = np.linalg.lstsq(a, y, rcond=1e-4)[0]
        return -reference.deterministic_likelihood(y, a, s, np.mean(np.abs(y - a @ s) ** 2))

    x = np.r_[azimuth, elevation, np.log(powers), np.log(noise)]
    limits = [(None, None)] * 2 * count + [(-15, 10)] * (count + 1)
    return -minimize(cost, x, method="L-BFGS-B", bounds=limits).fun


@both
@pytest.mark.parametrize("kind", ["line", "flat", "solid"])
def test_likelihood_is_as_high_as_a_search_started_at_the_truth(kind, model):
    rng, as_high = np.random.default_rng(2), []
    for seed in range(100):
        array, azimuth, elevation = random_scene(rng, kind, 2 + seed % 3)
        powers = decibels(*rng.uniform(-3, 12, len(azimuth)))
        y = draw(array, azimuth, elevation, powers=powers, noise=1, snapshots=30, seed=seed)
        result = sd.estimate(y, array, wavelength=1, sources=len(azimuth), model=model)
        local = likelihood_near_truth(y, array, azimuth, elevation, powers, 1, model)
        as_high.append(result.log_likelihood > local - 1e-3)
    assert np.mean(as_high) >= 0.98


@both
@pytest.mark.parametrize("noise", ["uniform", "nonuniform"])
def test_reported_values_give_the_reported_likelihood(model, noise):
    array = sd.Array(SOLID.positions + np.array([3, -2, 1]))
    y = 7 * draw(array, [20, 200], [10, -40], powers=[1, 3], noise=0.5)
    result = sd.estimate(y, array, wavelength=1, sources=2, model=model, noise=noise, signals=True)
    a = response(array, result.azimuth, result.elevation)
    if model == "stochastic":
        expected = reference.stochastic_likelihood(y, a, result.power, result.noise)
        covariance = (a * result.power) @ a.conj().T + np.diag(np.broadcast_to(result.noise, 9))
        assert_allclose(result.signals, (a * result.power).conj().T @ np.linalg.solve(covariance, y))
    else:
        expected = reference.deterministic_likelihood(y, a, result.signals, result.noise)
        assert_allclose(np.mean(np.abs(result.signals) ** 2, axis=1), result.power)
    assert_allclose(result.log_likelihood, expected)
    assert result.power[0] > result.power[1]


@every
@pytest.mark.parametrize("kind", ["line", "flat", "solid"])
def test_scale_sensor_order_origin_and_rotation_change_nothing_else(method, model, kind):
    rng = np.random.default_rng(3)
    for seed in range(4):
        array, azimuth, elevation = random_scene(rng, kind, 2)
        y = draw(array, azimuth, elevation, powers=[4, 1], noise=0.1, seed=seed)

        def run(y, positions):
            result = sd.estimate(y, sd.Array(positions), wavelength=1, sources=2, method=method, model=model)
            return result, toward(result.azimuth, result.elevation)

        plain, u = run(y, array.positions)
        for factor in (1e-12, 1e12):
            scaled, v = run(y * factor, array.positions)
            assert apart(u, v).max() < 1e-4
            assert_allclose(scaled.power / factor**2, plain.power, rtol=1e-4)
            assert_allclose(scaled.noise / factor**2, plain.noise, rtol=1e-4)
        order = rng.permutation(len(array))
        assert apart(u, run(y[order], array.positions[order])[1]).max() < 1e-3
        assert apart(u, run(y, array.positions + np.array([4e6, -3e6, 5e6]))[1]).max() < 1e-3
        turn = Rotation.random(rng=rng).as_matrix()
        turned, v = run(y, array.positions @ turn.T)
        seen = {"line": 1, "flat": 2, "solid": 3}[kind]  # the rest is the mirror's choice
        assert_allclose((v @ turn)[:, :seen], u[:, :seen], atol=1e-4)
        assert_allclose(turned.log_likelihood, plain.log_likelihood, rtol=1e-6)


@pytest.mark.parametrize("factor", [1e-12, 1e-3, 1e12])
@pytest.mark.parametrize("method", NAMED)
def test_algorithm_2_follows_the_datas_scale(method, factor):
    y = draw(LINE, [20, 80], noise=0.5)
    options = {"wavelength": 1, "method": method, "search": "gradient", "start": sd.Start([24, 84])}
    assert_allclose(
        sd.estimate(y * factor, LINE, **options).azimuth, sd.estimate(y, LINE, **options).azimuth, atol=1e-3
    )


AWKWARD = {
    "one snapshot": (LINE, [50, 100], 0, {"snapshots": 1, "noise": 1e-6}),
    "no noise": (SOLID, [50, 100, 300], [10, 60, -30], {"noise": 0}),
    "no noise, one snapshot": (LINE, [65], 0, {"snapshots": 1, "noise": 0}),
    "40 dB apart": (LINE, [60, 110], 0, {"powers": [1e4, 1], "noise": 1e-3}),
    "40 dB apart, close": (RING, [60, 85], [30, 40], {"powers": [1e4, 1], "noise": 1e-5}),
    "seam": (RING, [0, 170], [20, 40], {"noise": 1e-4}),
    "just below the seam": (RING, [359.9], [20], {"noise": 1e-4}),
    "zenith": (RING, [0, 100], [90, 25], {"noise": 1e-4}),
    "below": (SOLID, [10, 250], [-90, -35], {"noise": 1e-4}),
    "near a line's end": (LINE, [2, 100], 0, {"noise": 1e-7}),
    "near the other end": (LINE, [178.5, 150], 0, {"noise": 1e-7}),
    "at a line's end": (sd.Array.linear(8, 0.4), [0], 0, {"noise": 0}),
    "on the horizon": (RING, [40], [0], {"noise": 0}),
}


@every
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_scenes(case, method, model):
    array, azimuth, elevation, scene = AWKWARD[case]
    y = draw(array, azimuth, elevation, **scene)
    result = sd.estimate(y, array, wavelength=1, sources=len(azimuth), method=method, model=model)
    assert misses(result, azimuth, elevation).max() < 0.2
    assert result.converged
    assert np.isfinite([result.log_likelihood, result.noise, *result.azimuth_std]).all()


@both
def test_constant_signal_survives_because_the_mean_is_kept(model):
    y = response(LINE, 65) + 0.1 * gaussian(np.random.default_rng(0), 10, 100)
    result = sd.estimate(y, LINE, wavelength=1, model=model)
    assert_allclose(result.azimuth, [65], atol=0.1)
    assert_allclose(result.power, [1], rtol=0.02)


@pytest.mark.parametrize("array", [LINE, RING, SOLID], ids=["line", "ring", "solid"])
def test_coherent_sources(array):
    azimuth, elevation = [40, 95, 140], [0, 0, 0] if array is LINE else [20, 55, 35]
    for seed in range(20):
        y = draw(array, azimuth, elevation, noise=1e-5, coherent=True, seed=seed)
        assert misses(sd.estimate(y, array, wavelength=1, sources=3), azimuth, elevation).max() < 0.2


def test_any_layout_or_precision_of_the_data_and_none_is_changed():
    y = draw(LINE, [50, 100], snapshots=700)
    expected = sd.estimate(y, LINE, wavelength=1, sources=2)
    covariance = y @ y.conj().T / 700
    forms = [
        y.astype(np.complex64),
        np.asfortranarray(y),
        np.repeat(y, 2, axis=1)[:, ::2],
        y.tolist(),
        y.astype(">c16"),
    ]
    for form in [*forms, sd.Covariance(covariance, 700), sd.Covariance(covariance.astype(np.complex64), 700)]:
        result = sd.estimate(form, LINE, wavelength=1, sources=2)
        assert_allclose(result.azimuth, expected.azimuth, atol=1e-4)
        assert_allclose(result.log_likelihood, expected.log_likelihood, rtol=1e-4)
    assert y.flags.writeable
    assert_array_equal(covariance, y @ y.conj().T / 700)


@every
def test_a_batch_equals_its_problems_on_any_number_of_threads(method, model, monkeypatch):
    monkeypatch.setattr("sagedoa.narrowband.estimate._CHUNK_WORK", 1e6)
    y = draw(LINE, [70, 80], noise=1, snapshots=20, draws=150)
    options = {"wavelength": 1, "sources": 2, "method": method, "model": model}
    one, many = (sd.estimate(y, LINE, workers=workers, **options) for workers in (1, 3))
    for field in ("azimuth", "azimuth_std", "power", "noise", "log_likelihood", "iterations"):
        assert_array_equal(getattr(one, field), getattr(many, field))
    assert_allclose(one.azimuth[77], sd.estimate(y[77], LINE, **options).azimuth, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sources": 2, "noise": "nonuniform", "history": True, "signals": True},
        {"method": "sage", "start": sd.Start([62, 98], signals=1)},
        {"method": "em", "model": "stochastic", "start": sd.Start([62, 98]), "history": True},
    ],
)
def test_bad_problems_are_marked_and_the_rest_returned(options):
    y = draw(LINE, [60, 100], draws=5)
    y[1, 3, 4], y[3], y[4, 0, 0] = np.nan, 0, np.inf
    result = sd.estimate(y, LINE, wavelength=1, **options)
    assert_allclose(np.sort(result.azimuth[[0, 2]]), [[60, 100]] * 2, atol=0.2)
    assert np.isnan(result.azimuth[[1, 3, 4]]).all()
    assert np.isnan(result.log_likelihood[[1, 3, 4]]).all()
    assert result.count.tolist() == [2, 0, 2, 0, 0]
    assert result.converged.tolist() == [True, False, True, False, False]
    assert next(note for note in result.notes if note.code == "bad_data").problems == (1, 3, 4)


@both
@pytest.mark.parametrize("start", [[130, 50], [100, 100], [170, 10], [180, 0], [230, 310]])
def test_default_method_leaves_a_poor_start_but_keeps_its_order(start, model):
    y = draw(LINE, [60, 120], powers=[5, 1])
    result = sd.estimate(y, LINE, wavelength=1, start=sd.Start(start), model=model)
    assert misses(result, [60, 120]).max() < 0.2
    assert start[0] == start[1] or result.azimuth[0] > result.azimuth[1]


def test_elevations_that_a_start_leaves_out_are_fitted():
    y = draw(SOLID, [40, 200], [-50, 30], powers=[1, 10])
    result = sd.estimate(y, SOLID, wavelength=1, method="sage", start=sd.Start([41, 199]), history=True)
    assert_allclose(result.history.elevation[0], [-50, 30], atol=3)
    assert_allclose(result.elevation, [-50, 30], atol=0.3)


def test_history_of_a_batch_repeats_each_last_row():
    y = draw(LINE, [70, 80], noise=1, draws=3)
    result = sd.estimate(y, LINE, wavelength=1, method="em", start=sd.Start([66, 85]), history=True)
    assert result.history.azimuth.shape == (3, result.iterations.max() + 1, 2)
    assert_allclose(result.history.azimuth[:, 0], [[66, 85]] * 3)
    assert_allclose(result.history.azimuth[:, -1], result.azimuth)


GRID = sd.Array.rectangular(3, 3, 0.45).positions
TILT = Rotation.from_euler("y", 30, degrees=True).as_matrix()
REGIONS = {
    "line along x": (LINE.positions, (300, 0), {}, (60, 0)),
    "line along y": (LINE.positions[:, [1, 0, 2]], (200, 0), {}, (-20, 0)),
    "line's far side": (LINE.positions, (60, 0), {"azimuth": (180, 360)}, (300, 0)),
    "line at a held elevation": (LINE.positions, (50, 30), {"elevation": 30}, (50, 30)),
    "line at a held azimuth": (LINE.positions, (0, 40), {"azimuth": 0}, (0, 40)),
    "vertical line": (LINE.positions[:, ::-1], (77, -25), {}, (0, -25)),
    "flat": (GRID, (250, -40), {}, (250, 40)),
    "flat, from below": (GRID, (250, 40), {"elevation": (-90, 0)}, (250, -40)),
    "flat, held azimuth": (GRID, (250, 40), {"azimuth": 250}, (250, 40)),
    "flat, held elevation": (GRID, (250, 0), {"elevation": 0}, (250, 0)),
    "panel facing x": (GRID[:, [2, 0, 1]], (200, -20), {}, (-20, -20)),
    "panel facing y": (GRID[:, [0, 2, 1]], (300, 20), {}, (60, 20)),
    "panel, held elevation": (GRID[:, [0, 2, 1]], (300, 20), {"elevation": 20}, (60, 20)),
    "tilted panel": (GRID @ TILT.T, angles_of(TILT @ toward(10, -15)), {}, angles_of(TILT @ toward(10, 15))),
    "sector through zero": (RING.positions, (355, 30), {"azimuth": (340, 20)}, (355, 30)),
    "sector with signs": (RING.positions, (355, 30), {"azimuth": (-20, 20)}, (-5, 30)),
}


@pytest.mark.parametrize("method", ["auto", "sage"])
@pytest.mark.parametrize("case", REGIONS)
def test_regions(case, method):
    positions, truth, limits, expected = REGIONS[case]
    array = sd.Array(positions)
    result = sd.estimate(draw(array, *truth, noise=1e-6), array, wavelength=1, method=method, **limits)
    assert_allclose([*result.azimuth, *result.elevation], expected, atol=0.02)


@both
@pytest.mark.parametrize(
    "limits", [{"azimuth": (50, 120)}, {"elevation": (45, 80)}, {"azimuth": (50, 120), "elevation": (45, 80)}]
)
def test_a_source_outside_the_sector_gives_the_best_point_on_its_edge(limits, model):
    y = draw(RING, 42, 38)
    result = sd.estimate(y, RING, wavelength=1, sources=1, model=model, **limits)
    mesh = np.meshgrid(*(np.linspace(*limits.get(name, (20, 70)), 701) for name in ("azimuth", "elevation")))
    a = response(RING, mesh[0].ravel(), mesh[1].ravel())
    best = np.argmax((a.conj() * (y @ y.conj().T @ a)).real.sum(axis=0))
    assert misses(result, mesh[0].flat[best], mesh[1].flat[best]) < 0.07
    assert "edge" in codes(result)


def test_angle_conversions():
    assert_allclose(sd.compass_bearing([0, 90, 350], heading=90), [90, 0, 100])
    assert_allclose(sd.broadside_angle([90, 60, 180]), [0, 30, -90], atol=1e-12)
    assert_allclose(sd.unit_vector(90, 30), [0, np.sqrt(0.75), 0.5], atol=1e-12)
    assert_allclose(SOLID.steering([10, 80], [5, -20], wavelength=1), response(SOLID, [10, 80], [5, -20]))


def test_an_estimate_at_the_zenith_has_an_azimuth_within_the_sector():
    result = sd.estimate(
        draw(RING, 0, 90, noise=0), RING, wavelength=1, start=sd.Start([140], [90]), azimuth=(130, 150)
    )
    assert 130 <= result.azimuth[0] <= 150


def test_a_sector_too_narrow_for_its_sources_gives_notes_and_a_finite_likelihood():
    result = sd.estimate(draw(LINE, 60), LINE, wavelength=1, sources=3, azimuth=(60, 60.01))
    assert np.isfinite(result.log_likelihood)
    assert {"merged", "not_converged"} <= codes(result)


def test_coherent_sources_on_random_arrays_reach_the_maximum():
    rng, as_high = np.random.default_rng(3), []
    for seed in range(100):
        array, azimuth, elevation = random_scene(rng, ["flat", "solid"][seed % 2], 2 + seed // 2 % 2)
        y = draw(array, azimuth, elevation, noise=0.1, snapshots=30, coherent=True, seed=seed)
        blind = sd.estimate(y, array, wavelength=1, sources=len(azimuth))
        local = sd.estimate(y, array, wavelength=1, method="sage", start=sd.Start(azimuth, elevation))
        as_high.append(blind.log_likelihood > local.log_likelihood - 1e-3)
    assert np.mean(as_high) >= 0.98


def test_a_call_leaves_no_trace_in_the_next_and_none_of_the_next_in_its_result():
    first, other = draw(LINE, [60, 100]), 1e3 * draw(LINE, [30, 140]) + np.arange(10)[:, None]
    result = sd.estimate(first, LINE, wavelength=1)
    rows, copied = result.rows(), pickle.loads(pickle.dumps(result))
    sd.estimate(other, LINE, wavelength=1)
    first.flags.writeable = False
    for same in (result, copied, sd.estimate(first, LINE, wavelength=1)):
        np.testing.assert_equal(same.rows(), rows)
    assert (result.speed, result.speed_std) == (None, None)
    with pytest.raises(AttributeError):
        result.count = 0
