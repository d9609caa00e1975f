import csv
import json
import re

import numpy as np
import pymap3d.vincenty
import pytest
from command_line import refusal, run, run_json
from fields import around, is_inside, located, random_sources, toward
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scenes import LINE, RING, SHARED, codes, draw, needs_shared, warnings

import sagedoa as sd


def test_ellipses_hold_95_percent():
    rng, places = np.random.default_rng(0), around(4)
    held = [
        is_inside(located(places, toward(places, one)[0] + rng.normal(size=4))[0], one)
        for one in random_sources(rng, 300)
    ]
    assert 0.92 <= np.mean(held) <= 0.98


def test_a_station_that_sees_an_echo_is_named_and_does_little_harm():
    rng, places, errors = np.random.default_rng(1), around(5), []
    for source in random_sources(rng, 40):
        azimuths = toward(places, source)[0] + rng.normal(size=5)
        (clean,), (flawed,) = located(places, azimuths), located(places, azimuths + 40 * (np.arange(5) == 2))
        assert flawed.stations == (0, 1, 3, 4)
        assert "Station 2 " in flawed.notes[0].message
        errors.append([np.sum((fix.position - source) ** 2) for fix in (clean, flawed)])
    assert np.sqrt(np.divide(*np.sum(errors, axis=0)[::-1])) < 2


def test_two_sources_on_four_stations_give_two_fixes_and_no_ghost():
    rng, places, right = np.random.default_rng(2), around(4), []
    for sources in random_sources(rng, 40, 2):
        fixes = located(places, rng.permuted(toward(places[:, None], sources)[0] + rng.normal(size=(4, 2)), axis=1))
        apart = np.linalg.norm([fix.position - sources for fix in fixes], axis=2)
        right.append(len(fixes) == 2 and apart.min(axis=0).max() < 100)
    assert np.mean(right) >= 0.95


def test_two_sources_on_two_stations_may_be_ghosts():
    places = np.array([[0, 0, 0], [1000, 0, 0]])
    fixes = located(places, toward(places[:, None], [[400, 600, 0], [500, 900, 0]])[0])
    assert [warnings(fix) for fix in fixes] == [{"ambiguous"}] * 2


@pytest.mark.parametrize(
    ("azimuths", "code"),
    [([90, 90], "parallel"), ([100, 80], "parallel"), ([0, 180], "parallel"), ([45], "one_station")],
)
def test_directions_that_give_no_place(azimuths, code):
    (fix,) = located(np.array([[0, 0, 0], [1000, 0, 0]])[: len(azimuths)], azimuths)
    assert (warnings(fix), np.isnan(fix.position).all()) == ({code}, True)


def test_headings_that_are_worse_than_the_bars_widen_the_ellipse():
    places = around(5)
    (fix,) = located(places, toward(places, [100, 200, 0])[0] + [2, -1.5, 1, -2.5, 0.5], std=0.05)
    assert (warnings(fix), len(fix.stations), is_inside(fix, [100, 200, 0])) == ({"poor_fit"}, 5, True)


def test_stations_a_thousand_kilometres_apart():
    places, source, headings = [(60.0, 5.0), (52.0, 179.0 - 185), (55.0, 20.0)], (50.5, 9.25), (90, 10, 200)
    stations = [sd.Station.geographic(*place, heading=heading) for place, heading in zip(places, headings, strict=True)]
    bearings = [float(pymap3d.vincenty.vdist(*place, *source)[1]) for place in places]
    (fix,) = sd.locate(
        stations, [sd.Direction(one - other, 0.1) for one, other in zip(headings, bearings, strict=True)]
    )
    assert pymap3d.vincenty.vdist(fix.latitude, fix.longitude, *source)[0] < 30


def test_a_towed_line_names_its_mirror_image():
    places = np.c_[np.linspace(-1500, 1500, 8), np.zeros((8, 2))]
    seen = [sd.estimate(draw(LINE, *toward(place, [300, -2000, 0])), LINE, wavelength=1) for place in places]
    (fix,) = sd.locate([sd.Station(place) for place in places], seen)
    (note,) = (note for note in fix.notes if note.warning)
    assert_allclose(fix.position, [300, 2000, 0], atol=5)
    assert_allclose(np.array(re.search(r"\((\S+), (\S+)\)", note.message).groups(), float), [300, -2000], atol=5)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(2, 4), st.floats(-80, 80), st.floats(-180, 180), st.booleans())
def test_the_fix_moves_with_its_stations_and_never_lies_behind_them(seed, count, latitude, longitude, is_random):
    rng = np.random.default_rng(seed)
    places = random_sources(rng, count) * 4
    azimuths = (
        rng.uniform(0, 360, count) if is_random else toward(places, random_sources(rng))[0] + rng.normal(size=count)
    )
    fix = located(places, azimuths)[0]
    turn, headings, order = rng.uniform(0, 360), rng.uniform(0, 360, count), rng.permutation(count)
    spin, shift = sd.unit_vector([turn, turn + 90, 0], [0, 0, 90]), random_sources(rng) * 1e3
    axes = [sd.unit_vector([90 - heading, 180 - heading, 0], [0, 0, 90]) for heading in headings]
    seen = [sd.Direction(azimuths[k] + turn - 90 + headings[k], 1) for k in order]
    moved = sd.locate([sd.Station(places[k] @ spin + shift, axes[k], name=f"#{k}") for k in order], seen)[0]

    def on_the_globe(place):
        return pymap3d.enu2geodetic(*(place @ spin), latitude, longitude, 0)[:2]

    def north_of(place):
        return np.degrees(
            np.arctan2(
                *pymap3d.geodetic2enu(*np.add(place, [1e-4, 0]), 0, latitude, longitude, 0)[:2]
                - np.array(pymap3d.geodetic2enu(*place, 0, latitude, longitude, 0)[:2])
            )
        )

    sites = [on_the_globe(place) for place in places]
    far = sd.locate([sd.Station.geographic(*sites[k], heading=headings[k] - north_of(sites[k])) for k in order], seen)[
        0
    ]
    if np.isnan(fix.height):
        assert np.isnan([moved.height, far.height]).all()
        return
    assert (np.cos(np.radians(toward(places, fix.position)[0] - azimuths))[list(fix.stations)] > 0).all()
    if not warnings(fix):
        size = np.sqrt(fix.covariance.trace())
        assert_allclose(moved.position, fix.position @ spin + shift, atol=0.05 * size)
        assert pymap3d.vincenty.vdist(far.latitude, far.longitude, *on_the_globe(fix.position))[0] < 0.05 * size + 0.1


@pytest.mark.parametrize("array", [LINE, RING])
def test_a_source_on_the_side_that_the_arrays_mirror(array):
    places, source = np.array([[0, 0, 10], [100, -20, 10], [40, 90, 10.0]]), [60, 30, 0 if array is RING else 10]
    seen = [sd.estimate(draw(array, *toward(place, source)), array, wavelength=1) for place in places]
    (fix,) = sd.locate([sd.Station(place) for place in places], seen, height=source[2])
    assert_allclose(fix.position, source, atol=0.2)
    assert (fix.stations, codes(fix)) == ((0, 1, 2), set())


@needs_shared
def test_bluetooth_tags():
    links = np.loadtxt(SHARED / "bluetooth/links.csv", delimiter=",", skiprows=1)
    array = sd.read_array(SHARED / "bluetooth/positions.csv")
    results, errors, held = sd.estimate(np.load(SHARED / "bluetooth/snapshots.npy"), array, frequency=2.44e9), [], 0
    for tag in np.unique(links[:, 0]):
        rows = np.flatnonzero(links[:, 0] == tag)
        (fix,) = sd.locate(
            [sd.Station(row[4:7], row[7:].reshape(3, 3)) for row in links[rows]], [results[b] for b in rows]
        )
        errors.append(np.linalg.norm((fix.position - links[rows[0], 1:4])[:2]))
        held += is_inside(fix, links[rows[0], 1:4])
    assert (np.median(errors) <= 0.15, held >= 8) == (True, True)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sd.Station([1]), "position has shape"),
        (lambda: sd.Station([0, 0], np.ones((3, 3))), "right angles"),
        (lambda: sd.Station.geographic(120, 40), "swapped"),
        (lambda: sd.Direction(10, 0), "azimuth_std"),
        (lambda: sd.Direction(10, 1, elevation=5), "both elevation"),
        (lambda: sd.locate([sd.Station([0, 0])], []), "one entry for each"),
        (lambda: sd.locate([sd.Station([0, 0])], [45]), "must be a Result"),
        (lambda: sd.locate([sd.Station([0, 0]), sd.Station.geographic(0, 0)], [None, None]), "all in one way"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(sd.InputError, match=cause):
        call()


def test_typed_bearings_with_names_that_stay_text(tmp_path):
    places, source = {"=1+1": (52.0, 4.0), "$a_$ \x1b[2J": (52.1, 4.3), "C, east": (51.9, 4.4)}, (52.02, 4.21)
    lines = [
        f'"{name}",{a}N,{b}E,{float(pymap3d.vincenty.vdist(a, b, *source)[1]):.3f}' for name, (a, b) in places.items()
    ]
    (tmp_path / "a.csv").write_text("\n".join(["Station,Lat,Lon,Bearing (deg)", *lines]))
    table = run("locate", tmp_path / "a.csv", "--plot", tmp_path / "map.svg")
    assert ("52.02000" in table.stdout, "good to 3°" in table.stderr) == (True, True)
    assert "$a_$" in (tmp_path / "map.svg").read_text()
    for name in ("fixes.csv", "fixes.geojson"):
        run("locate", tmp_path / "a.csv", "--out", tmp_path / name)
    (row,) = csv.DictReader((tmp_path / "fixes.csv").read_text().splitlines())
    feature, outline = json.loads((tmp_path / "fixes.geojson").read_text())["features"]
    assert (row["stations"][:5], feature["properties"]["stations"][2]) == ("'=1+1", "C, east")
    assert_allclose(feature["geometry"]["coordinates"][:2], source[::-1], atol=1e-5)
    (ring,) = np.array(outline["geometry"]["coordinates"])
    reaches = [pymap3d.vincenty.vdist(*source, *corner[::-1])[0] for corner in ring]
    assert_allclose([max(reaches), min(reaches)], [float(row["major"]), float(row["minor"])], rtol=0.01)
    assert (len(feature["geometry"]["coordinates"]), "\x1b" in row["stations"]) == (2, False)


def test_the_commands_rows_are_grouped_by_time(tmp_path):
    places, path = np.array([[0, 0, 0], [100, 0, 0], [30, -60, 0]]), [[40, 50, 0], [43, 50, 0], [46, 50, 0]]
    for k, place in enumerate(places):
        blocks = [draw(LINE, toward(place, source)[0] - 10 * k) for source in path]
        np.save(tmp_path / f"{k}.npy", np.hstack(blocks))
        np.save(tmp_path / f"first{k}.npy", blocks[0])
        options = (
            "--array",
            "linear:10:0.5",
            "--wavelength",
            1,
            "--station",
            "{}m,{}m".format(*place),
            "--heading",
            90 - 10 * k,
        )
        run(
            "track", tmp_path / f"{k}.npy", *options, "--sample-rate", 50, "--block", 50, "--out", tmp_path / f"{k}.csv"
        )
        run("estimate", tmp_path / f"first{k}.npy", *options, "--out", tmp_path / f"first{k}.csv")
    fixes = run_json("locate", *tmp_path.glob("?.csv"))["fixes"]
    assert_allclose([[fix["time"], fix["x"], fix["y"]] for fix in fixes], np.c_[range(3), path][:, :3], atol=0.3)
    (first,) = run_json("locate", *tmp_path.glob("first?.csv"))["fixes"]
    assert_allclose([first["x"], first["y"]], path[0][:2], atol=0.3)


def test_one_moving_receiver_and_two_frequencies(tmp_path):
    places, sources = np.c_[100.0 * np.arange(6), np.zeros((6, 2))], {433e6: [200, 300, 0], 868e6: [400, -250, 0]}
    lines = [
        f"{k};{place[0]};0;{frequency};{toward(place, source)[0]:.2f};1".replace(".", ",")
        for k, place in enumerate(places)
        for frequency, source in sources.items()
    ]
    (tmp_path / "a.csv").write_text("\n".join(["time;x;y;frequency;azimuth;azimuth_std", *lines]))
    fixes = run_json("locate", tmp_path / "a.csv")["fixes"]
    assert_allclose([[fix[axis] for axis in "xyz"] for fix in fixes], list(sources.values()), atol=0.2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("azimuth,power\n10,1", "--station"),
        ("x,y,azimuth\n0,0,ten", "line 2: azimuth is 'ten'"),
        ("x,y,magnetic bearing\n0,0,10", "'magnetic bearing' is not understood"),
        ("x,y,bearing,declination\n0,0,10,3", "'declination' is not understood"),
        ('x,y,bearing\n0,0,45\n"1,000",0,315', "'1,000' could be a decimal"),
        ("x,y,bearing\n1e300,0,10", "too far from the origin"),
        ("x,y,bearing,elevation\n0,0,10,350", "call a height"),
        ("date,time,x,y,bearing\n05/01/2024,9:00,0,0,10", "'05/01/2024 9:00'"),
        ("lat,lon,bearing\n4E,52N,10", "swapped"),
        ("x,y,azimuth", "no rows"),
    ],
)
def test_bad_rows(text, cause, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    assert cause in refusal("locate", tmp_path / "a.csv")
