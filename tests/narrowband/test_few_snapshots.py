"""Fewer snapshots than sensors, which are worked on without their covariance."""

import numpy as np
import pytest
from scenes import codes, draw, gaussian

import sagedoa as sd
from sagedoa.numerics import covariances

LONG = sd.Array.linear(48, 0.5)


def test_each_operation_on_rows_is_that_on_their_matrix():
    rng = np.random.default_rng(0)
    rows, beam, weights = gaussian(rng, 3, 12), gaussian(rng, 12), rng.uniform(0.5, 2, 12)
    beam /= np.linalg.norm(beam)
    matrix = rows.T @ rows.conj()
    for form in (rows, matrix.copy()):
        out, square = np.zeros(12, complex), np.zeros((12, 12), complex)
        assert covariances.total_power(form) == pytest.approx(matrix.trace().real)
        assert covariances.squared_norm(form) == pytest.approx(np.linalg.norm(matrix) ** 2)
        covariances.apply_to(form, beam, out)
        assert out == pytest.approx(matrix @ beam)
        covariances.column_of(form, 5, out)
        assert out == pytest.approx(matrix[:, 5])
        covariances.factor_channels(form, 1, 4, 2, 0.0, square)
        assert square[1, 0] == pytest.approx(np.linalg.cholesky(matrix[1:6:4, 1:6:4])[1, 0])
        assert covariances.eigenvalues_above(form, np.linalg.eigvalsh(matrix)[-3:-1].mean(), square) == 2
        covariances.weigh_channels(square, weights, form)
        assert covariances.as_matrices(square[: len(form)]) == pytest.approx(matrix * np.outer(weights, weights))
        image = matrix @ beam
        covariances.cap_beam(form, beam, 0.5, out)
        capped = matrix - np.outer(image, image.conj()) / (0.5 + beam.conj() @ image)
        assert covariances.as_matrices(form) == pytest.approx(capped)


@pytest.mark.parametrize("snapshots", [1, 3, 12])
def test_snapshots_give_the_answer_of_their_covariance(snapshots):
    gains = 1 + 0.2 * gaussian(np.random.default_rng(1), 48)
    array = sd.Array(LONG.positions, gains=gains)
    y = gains[:, None] * draw(LONG, [50, 54, 110], powers=[1, 0.5, 0.1], snapshots=snapshots)
    by_rows = sd.estimate(y, array, wavelength=1)
    by_matrix = sd.estimate(sd.Covariance(y @ y.conj().T / snapshots, snapshots), array, wavelength=1)
    assert by_rows.count == 3
    for field in ("azimuth", "azimuth_std", "power", "noise"):
        assert getattr(by_rows, field) == pytest.approx(getattr(by_matrix, field), rel=1e-4)


def test_a_faint_cell_in_which_noise_cancels_one_element_has_no_dead_channel():
    y = 1.8 * LONG.steering(70, wavelength=1)[:, None] + gaussian(np.random.default_rng(0), 500, 48, 1)
    y[0, 7] = 0
    result = sd.estimate(y, LONG, wavelength=1)
    assert result.left_out[0] == (7,)
    assert sum(map(bool, result.left_out)) <= 3
    assert np.mean(result.count == 1) > 0.99
    assert "poor_fit" not in codes(result)
