import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import LINE, MODELS, RING, SOLID, codes, draw, misses, response

import sagedoa as sd

both = pytest.mark.parametrize("model", MODELS)
NESTED = sd.Array(0.5 * np.array([0, 1, 2, 3, 7, 11]))
COPRIME = sd.Array(0.5 * np.array([0, 3, 5, 6, 9, 10, 12]))


@both
@pytest.mark.parametrize("coherent", [False, True])
@pytest.mark.parametrize("count", range(4))
def test_count_on_a_line(count, coherent, model):
    y = draw(LINE, [50, 85, 120][:count], noise=1, draws=400, coherent=coherent and count > 0)
    assert (sd.estimate(y, LINE, wavelength=1, model=model).count == count).mean() >= 0.97


@pytest.mark.parametrize("array", [RING, SOLID, sd.Array.circular(5, 0.4)], ids=["ring", "solid", "five"])
@pytest.mark.parametrize(("count", "coherent"), [(0, False), (1, False), (2, False), (2, True), (3, False)])
def test_count_with_two_angles(array, count, coherent):
    y = draw(array, [50, 170, 280][:count], [20, 45, 30][:count], noise=0.3, draws=200, coherent=coherent)
    assert (sd.estimate(y, array, wavelength=1).count == count).mean() >= 0.97


@pytest.mark.parametrize("array", [LINE, RING], ids=["line", "ring"])
@pytest.mark.parametrize("snapshots", [1, 5, 100])
def test_false_alarms_keep_to_the_stated_rate(array, snapshots):
    y = draw(array, [], noise=1, snapshots=snapshots, draws=2000)
    result = sd.estimate(y, array, wavelength=1, false_alarm=0.05)
    untested = sum(len(note.problems) for note in result.notes if note.code == "not_significant")
    assert 0.005 < (np.sum(result.count > 0) - untested) / 2000 < 0.075


@both
@pytest.mark.parametrize("array", [LINE, RING, sd.Array.linear(4, 0.5)], ids=["line", "ring", "four"])
@pytest.mark.parametrize("degrees", [2, 5])
def test_channel_errors_do_not_multiply_a_strong_source(array, degrees, model):
    rng = np.random.default_rng(0)
    for seed in range(15):
        phases = np.exp(1j * np.radians(degrees) * rng.normal(size=(len(array), 1)))
        y = phases * draw(array, 70, 30 * (array is RING), powers=1000, noise=1, snapshots=10_000, seed=seed)
        assert sd.estimate(y, array, wavelength=1, model=model).count == 1


@pytest.mark.parametrize("coherent", [False, True])
def test_a_source_40_db_down_is_still_counted(coherent):
    y = draw(LINE, [60, 110], powers=[1e4, 1], noise=0.1, draws=50, coherent=coherent)
    assert (sd.estimate(y, LINE, wavelength=1).count == 2).all()


def test_count_from_one_snapshot_or_without_noise():
    y = response(LINE, [50, 90, 125]) @ [1, 1j, -1] + draw(LINE, [], noise=1e-3, snapshots=1)[:, 0]
    assert sd.estimate(y, LINE, wavelength=1).count == 3
    assert sd.estimate(draw(SOLID, [10, 100], [0, 30], noise=0), SOLID, wavelength=1).count == 2


@pytest.mark.parametrize(
    "options", [{}, {"method": "sage"}, {"model": "stochastic", "history": True}, {"noise": "nonuniform"}]
)
def test_each_problem_of_a_batch_has_its_own_count(options):
    y = np.array([draw(LINE, [50, 85, 120][:count], seed=count) for count in (2, 0, 3, 1)])
    result = sd.estimate(y, LINE, wavelength=1, **options)
    assert result.count.tolist() == [2, 0, 3, 1]
    assert (np.isfinite(result.azimuth) == (np.arange(3) < result.count[:, None])).all()
    assert next(note for note in result.notes if note.code == "no_sources").problems == (1,)
    assert_allclose(np.mean(result.noise[1]), 0.01, rtol=0.15)


def test_no_sources_gives_empty_arrays():
    result = sd.estimate(draw(LINE, []), LINE, wavelength=1, history=True, signals=True)
    assert (result.count, result.azimuth.shape, result.signals.shape, result.converged) == (0, (0,), (0, 50), True)
    assert codes(result) == {"no_sources"}


NOISY = np.array([1, 1, 32, 1, 1, 100, 1, 1, 56, 1])


@both
@pytest.mark.parametrize("method", ["auto", "sage"])
def test_nonuniform_noise(model, method):
    y = draw(LINE, [70, 90], noise=NOISY, snapshots=200, draws=300)
    result = sd.estimate(y, LINE, wavelength=1, sources=2, model=model, method=method, noise="nonuniform")
    assert np.sqrt(np.mean((np.sort(result.azimuth) - [70, 90]) ** 2)) < 0.3
    assert result.converged.all()
    relative = result.noise.mean(axis=0) / NOISY
    assert_allclose(relative, 0.8 if (model, method) == ("deterministic", "sage") else 1, rtol=0.05)


@both
@pytest.mark.parametrize("power", [1, 1000])
@pytest.mark.parametrize("count", range(4))
def test_count_in_nonuniform_noise(count, power, model):
    y = draw(LINE, [50, 85, 120][:count], powers=power, noise=NOISY, snapshots=200, draws=100)
    assert (sd.estimate(y, LINE, wavelength=1, model=model, noise="nonuniform").count == count).mean() >= 0.97


@both
@pytest.mark.parametrize("scene", [{"noise": 0}, {"snapshots": 1}, {"noise": np.r_[0, np.full(9, 0.01)]}])
def test_nonuniform_noise_stays_bounded(scene, model):
    result = sd.estimate(draw(LINE, [70, 100], **scene), LINE, wavelength=1, sources=2, model=model, noise="nonuniform")
    assert misses(result, [70, 100]).max() < 1
    assert np.isfinite(result.log_likelihood)
    assert (result.noise > 0).all()


@pytest.mark.parametrize("array", [NESTED, COPRIME], ids=["nested", "coprime"])
@pytest.mark.parametrize(
    "options", [{"sources": 8}, {"sources": 8, "method": "sage"}, {}], ids=["given", "sage", "counted"]
)
def test_more_sources_than_sensors(array, options):
    truth = np.degrees(np.arccos(np.linspace(0.8, -0.8, 8)))
    y = draw(array, truth, noise=1, snapshots=1000, draws=50)
    result = sd.estimate(y, array, wavelength=1, model="stochastic", **options)
    assert (result.count == 8).all()
    assert np.abs(np.sort(result.azimuth) - truth).max() < 2


def test_the_refusal_of_too_many_sources_points_to_the_model_that_can():
    with pytest.raises(sd.InputError, match="model='stochastic'"):
        sd.estimate(draw(NESTED, 60), NESTED, wavelength=1, sources=8)


@pytest.mark.parametrize("snapshots", [2, 3, 4, 5, 16])
def test_strong_sources_are_not_masked_on_a_small_array_with_few_snapshots(snapshots):
    array = sd.Array.linear(4, 0.5)
    y = draw(array, [60, 110], noise=1e-4, snapshots=snapshots, draws=100)
    assert (sd.estimate(y, array, wavelength=1).count == 2).mean() >= 0.97
