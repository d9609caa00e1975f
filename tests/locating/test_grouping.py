import csv
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from command_line import run, run_json
from fields import around, is_inside, lasting, located, random_sources, toward
from numpy.testing import assert_allclose
from scenes import codes, warnings

import sagedoa as sd

PLACES = around(3, 2000)


def row(k, source, error=0.0, **more):
    bearing = 90 - toward(PLACES[k], [*source[:2], 0])[0] + error
    return {"station": "ABC"[k], "x": PLACES[k, 0], "y": PLACES[k, 1], "bearing": bearing, "bearing_std": 0.5, **more}


@pytest.fixture
def fixes_of(tmp_path):
    def fixes_of(rows):
        with (tmp_path / "rows.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
        return run_json("locate", tmp_path / "rows.csv")["fixes"]

    return fixes_of


def places_of(fixes):
    return [[fix["x"], fix["y"]] for fix in fixes]


@pytest.mark.parametrize("count", [2, 3])
def test_a_boat_that_turns_is_followed_by_stations_that_report_apart(count):
    rng, start = np.random.default_rng(0), datetime(2024, 5, 1, tzinfo=UTC)

    def boat(time):
        return 600 * sd.unit_vector(0.3 * time)

    looks = [(k, time) for k in range(count) for time in rng.uniform(0, 10) + 10 * np.arange(40)]
    stations = [sd.Station(PLACES[k], time=start + timedelta(seconds=time)) for k, time in looks]
    seen = [sd.Direction(toward(PLACES[k], boat(time))[0] + 0.1 * rng.normal(), 0.1) for k, time in looks]
    fixes = sd.locate(stations, seen)
    times = [(fix.time - start).total_seconds() for fix in fixes]
    assert (len(fixes), {fix.source for fix in fixes}, set().union(*map(warnings, fixes))) == (40, {0}, set())
    assert np.mean([is_inside(fix, boat(time)) for fix, time in zip(fixes, times, strict=True)]) > 0.85
    assert_allclose(
        [fix.velocity for fix in fixes][3:-3], [boat(t + 0.5) - boat(t - 0.5) for t in times][3:-3], atol=1.2
    )


def test_twenty_sources_at_once():
    rng, places = np.random.default_rng(3), around(5)
    sources = random_sources(rng, 20)
    fixes = located(places, rng.permuted(toward(places[:, None], sources)[0], axis=1), std=0.05)
    assert len(fixes) == 20
    assert np.linalg.norm([fix.position - sources for fix in fixes], axis=2).min(axis=0).max() < 2


def test_more_sources_than_are_sought_get_a_warning(monkeypatch):
    for module in ("matching", "groups"):
        monkeypatch.setattr(f"sagedoa.locating.{module}.MAX_SOURCES", 3)
    fixes = located(around(4), toward(around(4)[:, None], random_sources(np.random.default_rng(0), 5))[0], std=0.05)
    assert ["too_many" in warnings(fix) for fix in fixes] == [True] * 3


def test_neighbouring_channels_stay_apart_even_at_one_place(fixes_of):
    sources = [[0, 0], [0, 0], [500, 300], [-400, 100]]
    bands = [{"low": 446e6 + 12.5e3 * k, "high": 446e6 + 12.5e3 * k + 12e3} for k in range(4)]
    fixes = fixes_of([row(k, source, **band) for k in range(3) for source, band in zip(sources, bands, strict=True)])
    assert_allclose(places_of(fixes), sources, atol=0.1)
    assert [{"low": fix["low"], "high": fix["high"]} for fix in fixes] == bands


def test_bursts_on_one_channel_are_told_apart_by_time_and_one_blank_time_pools_nothing(fixes_of):
    sources = [[0, 300], [-200, 700]]
    rows = [row(k, sources[n % 2], start=10 * n + 0.1 * k, end=10 * n + 2) for k in range(2) for n in range(12)]
    fixes = fixes_of([*rows, row(2, sources[1], start="", end="")])
    assert_allclose(places_of(fixes), sources, atol=0.1)
    assert [(fix["directions"], fix["time"], fix["end"], fix["notes"]) for fix in fixes] == [
        (12, 0, 102, []),
        (13, 10, 112, []),
    ]


def test_names_settle_what_two_stations_cannot(fixes_of):
    sources = {"fox": [0, 300], "hare": [-200, 700]}
    fixes = fixes_of([row(k, source, label=name) for k in range(2) for name, source in sources.items()])
    assert {fix["label"]: [round(fix["x"]), round(fix["y"]), *fix["notes"]] for fix in fixes} == sources


def test_a_label_that_one_station_alone_heard_is_listed(fixes_of):
    rows = [row(k, [0, 0], time=time, label=k) for k in range(3) for time in range(5)]
    placed, alone = fixes_of([*rows, *(row(0, [0, 1500], time=time, label=7) for time in range(5))])
    assert (placed["notes"], alone["label"], alone["x"], alone["notes"][0]["code"]) == ([], 7, None, "one_station")


def test_repeated_rows_without_times_are_one_source(fixes_of):
    rng = np.random.default_rng(0)
    (fix,) = fixes_of([row(k, [100, 200], 0.5 * rng.normal()) for k in range(3) for _ in range(100)])
    assert_allclose(places_of([fix]), [[100, 200]], atol=6)


def test_a_moving_source_in_geojson_and_on_the_map(tmp_path):
    lines = [
        f"{time},{name},0.01,{east},{np.degrees(np.arctan2((0.01 + 2e-4 * time - east) * 1.00674, 0.02)):.4f},0.05"
        for name, east in (("W", 0), ("E", 0.03))
        for time in range(0, 50, 5)
    ]
    (tmp_path / "a.csv").write_text("\n".join(["time,station,lat,lon,bearing,std", *lines]))
    said = run("locate", tmp_path / "a.csv", "--out", tmp_path / "a.geojson", "--plot", tmp_path / "map.svg").stderr
    track = json.loads((tmp_path / "a.geojson").read_text())["features"][-1]["geometry"]
    assert_allclose(track["coordinates"], np.c_[0.01 + 1e-3 * np.arange(10), [0.03] * 10], atol=2e-5)
    assert (said.split()[-3:], "Latitude" in (tmp_path / "map.svg").read_text()) == (["22.3", "90", "2"], True)


def test_bearings_that_diverge_on_the_globe_give_no_place():
    stations = [sd.Station.geographic(48, longitude, heading=0) for longitude in (11, 11.1)]
    (fix,) = sd.locate(stations, [sd.Direction(45, 1), sd.Direction(-45, 1)])
    assert (codes(fix), np.isnan(fix.latitude)) == ({"parallel"}, True)


def test_bursts_on_a_drive_whose_bars_are_far_too_small_are_one_source(fixes_of):
    rng, times = np.random.default_rng(0), np.arange(120)[np.arange(120) % 8 > 2]
    places = np.c_[np.minimum(12 * times, 900) - 500, np.maximum(12 * times - 900, 0) - 500, 0 * times]
    bearings = 90 - toward(places, [0, 0, 0])[0] + lasting(rng, 120, 1.5, 8)[times]
    rows = zip(times, places, bearings, strict=True)
    (fix,) = fixes_of(
        [{"start": t, "end": t + 1, "x": p[0], "y": p[1], "bearing": b, "std": 0.1, "emitter": 1} for t, p, b in rows]
    )
    assert (np.hypot(fix["x"], fix["y"]) < fix["major"] < 100, fix["directions"]) == (True, len(times))


def test_a_direction_that_each_station_gives_twice_is_one_source():
    azimuths = toward(PLACES, [100, 200, 0])[0]
    (fix,) = located(PLACES, np.c_[azimuths, azimuths + 0.1])
    assert is_inside(fix, [100, 200, 0])
