"""Each check alone, on a record that is made by hand, against a naive formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import LINE, RING, SOLID, draw, gaussian, response, toward
from scipy.stats import chi2, norm, t

import sagedoa as sd
from sagedoa.channels.record import Channels
from sagedoa.diagnostics import record
from sagedoa.diagnostics.checks import near_field, region, wiring
from sagedoa.diagnostics.notes import for_a_batch, run_checks
from sagedoa.diagnostics.wavefield import Wavefield
from sagedoa.geometry.array import Traits, described
from sagedoa.likelihood.fit import Fit, evaluate, student_factor
from sagedoa.likelihood.subspace import load
from sagedoa.order.residual import independent_structure, split_residual
from sagedoa.order.workspace import OrderWorkspace
from sagedoa.search.layout import layout_for
from sagedoa.search.workspace import deterministic_workspace


def finished(array=SOLID, flags=0, source_flags=0, azimuth=40.0, wavelength=1.0):
    """Two problems, of which only the second has the flags."""
    found = record.Estimates.allocate(2, 1)
    found.azimuth[:], found.elevation[:] = azimuth, 0.0
    found.flags[1], found.source_flags[1], found.rival[1] = flags | source_flags, source_flags, (123.0, 4.0)
    layout, wording = layout_for(array, 1.0, None, None), record.Wording("", "", "")
    return record.FinishedFit(layout, wavelength, found, True, Channels.all_of(len(array)), lambda _: None, wording)


def wavefield(array, vector, azimuth, elevation=0.0):
    layout = layout_for(array, 1.0, None, None)
    subspace, source = (
        (vector / np.linalg.norm(vector)).reshape(1, -1, 1),
        layout.region.axes @ toward(azimuth, elevation),
    )
    one_bin = np.ones(1), np.zeros(1, np.int64)
    return Wavefield(layout.response, layout.bounds, 1.0, *one_bin, subspace, source, layout.grid.directions, 0.0)


@pytest.mark.parametrize(
    ("flags", "source_flags", "code", "is_warning", "words"),
    [
        (0, record.WEAK, "not_significant", True, "azimuth 40.0°"),
        (record.UNTESTED, record.WEAK, "not_significant", True, "so few values"),
        (0, record.MERGED, "merged", True, "azimuth 40.0°"),
        (0, record.EDGE, "edge", True, "azimuth 40.0°"),
        (record.NOT_CONVERGED, 0, "not_converged", True, "stopping rule"),
        (record.POOR_FIT | record.UNPLACED, 0, "poor_fit", True, "structure"),
        (record.POOR_FIT | record.ABOVE_FIELD, 0, "echoes", False, "all around"),
        (record.UNPLACED, 0, "unplaced_signal", True, "could not be placed"),
        (record.UNPLACED | record.NEGLIGIBLE, 0, "faint_signal", False, "faint"),
        (record.NO_SOURCES, 0, "no_sources", False, "Nothing stands above the noise"),
        (record.NO_SOURCES | record.FIELD, 0, "no_sources", False, "all around"),
        (record.NO_SOURCES | record.UNPLACED, 0, "no_sources", True, "share a signal"),
        (record.NO_SOURCES | record.MARGINAL, 0, "no_sources", True, "azimuth 123.0°"),
        (record.AMBIGUOUS, 0, "ambiguous", True, "azimuth 123.0°"),
        (record.AMBIGUOUS | record.ALIASED, 0, "grating_lobe", True, "azimuth 123.0°"),
    ],
)
def test_each_finding_gives_one_note(flags, source_flags, code, is_warning, words):
    (note,) = run_checks(finished(flags=flags, source_flags=source_flags))
    assert (note.code, note.warning, note.problems, words in note.message) == (code, is_warning, (1,), True)


def test_notes_from_a_batchs_parts_are_joined_and_describe_the_first():
    parts = [sd.Note("edge", "later", (7, 9)), sd.Note("edge", "first", (2,)), sd.Note("a", "all"), sd.Note("a", "all")]
    edge, whole = for_a_batch(parts, 10)
    assert (edge.problems, edge.message) == ((2, 7, 9), "In 3 of 10 problems; the first is problem 2. first")
    assert whole == sd.Note("a", "all")


@pytest.mark.parametrize(("azimuth", "elevation"), [(20, 30), (20.2, 30), (80, 30), (50, 10), (50, 60), (50, 59.8)])
def test_the_edge_is_the_sectors(azimuth, elevation):
    layout = layout_for(SOLID, 1.0, (20.0, 80.0), (10.0, 60.0))
    source = tuple(layout.region.axes @ toward(azimuth, elevation))
    assert region.is_on_edge(layout.bounds, source) == (azimuth in (20, 80) or elevation in (10, 60))


def test_another_frequency_and_a_gap_in_a_table():
    calibrated = described(SOLID.positions, None, Traits(wavelength=1.0))
    assert [len(list(region.other_frequency(finished(calibrated, wavelength=w)))) for w in (1.005, 1.02)] == [0, 1]
    angles = np.r_[30:80:2, 110:151:2]
    table = sd.Array.measured(response(LINE, angles), angles)
    assert [len(list(region.unmeasured(finished(table, azimuth=at)))) for at in (51.0, 95.0)] == [0, 1]


def test_the_best_wave_is_that_of_a_dense_search():
    vector = response(RING, 40, 30)[:, 0] + 0.3 * gaussian(np.random.default_rng(0), 8)
    azimuths, elevations = np.mgrid[20:60:0.1, 10:50:0.1].reshape(2, -1)
    matches = np.abs(vector.conj() @ response(RING, azimuths, elevations)) ** 2 / (8 * np.vdot(vector, vector).real)
    assert wavefield(RING, vector, 200, 60).best_wave[0] == pytest.approx(1 - matches.max(), rel=1e-3)


@pytest.mark.parametrize("gains", [None, np.exp(1j * np.arange(9)) * np.linspace(1, 2, 9)])
def test_the_rewiring_is_the_one_that_was_made(gains):
    wave, known = response(SOLID, 40, 20)[:, 0], 1 if gains is None else gains
    swapped = (known * wave)[[0, 1, 6, 3, 4, 5, 2, 7, 8]] / known
    (found,) = wiring.find_rewirings(wavefield(SOLID, swapped, 40, 20), gains)
    assert found.channels == (2, 6)
    assert_allclose(found.source @ layout_for(SOLID, 1.0, None, None).region.axes, toward(40, 20), atol=1e-4)
    assert wiring.find_rewirings(wavefield(SOLID, wave + 0.2 * np.roll(wave, 1), 40, 20), gains) == []


def test_errors_of_phase_are_told_from_an_echo():
    wave = response(LINE, 70)[:, 0]
    assert wiring.has_phase_errors(wavefield(LINE, wave * np.where(np.arange(10) < 5, 1, 1j), 70))
    assert not wiring.has_phase_errors(wavefield(LINE, wave + 0.4 * response(LINE, 110)[:, 0], 70))


@pytest.mark.parametrize("distance", [4.0, 8.0, 1e4])
def test_the_distance_is_that_of_the_true_paths(distance):
    paths = np.linalg.norm(LINE.positions - LINE.positions.mean(axis=0) - distance * toward(70), axis=1)
    found = near_field.near_distance(wavefield(LINE, np.exp(-2j * np.pi * paths) / paths, 70))
    assert found == (pytest.approx(distance, rel=0.02) if distance < 100 else None)


def test_the_residuals_parts_are_those_of_a_regression():
    rng = np.random.default_rng(0)
    y = (1 + 0.1 * gaussian(rng, 10, 1)) * draw(LINE, [60, 100], noise=np.linspace(0.1, 0.2, 10), snapshots=300)
    layout, fit, work = layout_for(LINE, 1.0, None, None), Fit.allocate(2, 10), OrderWorkspace.allocate(10, 2)
    model, _ = deterministic_workspace(layout, 2)
    fit.directions[:] = toward([60, 100]) @ layout.region.axes.T
    load(model.space, y @ y.conj().T / 300)
    evaluate(model, fit, 2)
    a = response(LINE, [60, 100])
    signals = np.linalg.pinv(a) @ y
    residual = y - a @ signals
    following = residual @ np.linalg.pinv(signals) @ signals
    parts, left = split_residual(model, 2, 300.0, work), residual - following
    energies = [np.vdot(following, following).real / 300, np.vdot(left, left).real / 298]
    assert_allclose([parts.mismatch, parts.independent], energies)
    values = np.linalg.eigvalsh(left @ left.conj().T)[2:]
    john = 298 * np.sum((values / values.mean() - 1) ** 2)
    assert independent_structure(model, 2, 300.0, work) == pytest.approx(norm.isf(chi2.sf(john, 63)), rel=0.02)


@pytest.mark.parametrize("freedom", [1, 2, 5, 30])
def test_students_factor(freedom):
    assert student_factor(freedom) == pytest.approx(t.isf(0.025, freedom) / 1.96, rel=0.015)
