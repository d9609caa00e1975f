import numpy as np
import pytest
from scenes import LINE, MODELS, RING, SOLID, codes, draw

import sagedoa as sd

pytestmark = pytest.mark.parametrize("model", MODELS)
CLEAN = draw(SOLID, [40, 200], [20, -30], noise=0.1, snapshots=200)


def message(result, code):
    return next(note.message for note in result.notes if note.code == code)


@pytest.mark.parametrize("sources", [2, "auto"])
def test_a_clean_run_has_no_notes(model, sources):
    y = draw(SOLID, [40, 200], [20, -30], noise=1, draws=300)
    assert sd.estimate(y, SOLID, wavelength=1, sources=2, model=model).notes == ()
    assert sd.estimate(CLEAN, SOLID, wavelength=1, sources=sources, model=model).notes == ()


@pytest.mark.parametrize(
    ("array", "truth", "image", "ruled_out"),
    [
        (LINE, (60, 0), "azimuth 300.0°, elevation 0.0°", {"azimuth": (0, 180)}),
        (RING, (60, 25), "azimuth 60.0°, elevation -25.0°", {"elevation": (0, 90)}),
        (RING, (60, 0), None, {"elevation": 0}),
    ],
)
def test_mirror(model, array, truth, image, ruled_out):
    y = draw(array, *truth, noise=1e-6)
    assert image is None or image in message(sd.estimate(y, array, wavelength=1, model=model), "mirror")
    assert sd.estimate(y, array, wavelength=1, model=model, **ruled_out).notes == ()


def test_grating_lobe(model):
    array = sd.Array.linear(6, 1.0)
    y = draw(array, 70, noise=1e-6)
    text = message(sd.estimate(y, array, wavelength=1, model=model), "grating_lobe")
    assert "azimuth 70.0°" in text
    assert f"azimuth {np.degrees(np.arccos(np.cos(np.radians(70)) - 1)):.1f}°" in text
    assert "metres" not in text
    assert sd.estimate(y, array, wavelength=1, model=model, azimuth=(60, 120)).notes == ()


def test_grating_lobe_asks_about_units(model):
    result = sd.estimate(draw(LINE, 70), sd.Array.linear(10, 50), wavelength=1, sources=1, model=model)
    assert "in metres?" in message(result, "grating_lobe")


def test_not_significant(model):
    result = sd.estimate(CLEAN, SOLID, wavelength=1, sources=3, model=model)
    assert f"azimuth {result.azimuth[2]:.1f}°" in message(result, "not_significant")
    assert message(result, "not_significant").count("azimuth") == 1


def test_merged(model):
    def run(gap):
        y = draw(LINE, [80, 80 + gap], noise=0.3, draws=100)
        result = sd.estimate(y, LINE, wavelength=1, method="sage", model=model, start=sd.Start([79, 81 + gap]))
        return [len(note.problems) for note in result.notes if note.code == "merged"]

    assert run(0.3)[0] > 60  # in the rest, one source wanders off and is not significant
    assert run(6) == []


def test_sources_started_in_one_place_stay_merged_under_em(model):
    start = sd.Start([80, 80])
    assert "merged" in codes(sd.estimate(draw(LINE, 81), LINE, wavelength=1, method="em", model=model, start=start))


@pytest.mark.parametrize(("sector", "expected"), [((62, 120), True), ((55, 120), False)])
def test_edge(model, sector, expected):
    assert ("edge" in codes(sd.estimate(draw(LINE, 60), LINE, wavelength=1, model=model, azimuth=sector))) == expected


@pytest.mark.parametrize("noise", ["uniform", "nonuniform"])
@pytest.mark.parametrize("level", [0, 1e-3])
def test_dead_channel(model, noise, level):
    y = CLEAN.copy()
    y[4] *= level
    assert "Channel 4" in message(sd.estimate(y, SOLID, wavelength=1, model=model, noise=noise), "dead_channel")


def test_duplicate_channel(model):
    y = CLEAN.copy()
    y[6] = y[2]
    assert "Channels 2 and 6" in message(sd.estimate(y, SOLID, wavelength=1, model=model), "duplicate_channel")
    broadside = sd.estimate(draw(LINE, 90, noise=0), LINE, wavelength=1, model=model)
    assert "duplicate_channel" not in codes(broadside)


@pytest.mark.parametrize("sources", [1, "auto"])
@pytest.mark.parametrize("array", [LINE, RING], ids=["line", "ring"])
def test_poor_fit_when_two_channels_are_swapped(model, sources, array):
    y = draw(array, 50, 20 * (array is RING), noise=0.1, snapshots=200)
    assert "poor_fit" not in codes(sd.estimate(y, array, wavelength=1, sources=sources, model=model))
    y[[2, 3]] = y[[3, 2]]
    assert "poor_fit" in codes(sd.estimate(y, array, wavelength=1, sources=sources, model=model))


@pytest.mark.parametrize("method", ["auto", "em"])
def test_not_converged(model, method):
    options = {"wavelength": 1, "model": model, "method": method, "start": sd.Start([45, 195], [25, -25])}
    assert "not_converged" in codes(sd.estimate(CLEAN, SOLID, max_iterations=1, **options))
    assert sd.estimate(CLEAN, SOLID, **options).notes == ()


def test_a_covariance_passed_as_snapshots(model):
    assert "assumed_layout" in codes(sd.estimate(CLEAN @ CLEAN.conj().T, SOLID, wavelength=1, sources=2, model=model))
    assert "assumed_layout" not in codes(sd.estimate(CLEAN[:, :9], SOLID, wavelength=1, sources=2, model=model))
