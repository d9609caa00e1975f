import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import LINE, RING, SOLID, draw

import sagedoa as sd


@pytest.mark.parametrize("kind", ["beamformer", "capon", "music"])
@pytest.mark.parametrize(
    ("array", "truth", "limits", "peak", "projection"),
    [
        (LINE, (65, 0), {}, 65, "rectilinear"),
        (RING, (350, 0), {"elevation": 0}, np.radians(350), "polar"),
        (sd.Array(LINE.positions[:, ::-1]), (0, -20), {}, -20, "rectilinear"),
        (sd.Array(LINE.positions[:, [0, 1, 0]] * 0.7), (90, 0), {}, 0, "rectilinear"),
    ],
)
def test_a_curve_peaks_at_the_source_where_the_estimate_is_marked(array, truth, limits, peak, projection, kind):
    y = draw(array, *truth)
    result = sd.estimate(y, array, wavelength=1, **limits)
    ax = sd.plot.spectrum(y, array, result, wavelength=1, kind=kind, **limits)
    x, level = ax.lines[0].get_data()
    assert ax.name == projection
    assert_allclose([x[level.argmax()], ax.lines[1].get_xdata()[0]], peak, atol=0.01 if ax.name == "polar" else 0.3)


@pytest.mark.parametrize(("array", "projection", "unit"), [(RING, "polar", np.pi / 180), (SOLID, "rectilinear", 1)])
def test_a_map_peaks_at_the_source(array, projection, unit, tmp_path):
    y = draw(array, 250, 40)
    ax = sd.plot.spectrum(y, array, sd.estimate(y, array, wavelength=1), wavelength=1)
    mesh = ax.collections[0]
    assert ax.name == projection
    assert_allclose(mesh.get_coordinates().reshape(-1, 2)[mesh.get_array().argmax()] / [unit, 1], [250, 40], atol=2)
    assert_allclose(ax.lines[-1].get_xydata()[0] / [unit, 1], [250, 40], atol=0.5)
    sd.plot.save(ax, tmp_path / "map.pdf")
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")


def test_charts_show_the_results_own_numbers(tmp_path):
    y = draw(LINE, [60, 100], draws=5)
    one = sd.estimate(y[0], LINE, wavelength=1, method="em", start=sd.Start([57, 103]), history=True)
    ax = sd.plot.convergence({"_mine $\\frac$": one})
    assert_allclose(ax.lines[0].get_ydata(), one.history.log_likelihood)
    assert "_mine $\\frac$" in ax.get_legend().get_texts()[0].get_text()
    sd.plot.save(ax, tmp_path / "a.png")  # would fail if the name were read as mathematics
    batch = sd.estimate(y, LINE, wavelength=1, sources=2)
    assert_allclose(sd.plot.scatter(batch).collections[0].get_offsets(), batch.azimuth)
    assert_allclose(sd.plot.layout(RING).collections[0].get_offsets(), RING.positions[:, :2])
    study = sd.study(sd.Scene(LINE, 60), sweep={"snapshots": [10, 100]}, draws=20)
    drawn = [line.get_ydata() for line in sd.plot.rmse(study).lines]
    assert_allclose(drawn, [[row.rmse for row in study.rows], [row.crb for row in study.rows]])
    with pytest.raises(sd.InputError, match="history=True"):
        sd.plot.convergence(batch)
    with pytest.raises(sd.InputError, match=r"\.png"):
        sd.plot.save(ax, tmp_path / "a.doc")
