import csv
from datetime import UTC, datetime, timedelta

import gpxpy.gpx
import numpy as np
import pymap3d
import pynmea2
import pytest
from captures import sigmf_recording
from command_line import refusal, run, run_json
from numpy.testing import assert_allclose
from scenes import gaussian, warnings

import sagedoa as sd

NOON = datetime(2024, 5, 1, 12, tzinfo=UTC)
ORIGIN = (-33.5, 179.999, 0)
RING = sd.Array.circular(5, 0.25)
CARRIER = 433.92e6
# East at 10 m/s across the date line, a stop with a wandering fix, and then north. The fix is lost after 30 s.
WAY = [(10.0 * min(t, 10) + 0.3 * (10 < t < 15) * (-1) ** t, 10.0 * max(t - 15, 0)) for t in range(41)]
POINTS = [
    (NOON + timedelta(seconds=t), *map(float, pymap3d.enu2geodetic(*way, 0, *ORIGIN)[:2])) for t, way in enumerate(WAY)
]
LOST = range(31, 34)


def as_gpx():
    file, track = gpxpy.gpx.GPX(), gpxpy.gpx.GPXTrack()
    file.tracks.append(track)
    for part in (POINTS[: LOST.start], POINTS[LOST.stop :]):
        track.segments.append(gpxpy.gpx.GPXTrackSegment([gpxpy.gpx.GPXTrackPoint(a, b, time=t) for t, a, b in part]))
    return file.to_xml()


def as_nmea():
    def minutes(angle, letters):
        return f"{int(abs(angle))}{abs(angle) % 1 * 60:09.6f}", letters[angle < 0]

    lines = []
    for k, (time, latitude, longitude) in enumerate(POINTS):
        place = (*minutes(latitude, "NS"), *minutes(longitude, "EW"))
        course = "90" if k <= 10 else "217" if k < 15 else "0"
        fields = ("V", "", "", "", "", "", "") if k in LOST else ("A", *place, "19", course)
        lines.append(str(pynmea2.RMC("GN", "RMC", (f"{time:%H%M%S}", *fields, f"{time:%d%m%y}"))))
    return "\r\n".join(["12,E,*00", *lines, "$GNRMC,1200"])


def as_table():
    rows = (f"{t:%F %T},,," if k in LOST else f"{t:%F %T},{a},{b},500" for k, (t, a, b) in enumerate(POINTS))
    return "\n".join(["Timestamp,Latitude,Longitude,Elevation", *rows])


@pytest.mark.parametrize("text", [as_gpx, as_nmea, as_table])
def test_a_route_gives_places_and_holds_its_course(text, tmp_path):
    (tmp_path / "way").write_text(text())
    route = sd.read_route(tmp_path / "way", heading=10)
    for seconds, place, heading in ((4.5, (45, 0), 100), (13, (99.7, 0), 100), (20.25, (100, 52.5), 10)):
        station = route.at(NOON + timedelta(seconds=seconds))
        assert_allclose(pymap3d.ecef2enu(*station.position, *ORIGIN)[:2], place, atol=0.05)
        east, north, _ = pymap3d.ecef2enuv(*station.axes[0], *ORIGIN[:2])
        assert np.degrees(np.arctan2(east, north)) == pytest.approx(heading, abs=0.1)
    assert [route.at(time) for time in ("2024-05-01T12:00:32Z", NOON.timestamp() - 1, "2024-05-01T14:00:41+02:00")] == [
        None
    ] * 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [("x,y\n0,0", "is not GPX or NMEA"), ("<gpx><trk>", "cut off"), ("time,x,y\n0,0,0\n1,0,0", "never moves")],
)
def test_bad_routes(text, cause, tmp_path):
    (tmp_path / "way").write_text(text)
    with pytest.raises(sd.InputError, match=cause):
        sd.read_route(tmp_path / "way")


def heard(azimuths):
    rng = np.random.default_rng(0)
    tone = np.exp(2j * np.pi * 0.1 * np.arange(len(azimuths)))
    return RING.steering(azimuths, 0 * azimuths, wavelength=299_792_458 / CARRIER) * tone + 0.3 * gaussian(
        rng, 5, len(azimuths)
    )


@pytest.mark.parametrize(("find", "rate", "options"), [(sd.track, 500, {"block": 0.25}), (sd.scan, 100_000, {})])
def test_a_car_that_turns_keeps_one_label_and_finds_the_place(find, rate, options, tmp_path):
    times = np.arange(0, 12.01, 0.1)
    headings = np.interp(times, [0, 3, 8, 12], [90, 90, -20, -20])
    places = np.cumsum(1.5 * sd.unit_vector(90 - headings), axis=0)
    np.savetxt(tmp_path / "way.csv", np.c_[times, places[:, :2], headings], delimiter=",", header="time,x,y,heading")
    ways = [40, 160, 0] - places
    azimuths = np.degrees(np.arctan2(ways[:, 1], ways[:, 0])) + headings - 90
    samples = heard(np.interp(np.arange(14 * rate) / rate, times, azimuths))
    route = sd.read_route(tmp_path / "way.csv")
    rows = list(find(samples, RING, frequency=CARRIER, elevation=0, route=route, sample_rate=rate, **options))
    placed = [row for row in rows if row.station is not None]
    assert {label for row in placed for label in getattr(row, "labels", None) or row.emitters} == {0}
    assert ("no_place" in warnings(rows[-1].result), np.isnan(rows[-1].result.bearing).all()) == (True, True)
    (fix,) = sd.locate([row.station for row in rows], rows)
    assert (np.hypot(*fix.position[:2] - [40, 160]) < 8, fix.label) == (True, 0)


def test_the_hunt_from_samples_and_a_gpx_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("demo", "--save", ".")
    options = "hunt.sigmf-meta", "--array", "ring.csv", "--route", "drive.gpx", "--block", "1s"
    run("track", *options, "--heading", 12, "--out", "rows.csv", "--plot", "bearings.png")
    (fix,) = run_json("locate", "rows.csv")["fixes"]
    assert {row["label"] for row in csv.DictReader((tmp_path / "rows.csv").read_text().splitlines())} == {"0"}
    assert (
        np.hypot(*pymap3d.geodetic2enu(fix["latitude"], fix["longitude"], 0, 48.8516, 2.3532, 0)[:2])
        < fix["major"]
        < 60
    )
    assert "heading_offset" in {note["code"] for note in fix["notes"]}
    assert "leave one out" in refusal("track", *options, "--station", "1,2")
    assert "drive.gpx" in refusal("scan", *options[:-2], "--plot", "drive.gpx")


def test_an_aperture_that_turns_between_captures_is_a_route(tmp_path):
    headings = np.array([0.0, 70, 200, 310])
    captures = {1000 * k: {"spatial:aperture_azimuth": heading} for k, heading in enumerate(headings)}
    samples = heard(np.repeat(headings - 25, 1000)).T.astype(np.complex64)
    sigmf_recording(tmp_path / "a", samples, captures=captures)
    recording = sd.read(tmp_path / "a.sigmf-meta", array=RING)
    blocks = list(sd.track(recording, frequency=CARRIER, elevation=0, block_size=700))
    assert {block.labels for block in blocks} == {(0,)}
    assert_allclose([block.result.bearing[0] for block in blocks], 25, atol=1)
