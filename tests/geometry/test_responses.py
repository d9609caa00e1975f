import pickle
from pathlib import Path

import numpy as np
import pytest
from command_line import run_json
from numpy.testing import assert_allclose
from responses import cardioids, dipole_coupling, receive, spherical, write_sofa
from rooms import RATE, babble, in_free_space
from scenes import LINE, MODELS, RING, SOLID, angles_of, codes, draw, gaussian, misses, response, toward, warnings

import sagedoa as sd
from sagedoa.geometry.array import Traits, described, response_of
from sagedoa.geometry.response import responses

AROUND = np.arange(0.0, 360, 6)
SPHERE = [grid.ravel() for grid in np.meshgrid(AROUND, np.arange(-90.0, 91, 6))]
COUPLED = described(RING.positions, None, Traits(coupling=dipole_coupling(RING)))
PATTERNED = sd.Array.measured(cardioids(RING, AROUND), AROUND)


def table_of(array, azimuth, elevation=0.0):
    """With an arbitrary phase and level for each measurement."""
    factors = gaussian(np.random.default_rng(0), len(azimuth))
    return sd.Array.measured(response(array, azimuth, elevation) * factors, azimuth, elevation)


@pytest.mark.parametrize(
    ("array", "angles", "is_near"),
    [
        (SOLID, 2, False),
        (SOLID, 2, True),
        (LINE, 1, True),
        (COUPLED, 2, False),
        (COUPLED, 2, True),
        (PATTERNED, 1, False),
        (table_of(SOLID, *SPHERE), 2, False),
    ],
)
def test_slopes_are_the_numerical_ones(array, angles, is_near):
    model, step = response_of(array, 1.0, angles=angles, is_near=is_near), 1e-6
    azimuth, elevation, length = np.array([20.3, 131.7, 359.9]), 25.0 * (angles - 1), 1 + 0.2 * is_near
    for k in range(angles + is_near):
        east, north, nearer = np.eye(3)[2 if k == angles else k] * step
        ends = [
            (length + way * nearer)
            * toward(
                azimuth + np.degrees(way * east) / np.cos(np.radians(elevation)), elevation + np.degrees(way * north)
            )
            for way in (1, -1)
        ]
        numerical = (responses(model, ends[0]) - responses(model, ends[1])) / (2 * step)
        assert_allclose(responses(model, length * toward(azimuth, elevation), k), numerical, atol=1e-6)


@pytest.mark.parametrize("array", [COUPLED, PATTERNED], ids=["coupled", "table"])
def test_the_bound_is_the_inverse_of_a_numerical_fisher_matrix(array):
    def covariance(values):
        a = array.steering(values[:2], wavelength=1)
        return a * values[2:4] @ a.conj().T + values[4] * np.eye(8)

    truth = np.array([40.0, 75, 2, 1, 0.5])
    slopes = [(covariance(truth + step) - covariance(truth - step)) / 2e-5 for step in 1e-5 * np.eye(5)]
    ratios = [np.linalg.solve(covariance(truth), slope) for slope in slopes]
    fisher = 100 * np.array([[np.trace(one @ other).real for one in ratios] for other in ratios])
    bound = sd.crb(array, truth[:2], wavelength=1, powers=truth[2:4], noise=0.5)
    assert_allclose(bound.azimuth_std, np.sqrt(np.diag(np.linalg.inv(fisher))[:2]), rtol=1e-4)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("method", ["auto", "em", "mem", "sage"])
def test_a_table_of_an_ideal_array_gives_that_arrays_answers(model, method):
    y, options = draw(RING, [3, 100, 125], noise=0.3), {"model": model, "method": method}
    ideal = sd.estimate(y, RING, wavelength=1, elevation=0, **options)
    measured = sd.estimate(y, table_of(RING, AROUND), **options)
    assert (measured.count, warnings(measured)) == (3, set())
    assert_allclose(measured.azimuth, ideal.azimuth, atol=0.01)
    assert_allclose(measured.azimuth_std, ideal.azimuth_std, rtol=0.02)


@pytest.mark.parametrize("scattered", [False, True])
def test_tables_over_two_angles(scattered):
    places = angles_of(np.array([u / np.linalg.norm(u) for u in np.random.default_rng(1).normal(size=(1500, 3))]))
    y = draw(SOLID, [359, 200], [-30, 70])
    ideal, measured = (
        sd.estimate(y, SOLID, wavelength=1),
        sd.estimate(y, table_of(SOLID, *(places if scattered else SPHERE))),
    )
    assert measured.count == 2
    assert misses(measured, ideal.azimuth, ideal.elevation).max() < 0.05


def test_the_search_keeps_to_an_uneven_measured_sector():
    array = table_of(RING, np.sort(np.append(np.random.default_rng(2).uniform(-50, 50, 60), [-50, 50])))
    assert_allclose(sd.estimate(draw(RING, -20), array).azimuth, [-20], atol=0.2)
    outside = sd.estimate(draw(RING, 58), array, sources=1)
    assert outside.azimuth == pytest.approx([50])
    assert "edge" in warnings(outside)
    with pytest.raises(sd.InputError, match="measured region"):
        sd.simulate(array, 90, seed=0)


def test_studies_of_a_measured_array_reach_its_bound():
    rows = sd.study(sd.Scene(PATTERNED, [50, 90], powers=10), ["auto", "music"], draws=300, progress=False).rows
    assert all(0.85 < row.rmse / row.crb < 1.2 for row in rows)


def test_near_sources_are_counted_and_their_intervals_hold():
    line, truth = sd.Array.linear(16, 0.5), np.array([[70.0, 105], [9, 14]])
    y = receive(np.random.default_rng(3), spherical(line, truth[0], 0, truth[1]), 10, draws=1000)
    result = sd.estimate(y, line, wavelength=1, distance=(3, np.inf))
    assert (result.count == 2).mean() > 0.99
    order = np.argsort(result.azimuth[:, :2], axis=1)
    for name, true in zip(("azimuth", "distance"), truth, strict=True):
        found, std = (np.take_along_axis(getattr(result, field), order, 1) for field in (name, f"{name}_std"))
        assert 0.92 < (np.abs(found - true) < 1.96 * std).mean() < 0.98
    assert "near_source" in warnings(sd.estimate(y[0], line, wavelength=1))


def test_a_far_sources_distance_is_not_claimed():
    y = draw(LINE, 80, noise=0.1, draws=200)
    result = sd.estimate(y, LINE, wavelength=1, distance=(3, np.inf))
    assert np.isinf(result.distance_std[:, 0]).mean() > 0.93
    assert not {"edge", "near_source"} & codes(result)


@pytest.mark.parametrize("model", ["sparse", "joint"])
def test_a_near_talker(model):
    rng, array = np.random.default_rng(4), sd.Array(np.random.default_rng(4).uniform(-0.3, 0.3, (6, 3)))
    paths = np.linalg.norm(array.positions - array.positions.mean(axis=0) - 0.9 * toward(200, 10), axis=1)[:, None]
    delays = np.exp(-2j * np.pi * np.fft.rfftfreq(RATE, 1 / RATE) * paths / 343) / paths
    sound = np.fft.irfft(np.fft.rfft(babble(rng, 1)) * delays) + 0.02 * rng.normal(size=(6, RATE))
    result = sd.estimate_wideband(sound, array, sample_rate=RATE, model=model, distance=(0.4, 20))
    assert result.distance == pytest.approx([0.9], abs=0.02)
    assert misses(result, 200, 10) < 0.5
    assert "near_source" in warnings(sd.estimate_wideband(sound, array, sample_rate=RATE, model=model))


@pytest.mark.parametrize("model", ["sparse", "joint"])
def test_an_unknown_speed_is_found_within_its_bars(model):
    rng, scores = np.random.default_rng(5), []
    array = sd.Array(rng.uniform(-60, 60, (6, 2)))
    for _ in range(30):
        speed, azimuth = rng.uniform(300, 550), rng.uniform(10, 350)
        x = in_free_space(array, azimuth, 0, rng.normal(size=(1, 6000)), 50, speed) + 0.7 * rng.normal(size=(6, 6000))
        result = sd.estimate_wideband(x, array, sample_rate=50, band=(1, 5), speed=(280, 600), model=model)
        assert result.count == 1
        scores += [(result.speed - speed) / result.speed_std, (result.azimuth - azimuth) / result.azimuth_std]
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.35


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: sd.estimate(y, PATTERNED, distance=(1, 5)), "distance.*measured"),
        (lambda y: sd.estimate(y, RING, wavelength=1, distance=(1, 5), method="em"), "distance.*EM"),
        (lambda y: sd.estimate(y, RING, wavelength=1, distance=(5, 1)), "rising"),
        (lambda y: sd.estimate(y, RING, frequency=1, speed=(1, 5)), "estimate_wideband"),
        (lambda y: sd.estimate_wideband(y.real, PATTERNED, sample_rate=1), "one frequency"),
        (lambda y: sd.estimate_wideband(y.real, sd.Array.linear(8, 1), sample_rate=9, speed=(1, 5)), "level plane"),
        (lambda y: sd.Array.measured(y[:, :3], [1, 2, 3]), "at least 4"),
        (lambda y: sd.Array.measured(y.T, np.arange(50)), "responses.T"),
    ],
)
def test_what_is_not_supported_is_named(call, message):
    with pytest.raises(sd.InputError, match=message):
        call(draw(RING, 40))


@pytest.mark.parametrize("form", ["spherical", "cartesian", "delays", "turned"])
def test_sofa_files(form, tmp_path):
    rng, board = np.random.default_rng(6), sd.Array.circular(3, 0.05)
    write_sofa(tmp_path / "board.sofa", board, np.arange(0.0, 360, 10), form)
    array = sd.read_array(tmp_path / "board.sofa")
    sound = in_free_space(board, 214, 0, babble(rng, 1)[None]) + 0.02 * rng.normal(size=(3, RATE))
    assert sd.estimate_wideband(sound, array, sample_rate=RATE).azimuth == pytest.approx([214], abs=0.5)
    y = draw(sd.Array(board.positions * 2000 / 343), 33, noise=1e-4)
    assert sd.estimate(y, array, frequency=2000).azimuth == pytest.approx([33], abs=0.3)
    sd.write_array(array, tmp_path / "board.json")
    assert sd.read_array(tmp_path / "board.json") == array == pickle.loads(pickle.dumps(array))


def test_array_files_of_version_2_still_open():
    array = sd.read_array(Path(__file__).parents[1] / "stored" / "array-2.json")
    expected = np.array([[1, 0.2j], [0, 1]]) @ [1, 1j]
    a = array.steering(0, wavelength=2) / [1, 2j]
    assert a[1] / a[0] == pytest.approx(expected[1] / expected[0], abs=1e-3)
    y = sd.simulate(array, [], wavelength=2, snapshots=20_000, seed=0)
    assert np.var(y[1]) / np.var(y[0]) == pytest.approx(3, rel=0.05)
    assert "other_frequency" in warnings(sd.estimate(y, array, wavelength=2.1, sources=1))


def test_distance_on_the_command_line(tmp_path):
    np.save(tmp_path / "y.npy", receive(np.random.default_rng(7), spherical(LINE, 80, 0, 6), 20))
    report = run_json("estimate", tmp_path / "y.npy", "--array", "linear:10:0.5", "--wavelength", 1, "--distance", "2:")
    assert [source["distance"] for source in report["sources"]] == pytest.approx([6], abs=0.1)


def test_a_near_sources_signal_has_its_phase_at_the_origin():
    rng, array = np.random.default_rng(0), sd.Array.linear(10, 0.5)
    paths = np.linalg.norm(array.positions - [4, 5, 0], axis=1)[:, None]
    signal = np.exp(2j * np.pi * rng.random(200))
    y = signal * np.exp(-2j * np.pi * (paths - paths[0])) / paths + 1e-4 * rng.normal(size=(10, 200))
    result = sd.estimate(y, array, wavelength=1, sources=1, distance=(2, 50), signals=True)
    assert np.abs(np.angle(result.signals[0] / signal)).max() < 0.01
