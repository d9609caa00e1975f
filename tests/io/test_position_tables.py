"""Every column that could change a position is applied, or refused by its name."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pymap3d
import pytest
from numpy.testing import assert_allclose

import sagedoa as sd
from sagedoa.geometry.array import traits_of

PLACES = np.array(
    [[-33.5, -70.6, 1500], [-33.49875, -70.59125, 1540], [-33.49, -70.6025, 1475], [-33.51, -70.61, 1490]]
)
UNITS = {"m": 1, "mm": 1e-3, "cm": 0.01, "ft": 0.3048, "in": 0.0254}


def east_north_up(places):
    return np.column_stack(pymap3d.geodetic2enu(*places.T, *places.mean(axis=0)))


def read(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    return sd.read_array(tmp_path / "a.csv")


def sixtieths(angle, marks):
    minutes, seconds = divmod(round(abs(angle) * 3600, 4), 60)
    return f"{minutes // 60:.0f}{marks[0]}{minutes % 60:.0f}{marks[1]}{seconds:.4f}{marks[2]}"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("lat,lon,Elevation (m a.s.l.),", lambda a, b, h: f"{a}°,{b}°,{h},"),
        ("lat,lon,height\n,deg,ft", lambda a, b, h: f"{-a}S,W {-b},{h / 0.3048}"),
        ("lat;lon;depth", lambda a, b, h: f"{a};{b};{-h}".replace(".", ",")),
        ("latitude,N/S,longitude,E/W,alt_km", lambda a, b, h: f"{-a},S,{-b},W,{h / 1000}"),
        ("lat,lon,elev", lambda a, b, h: sixtieths(a, "°'\"") + "S," + sixtieths(b, "°′″") + f"W,{h}"),
        ("lat\tlon\telev", lambda a, b, h: f"-{sixtieths(a, '   ')}\t-{sixtieths(b, '   ')}\t{h}"),
        (
            "lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_sec,h",
            lambda a, b, h: f"-{sixtieths(a, ',,,')}-{sixtieths(b, ',,,')}{h}",
        ),
        (
            "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime",
            lambda a, b, h: f"XX|S{h:.0f}|{a}|{b}|{h}|Site 1, Chile|2010-01-01T00:00:00|",
        ),
    ],
)
def test_degrees_as_people_write_them(header, row, tmp_path):
    array = read(tmp_path, "\n".join([header, *(row(*place) for place in PLACES.tolist())]))
    assert_allclose(array.positions, east_north_up(PLACES), atol=0.01)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("lat,lon,elev,depth\n1,2,3,4\n1.1,2,3,5", "depth"),
        ("lat,lon,Elevation (fathoms)\n1,2,3\n1.1,2,4", "fathoms"),
        ("lat,min,lon,min\n1,2,3,4\n1,5,3,5", "min"),
        ("lat,lon_w\n1,2\n1.1,2", "lon_w"),
        ("lat_rad,lon_rad\n1,2\n1.1,2", "lat_rad"),
        ("lat,lon,side\n1,2,W\n1.1,2,W", "side"),
        ("lat,lon,E/W\n1,-2,W\n1.1,-2,W", "E/W"),
        ("lat,lat_min,lon\n1.5,2,3\n1.6,3,3", "lat_min"),
        ("lat,lon,height,unit\n1,2,3,ft\n1.1,2,4,ft", "unit"),
        ("x,y,z,depth\n1,2,3,4\n2,2,3,5", "depth"),
    ],
)
def test_what_is_not_applied_is_named(text, column, tmp_path):
    with pytest.raises(sd.InputError, match=f"the column '.*{column}"):
        read(tmp_path, text)


def test_a_survey_gives_bearings_and_a_string_of_hydrophones_hangs_down(tmp_path):
    array = read(tmp_path, "Site,Easting,Northing,Elevation\nA,404590,5410520,3\nB,404591,5410520,4")
    assert (array.positions[1].tolist(), traits_of(array).heading) == ([404591, 5410520, 4], 90)
    assert read(tmp_path, "name,depth (m)\nH1,10.5\nH2,12.5").positions[:, 2].tolist() == [-10.5, -12.5]


def test_data_frames_go_by_their_names():
    frame = pd.DataFrame(PLACES[:, ::-1], columns=["height", "longitude", "latitude"])
    assert_allclose(sd.Array(frame).positions, east_north_up(PLACES), atol=0.01)
    assert sd.Array(pd.DataFrame({"y_mm": [0, 500], "x_mm": [0, 0]}), [1, 2]) == sd.Array([[0, 0], [0, 0.5]], [1, 2])
    assert sd.Array(pd.DataFrame(np.eye(3))) == sd.Array(np.eye(3))
    with pytest.raises(sd.InputError, match="polar"):
        sd.Array(pd.DataFrame({"radius": [1, 1], "angle": [0, 90]}))


def random_columns(rng):
    count, unit = rng.integers(2, 9), str(rng.choice(list(UNITS)))
    form = str(rng.choice(["{}_{}", "{} ({})", "{} [{}]"]))
    if rng.random() < 0.5:
        positions = rng.normal(size=(count, 3)).round(4)
        names = [["x", "y", "z"], ["East", "North", "Up"], ["X", "Y", "depth"]][rng.integers(3)]
        values = positions * [1, 1, -1 if "depth" in names else 1] / UNITS[unit]
        columns = {form.format(name, unit): column for name, column in zip(names, values.T.tolist(), strict=True)}
    else:
        places = rng.uniform([-60, -170, 0], [60, 170, 0]) + rng.normal(size=(count, 3)) * [0.01, 0.01, 30]
        positions, is_lettered = east_north_up(places), rng.random() < 0.5
        columns = {form.format("elevation", unit): (places[:, 2] / UNITS[unit]).tolist()}
        for name, letters, angles in zip(("Latitude", "lon"), ("NS", "EW"), places.T.tolist(), strict=False):
            columns[name] = [f"{abs(angle):.9f}°{letters[angle < 0]}" for angle in angles] if is_lettered else angles
    extras = {
        "name": [str(rng.choice(["Mic {}", "N{}", "{}", "ch-{} left"])).format(n + 1) for n in range(count)],
        "notes": [str(rng.choice(["", "cable 5 m", "new 2021"])) for _ in range(count)],
        "gain": rng.uniform(size=count).tolist(),
    }
    columns |= {name: cells for name, cells in extras.items() if rng.random() < 0.6}
    return {str(name): columns[name] for name in rng.permutation(list(columns))}, positions


def through(kind, columns, folder):
    frame, path = pd.DataFrame(columns), folder / f"a.{kind.split()[0]}"
    if kind == "frame":
        return sd.Array(frame)
    if kind == "json":
        path.write_text(json.dumps(frame.to_dict("records")))
    elif kind.startswith("xlsx"):
        book = openpyxl.Workbook()
        for row in [list(columns), *frame.to_numpy(object).tolist()]:
            book.active.append([None, *(map(str, row) if kind.endswith("text") else row)])
        book.save(path)
    else:
        separator, decimal = {"csv": ",.", "tsv": "\t.", "csv european": ";,", "txt": "|."}[kind]
        frame.to_csv(path, sep=separator, decimal=decimal, index=False)
    return sd.read_array(path)


@pytest.mark.parametrize("kind", ["csv", "csv european", "tsv", "txt", "json", "xlsx", "xlsx as text", "frame"])
def test_random_arrays_read_back_the_same(kind, tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(40):
        columns, positions = random_columns(rng)
        assert_allclose(through(kind, columns, tmp_path).positions, positions, atol=1e-3, err_msg=str(columns))
