import numpy as np
import pymap3d.vincenty
import pytest
from command_line import run, run_json
from numpy.testing import assert_allclose

SOURCE = (-41.27, -72.95)
STATIONS = ((-41.3, -73.0), (-41.31, -72.92))
BEARINGS = [float(pymap3d.vincenty.vdist(*station, *SOURCE)[1]) for station in STATIONS]
NOON = "2024-05-01T12:00:00Z"


@pytest.mark.parametrize(
    ("header", "form", "kept"),
    [
        ("Site,Lat,N/S,Lon,E/W,Bearing (°T)", "A{k},{south},S,{west},W,{bearing}", {}),
        ("Station Name;GPS Lat;GPS Lon;True Bearing;Freq (kHz)", "A{k};{lat};{lon};{bearing};3650", {"low": 3.65e6}),
        ("station,lat,lon,bearing_rad", "#{k},{lat},{lon},{radians}", {"directions": 2}),
        ("lat,lon,Elevation (ft),bearing", "{lat},{lon},100,{bearing}", {"height": 30.48}),
        ("utc,lat,lon,bearing", "1714564800,{lat},{lon},{bearing}", {"time": NOON}),
        ("timestamp,lat,lon,bearing", "1714564800000,{lat},{lon},{bearing}", {"time": NOON}),
        ("timestamp,lat,lon,bearing", "2024-05-01 12:00:00 UTC,{lat},{lon},{bearing}", {"time": NOON}),
        (
            "Date\tTime\tlat\tlon\tbearing",
            "2024/05/01\t9:00\t{lat}\t{lon}\t{bearing}",
            {"time": "2024-05-01T09:00:00Z"},
        ),
        ("lat,lon,heading,azimuth,target", "{lat},{lon},30,{azimuth},fox", {"label": "fox"}),
    ],
)
def test_rows_as_people_type_them(header, form, kept, tmp_path):
    lines = [
        form.format(k=k, lat=a, lon=b, south=-a, west=-b, bearing=c, radians=np.radians(c), azimuth=30 - c)
        for k, ((a, b), c) in enumerate(zip(STATIONS, BEARINGS, strict=True))
    ]
    (tmp_path / "a.csv").write_text("\n".join(["# Sunday's hunt", header, *lines]), encoding="utf-8")
    (fix,) = run_json("locate", tmp_path / "a.csv")["fixes"]
    assert_allclose([fix["latitude"], fix["longitude"]], SOURCE, atol=1e-5)
    assert {name: fix[name] for name in kept} == pytest.approx(kept)


def test_what_is_left_out_is_said(tmp_path):
    (tmp_path / "a.csv").write_text("station,lat,lon,bearing,RSSI\nHill,48.86,2.29,101,-70\nCar,0,0,20,-80")
    said = run("locate", tmp_path / "a.csv").stderr
    assert all(text in said for text in ("no satellite fix", "'Car'", "not used: 'RSSI'"))


def test_a_krakensdrs_log_of_a_drive(tmp_path):
    lines = []
    for second in range(60):
        place, heading = (-41.28, -72.96 + 3e-4 * second), 90 + 20 * np.sin(second)
        angle = (pymap3d.vincenty.vdist(*place, *SOURCE)[1] - heading) % 360
        where = (0, 0) if second < 3 else place
        fields = [
            1714564800_218 + 1000 * second,
            angle,
            9.1,
            -40,
            145500000,
            "UCA",
            436,
            "K1",
            *where,
            heading,
            heading,
        ]
        lines.append(", ".join(map(str, [*fields, "GPS", *"RRRR", *[0.5] * 360])))
    (tmp_path / "a.csv").write_text("\n".join(lines) + "\n1714564860218, 12")
    (fix,) = run_json("locate", tmp_path / "a.csv")["fixes"]
    assert_allclose([fix["latitude"], fix["longitude"]], SOURCE, atol=1e-5)
    assert (fix["time"], fix["low"], fix["stations"]) == ("2024-05-01T12:00:03Z", 145.5e6, ["K1"])
