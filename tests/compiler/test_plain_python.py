"""Plain Python and compiled code give the same answers and the same notes."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import gaussian

import sagedoa as sd
from sagedoa.compiler import plain
from sagedoa.compiler.entries import rehearsal
from sagedoa.geometry.response import PlaneWave
from sagedoa.numerics.simd import inner
from sagedoa.search.grid import tabulate

LINE, RING = sd.Array.linear(7, 0.5), sd.Array.circular(6, 0.45)
ANGLES = np.arange(20.0, 161, 3)
MEASURED = sd.Array.measured(LINE.steering(ANGLES, wavelength=1), ANGLES)


def assert_both_ways_agree(estimate, degrees=1e-5):
    compiled = estimate()
    with rehearsal() as variants:
        interpreted = estimate()
    assert variants
    assert [note.code for note in interpreted.notes] == [note.code for note in compiled.notes]
    for name in ("azimuth", "elevation"):
        assert_allclose(getattr(interpreted, name), getattr(compiled, name), atol=degrees, rtol=0)
    for name in ("azimuth_std", "power", "noise"):
        assert_allclose(getattr(interpreted, name), getattr(compiled, name), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize(
    ("method", "model", "noise"),
    list(itertools.product(("auto", "em", "mem", "sage"), ("deterministic", "stochastic"), ("uniform", "nonuniform"))),
)
def test_every_method_and_model(method, model, noise):
    y = sd.simulate(LINE, [60, 105], wavelength=1, powers=[10, 4], snapshots=301, seed=0)
    options = {"method": method, "model": model, "noise": noise}
    start = None if method == "auto" else sd.Start([63, 102])
    assert_both_ways_agree(lambda: sd.estimate(y, LINE, wavelength=1, start=start, **options))


@pytest.mark.parametrize("search", ["gradient", "grid"])
def test_the_papers_searches(search):
    y = sd.simulate(LINE, [60, 105], wavelength=1, powers=10, snapshots=20, seed=1)
    options = {"method": "sage", "search": search, "start": sd.Start([63, 102]), "max_iterations": 5}
    assert_both_ways_agree(lambda: sd.estimate(y, LINE, wavelength=1, **options))


@pytest.mark.parametrize(
    ("array", "options"), [(RING, {}), (MEASURED, {}), (sd.Array.linear(5, 1.1), {}), (LINE, {"distance": (3, 50)})]
)
def test_other_responses(array, options):
    y = sd.simulate(array, [70], 30 * (array is RING), wavelength=1, powers=30, seed=2).astype(np.complex64)
    assert_both_ways_agree(lambda: sd.estimate(y, array, wavelength=1, **options))


def flawed(flaw):
    y = sd.simulate(LINE, [60, 105], wavelength=1, powers=30, noise=0 if flaw == "no noise" else 1, seed=3)
    if flaw == "dead":
        y[2] = 0
    if flaw == "copied":
        y[4] = y[3]
    others = {
        "one snapshot": y[:, :1],
        "only noise": gaussian(np.random.default_rng(0), 7, 50),
        "huge": 1e120 * y,
        "covariance": sd.Covariance(y @ y.conj().T),
    }
    return others.get(flaw, y)


@pytest.mark.parametrize("model", ["deterministic", "stochastic"])
@pytest.mark.parametrize("flaw", ["no noise", "dead", "copied", "one snapshot", "only noise", "huge", "covariance"])
def test_data_that_leads_to_zeros_and_infinities(flaw, model):
    sources = 2 if flaw == "covariance" else "auto"
    assert_both_ways_agree(lambda: sd.estimate(flawed(flaw), LINE, wavelength=1, model=model, sources=sources), 1e-3)


@pytest.mark.parametrize(("model", "distance"), [("sparse", None), ("joint", None), ("sparse", (0.5, 5))])
def test_wideband_models(model, distance):
    rng, array = np.random.default_rng(4), sd.Array.linear(4, 0.08)
    leads = array.positions @ sd.unit_vector(65, 0) / 343
    spectra = np.fft.rfft(rng.normal(size=1024)) * np.exp(2j * np.pi * np.outer(leads, np.fft.rfftfreq(1024, 1 / 4000)))
    sound = np.fft.irfft(spectra) + 0.1 * rng.normal(size=(4, 1024))
    options = {"sample_rate": 4000, "model": model, "distance": distance, "sources": 1}
    assert_both_ways_agree(lambda: sd.estimate_wideband(sound, array, **options), 1e-3)


@pytest.mark.parametrize("sensors", [1, 2, 7, 16])
def test_compiled_exponentials_are_exact_to_rounding(sensors):
    rng = np.random.default_rng(sensors)
    positions, directions = rng.normal(size=(3, sensors)), rng.normal(size=(64, 3))
    (tile,) = tabulate(PlaneWave(2, positions, positions), directions)
    assert_allclose(tile[:, 0] + 1j * tile[:, 1], np.exp(2j * np.pi * (directions @ positions).T), atol=3e-14, rtol=0)


@pytest.mark.parametrize("is_refused_by_python", [False, True])
def test_a_call_that_is_called_off_leaves_its_arguments_as_they_were(is_refused_by_python):
    def endless(values):
        while True:
            values[0][:] += 1 / (not is_refused_by_python)
            inner(values[0], values[0])

    def call_off():
        raise plain.CalledOff

    values = (np.zeros(3, complex),)
    with pytest.raises(plain.CalledOff):
        plain.run_watched(endless, (values,), call_off)
    assert not values[0].any()
