import numpy as np
import pytest
from fields import around, is_inside, lasting, on_a_drive, random_sources, toward
from scenes import codes, warnings

import sagedoa as sd


def drives(errors, std, draws=30):
    rng = np.random.default_rng(0)
    sources = random_sources(rng, draws) / 2
    fixes = [fix for source in sources for fix in on_a_drive(source, errors(rng), std)]
    return fixes, np.mean([is_inside(*pair) for pair in zip(fixes, sources, strict=True)])


def test_independent_errors_keep_a_small_ellipse():
    fixes, held = drives(lambda rng: 2 * rng.normal(size=150), 2)
    # Each bearing from 800 m gives 28 m across it, and half of them serve each coordinate.
    bound = 800 * np.radians(2) / np.sqrt(150 / 2)
    assert held >= 0.9
    assert np.median([np.sqrt(fix.covariance.trace() / 2) for fix in fixes]) == pytest.approx(bound, rel=0.25)


@pytest.mark.parametrize("std", [4, 0.2])
def test_errors_that_last_widen_the_ellipse(std):
    fixes, held = drives(lambda rng: lasting(rng, 200, 4, 15), std)
    assert held >= 0.85
    assert np.mean([bool(warnings(fix)) for fix in fixes]) <= 0.15


@pytest.mark.parametrize("offset", [5, -25])
def test_an_array_that_is_askew_is_reported_and_no_warning(offset):
    errors = offset + np.random.default_rng(0).normal(size=200)
    (fix,) = on_a_drive([100, -50, 0], errors, 1)
    (note,) = (note for note in fix.notes if note.code == "heading_offset")
    assert (warnings(fix), is_inside(fix, [100, -50, 0])) == (set(), True)
    assert float(note.message.split("with ")[1].split("°")[0]) == pytest.approx(offset, abs=0.3)


def test_strays_are_counted_and_make_no_source():
    rng = np.random.default_rng(1)
    (fix,) = on_a_drive([0, 80, 0], 2 * rng.normal(size=300) + (np.arange(300) % 6 == 0) * rng.uniform(30, 330, 300), 2)
    assert (codes(fix), warnings(fix), is_inside(fix, [0, 80, 0])) == ({"strays"}, set(), True)
    assert fix.notes[0].message.startswith("50 of")


def test_a_thousand_bearings_with_one_error_are_one_measurement():
    places = around(4)[:2]
    seen = [sd.Direction(azimuth, 1) for azimuth in toward(places, [0, 0, 0])[0] + [0.8, -0.6]]
    (once,) = sd.locate([sd.Station(place) for place in places], seen)
    (often,) = sd.locate([sd.Station(place, time=time) for time in range(1000) for place in places], seen * 1000)
    assert often.covariance.trace() == pytest.approx(once.covariance.trace(), rel=0.1)
