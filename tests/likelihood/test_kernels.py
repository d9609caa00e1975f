"""The kernels' calculus, against numerical derivatives. Kernels run here as plain Python."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import LINE, SOLID, draw, toward

from sagedoa.likelihood import deterministic
from sagedoa.likelihood.fit import Fit, differentiate, evaluate
from sagedoa.likelihood.subspace import load
from sagedoa.search.layout import layout_for
from sagedoa.search.newton import _advance
from sagedoa.search.workspace import workspace


@pytest.mark.parametrize(("stochastic", "per_sensor"), [(False, False), (True, False), (True, True)])
@pytest.mark.parametrize("array", [LINE, SOLID], ids=["line", "solid"])
def test_gradient_and_hessian(array, stochastic, per_sensor):
    layout, elevation = layout_for(array, 1.0, None, None), np.array([20, -35]) * (array is SOLID)
    model, _ = workspace(layout, 2, stochastic, per_sensor)
    y = draw(array, [60, 75], elevation, noise=0.5)
    load(model.space, y @ y.conj().T / 50)
    noise = np.linspace(0.4, 0.9, len(array)) if per_sensor else np.full(len(array), 0.6)
    fit = Fit(toward([57, 79], 0.9 * elevation) @ layout.region.axes.T, np.array([0.7, 1.4]), noise)
    evaluate(model, fit, 2)
    gradient, hessian = np.zeros(20), np.zeros((20, 20))
    size = differentiate(model, layout.bounds, fit, 2, gradient, hessian)

    def cost(step):
        moved = Fit.allocate(2, len(array))
        _advance(layout.bounds, fit, 2, size, step, 1.0, moved)
        value = evaluate(model, moved, 2)
        return value if stochastic else deterministic.residual(model, 2) / 2

    steps = 1e-4 * np.eye(size)
    slopes = [(cost(s) - cost(-s)) / 2e-4 for s in steps]
    curves = [[(cost(s + t) - cost(s - t) - cost(t - s) + cost(-s - t)) / 4e-8 for t in steps] for s in steps]
    assert_allclose(gradient[:size], slopes, atol=1e-5 * np.abs(slopes).max())
    assert_allclose(hessian[:size, :size], curves, atol=1e-5 * np.abs(curves).max())
