import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import LINE, SOLID, response

import sagedoa as sd


@pytest.mark.parametrize(
    ("scene", "sources"),
    [
        ({"powers": [1, 4]}, [[1, 0], [0, 4]]),
        ({"powers": [1, 4], "correlation": 0.7}, [[1, 1.4], [1.4, 4]]),
        ({"correlation": 1}, [[1, 1], [1, 1]]),
        ({"powers": [[2, 1j], [-1j, 1]]}, [[2, 1j], [-1j, 1]]),
    ],
)
def test_draws_have_the_models_covariance(scene, sources):
    noise, a = np.linspace(0.5, 2, 9), response(SOLID, [20, 150], [30, -10])
    y = sd.simulate(SOLID, [20, 150], [30, -10], wavelength=1, noise=noise, snapshots=200_000, seed=1, **scene)
    assert_allclose(y @ y.conj().T / 200_000, a @ sources @ a.conj().T + np.diag(noise), atol=0.08)
    assert np.abs(y @ y.T / 200_000).max() < 0.1  # circular


def test_given_signals_gains_and_batches():
    gains, signals = np.exp(1j * np.arange(10)), np.arange(6).reshape(2, 3) + 1j
    y = sd.simulate(sd.Array(LINE.positions, gains), [40, 90], wavelength=1, signals=signals, noise=0, batch=4, seed=0)
    assert_allclose(y, [gains[:, None] * response(LINE, [40, 90]) @ signals] * 4, atol=1e-12)


def test_the_seed_alone_decides_the_draws():
    first, again, other = (sd.simulate(LINE, 60, wavelength=1, batch=2, seed=seed) for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.allclose(first, other)
    assert not np.allclose(first[0], first[1])


@pytest.mark.parametrize(
    ("scene", "message"),
    [
        ({"powers": [-3, 0]}, "decibels"),
        ({"correlation": 2}, "correlation"),
        ({"signals": np.ones((3, 5))}, "2 sources"),
        ({"signals": np.ones((2, 5)), "powers": 2}, "their own powers"),
        ({"noise": [1, 2]}, "each sensor"),
        ({"seed": None}, "seed"),
        ({"batch": 10**9}, "smaller batches"),
    ],
)
def test_mistakes(scene, message):
    with pytest.raises(sd.InputError, match=message):
        sd.simulate(LINE, [40, 90], **{"wavelength": 1, "seed": 0} | scene)
