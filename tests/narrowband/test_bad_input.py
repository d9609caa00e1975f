import numpy as np
import pytest
from scenes import LINE, RING, draw

import sagedoa as sd

Y = draw(LINE, [60, 100])
R = Y @ Y.conj().T / 50


def spoiled(values, value):
    values = values.copy()
    values[2, 3] = value
    return values


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (spoiled(Y, np.nan), "NaN"),
        (spoiled(Y, np.inf), "infinite"),
        (Y * 1e200, "overflowing"),
        (0 * Y, "all zeros"),
        (Y.T, r"50 rows but the array has 10 sensors; it has 10 columns, so pass data\.T"),
        (Y[:7], "7 rows"),
        (Y[:, :0], "empty"),
        (Y[None, None], "shape"),
        (Y.real, "--band"),
        ("capture.npy", "array of numbers"),
        ([[1j, 2j], [1j]], "different lengths"),
        (np.ma.masked_greater(Y, 1), "masked"),
        (sd.Covariance(Y), "10 x 10"),
        (sd.Covariance(spoiled(R, 5)), "not Hermitian"),
        (sd.Covariance(spoiled(R, np.nan)), "NaN"),
        (sd.Covariance(R - 0.1 * np.eye(10)), "negative eigenvalue"),
        (sd.Covariance(R - np.diag(np.diag(R))), "negative eigenvalue"),
        (sd.Covariance(-R), "negative eigenvalue"),
        (sd.Covariance(0 * R), "all zeros"),
        (sd.Covariance(R, 0), "snapshots must be a whole number"),
    ],
)
def test_bad_data(data, message):
    with pytest.raises(sd.InputError, match=message):
        sd.estimate(data, LINE, wavelength=1, sources=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wavelength": None}, "wavelength is missing"),
        ({"frequency": 1e9}, "only one"),
        ({"speed": 343}, "speed"),
        ({"wavelength": -1}, "above zero"),
        ({"wavelength": np.nan}, "finite"),
        ({"wavelength": 1e-7}, "wavelengths across"),
        ({"wavelength": 1e9}, "wavelengths across"),
        ({"sources": 10}, "at most 9"),
        ({"sources": 10, "model": "stochastic"}, "at most 9"),
        ({"sources": 8, "noise": "nonuniform"}, "at most 6"),
        ({"sources": 0}, "whole number"),
        ({"sources": 1.5}, "whole number"),
        ({"sources": True}, "whole number"),
        ({"sources": "two"}, "'auto'"),
        ({"method": "music"}, "choose from 'auto', 'em'"),
        ({"model": "random"}, "model"),
        ({"noise": 1.0}, "noise"),
        ({"search": "fast"}, "search"),
        ({"tol": -1}, "tol"),
        ({"max_iterations": -1}, "max_iterations"),
        ({"false_alarm": 2}, "probability"),
        ({"workers": 0}, "workers"),
        ({"elevation": (0, 120)}, "-90 to 90"),
        ({"elevation": (0, 40)}, "only one angle"),
        ({"azimuth": (1, 2, 3)}, "sector"),
        ({"azimuth": 90}, "cannot measure elevation"),
        ({"azimuth": 10, "elevation": 0}, "both held"),
        ({"start": [60, 100]}, r"Start\(azimuth\)"),
        ({"start": sd.Start([60, 100]), "sources": 3}, "the start has 2"),
        ({"start": sd.Start([60, np.nan])}, "NaN"),
        ({"start": sd.Start([60, 100]), "azimuth": (80, 120)}, "outside"),
        ({"start": sd.Start([60, 100], powers=[1, 2, 3])}, "one for each source"),
        ({"start": sd.Start([60, 100], powers=[-3, 0])}, "decibels"),
        ({"start": sd.Start([60, 100], noise=0)}, "above zero"),
        ({"start": sd.Start([60, 100], noise_shares=[0.5, 0.7])}, "sum to 1"),
        ({"start": sd.Start([60, 100], signals=np.ones((2, 7)))}, "signals"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sd.InputError, match=message):
        sd.estimate(Y, LINE, **{"wavelength": 1} | options)


def test_one_snapshot_identifies_fewer_sources():
    with pytest.raises(sd.InputError, match=r"at most 3 sources .* one snapshot"):
        sd.estimate(draw(RING, 10, snapshots=1), RING, wavelength=1, sources=4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sd.Array([0.0]), "from 2"),
        (lambda: sd.Array(np.zeros((4, 3))), "one position"),
        (lambda: sd.Array(np.arange(24).reshape(3, 8)), r"positions\.T"),
        (lambda: sd.Array([0, np.nan]), "NaN"),
        (lambda: sd.Array([0, 1j]), "real"),
        (lambda: sd.Array([0, 1], gains=[1, 0]), "gain is zero"),
        (lambda: sd.Array([0, 1], gains=[1]), "one for each"),
        (lambda: sd.Array.linear(4, 0), "spacing"),
        (lambda: sd.Array.circular(10**9, 1), "1,024"),
        (lambda: sd.estimate(Y, LINE.positions, wavelength=1), r"Array\(positions\)"),
        (lambda: sd.estimate(sd.Covariance(R), LINE, wavelength=1), "number of snapshots"),
        (lambda: sd.estimate(sd.Covariance(R, 50), LINE, wavelength=1, signals=True), "pass the snapshots"),
    ],
)
def test_other_mistakes(make, message):
    with pytest.raises(sd.InputError, match=message):
        make()


def test_a_singular_covariance_rounded_to_single_precision_is_accepted():
    y = draw(LINE, [60, 100], noise=0)
    result = sd.estimate(sd.Covariance((y @ y.conj().T).astype(np.complex64), 50), LINE, wavelength=1)
    np.testing.assert_allclose(np.sort(result.azimuth), [60, 100], atol=1e-3)
