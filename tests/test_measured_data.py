"""Recordings with known directions. Their makers are credited in docs/accuracy.md."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import SHARED, apart, misses, needs_shared, toward, warned
from scipy.io import loadmat

import sagedoa as sd

pytestmark = needs_shared


def table(name, **options):
    return np.loadtxt(SHARED / name, delimiter=",", skiprows=1, **options)


def lofar(**options):
    covariance, array = (
        sd.Covariance(np.load(SHARED / "lofar/covariance.npy")),
        sd.Array(table("lofar/positions.csv")),
    )
    result = sd.estimate(covariance, array, frequency=68.359375e6, elevation=(0, 90), **options)
    return misses(result, *table("lofar/truth.csv", usecols=(1, 2)).T)


def test_lofar_brightest_sources():
    assert lofar(sources=3)[:2].max() < 1


@pytest.mark.parametrize("model", ["deterministic", "stochastic"])
def test_lofar_finds_the_sun_with_a_variance_for_each_antenna(model):
    assert lofar(sources=5, noise="nonuniform", model=model).max() < 0.7


def test_radar_snapshot():
    y = loadmat(SHARED / "radar/snapshot.mat")["bv_final"].T
    whole = sd.estimate(y, sd.Array.linear(86, 0.5), wavelength=1, sources=2)
    assert_allclose(np.sort(whole.azimuth), [83, 90], atol=0.1, rtol=0)
    assert sd.estimate(y, sd.Array.linear(86, 0.5), wavelength=1).count == 2
    runs = sd.estimate(y[:80].reshape(8, 10, 1), sd.Array.linear(10, 0.5), wavelength=1, sources=2)
    assert np.abs(np.sort(runs.azimuth) - [83, 90]).max() < 1.5


def test_bluetooth_links():
    y, array = np.load(SHARED / "bluetooth/snapshots.npy"), sd.Array(table("bluetooth/positions.csv"))
    result = sd.estimate(y, array, frequency=2.44e9, sources=1)
    errors = apart(toward(result.azimuth[:, 0], result.elevation[:, 0]), toward(*table("bluetooth/truth.csv").T))
    assert np.median(errors) < 11


def test_bluetooth_bars_hold_with_default_options():
    y, array = np.load(SHARED / "bluetooth/snapshots.npy"), sd.Array(table("bluetooth/positions.csv"))
    result, truth = sd.estimate(y, array, frequency=2.44e9), table("bluetooth/truth.csv").T
    assert np.median(apart(toward(result.azimuth[:, 0], result.elevation[:, 0]), toward(*truth))) < 11
    errors = np.abs((np.array([result.azimuth[:, 0], result.elevation[:, 0]]) - truth + 180) % 360 - 180)
    bars = np.array([result.azimuth_std[:, 0], result.elevation_std[:, 0]])
    assert (errors < 2 * bars).mean(axis=1).min() >= 0.7
    assert (np.median(bars, axis=1) < 4 * np.median(errors, axis=1)).all()
    assert ((errors > 4 * bars).any(axis=0) & ~warned(result)).sum() <= 2
