import csv
import sys

import numpy as np
import obspy
import pytest
from command_line import refusal, run, run_json
from obspy.core.inventory import Channel, Inventory, Network, Station
from scenes import SHARED, codes, needs_shared

import sagedoa as sd

START, RATE = obspy.UTCDateTime(2020, 1, 1), 20.0
PLACES = np.random.default_rng(0).uniform(-2000, 2000, (5, 2))  # metres east and north, on the equator
DEGREES = PLACES[:, ::-1] / [110_574.3, 111_319.5]
FIT = "--band", "1:6", "--speed", "2000:20000"


def traces(channel="BHZ", lateness=(0, 0.021, -0.013, 3.0, 0.04)):
    """A wave from a bearing of 70° at 5 km/s, each trace sampled at its own instants."""
    rng = np.random.default_rng(1)
    hertz, phases = rng.uniform(0.8, 7, (2, 300, 1)) * [[[1]], [[9]]]
    stream = obspy.Stream()
    for n, (place, late) in enumerate(zip(PLACES, lateness, strict=True)):
        time = late + np.arange(1200) / RATE + place @ [np.sin(np.radians(70)), np.cos(np.radians(70))] / 5000
        data = 100 * np.sin(2 * np.pi * hertz * time + phases).sum(axis=0) + 100 * rng.normal(size=1200) + 5e4
        header = {"network": "XX", "station": f"S{n}", "channel": channel, "sampling_rate": RATE}
        stream += obspy.Trace(data.astype(np.int32), header | {"starttime": START + late})
        stream[-1].stats.sac = {"stla": DEGREES[n, 0], "stlo": DEGREES[n, 1]}
    return stream


def write_stations(path):
    """In another order, with one station that has no data and one that stood elsewhere before."""

    def station(code, place, **epoch):
        return Station(code, *place, 0, [Channel("BHZ", "", *place, 0, 0, **epoch)], **epoch)

    moved = START - 1000
    stations = [station("S2", (1, 1), end_date=moved), station("OTHER", (0.01, 0.01))]
    stations += [station(f"S{n}", DEGREES[n], start_date=moved) for n in (3, 0, 4, 2, 1)]
    Inventory([Network("XX", stations)]).write(path, "STATIONXML")
    return path


def check(source):
    assert (source["bearing"], source["speed"]) == (pytest.approx(70, abs=0.1), pytest.approx(5000, rel=0.003))


def test_stations_are_matched_by_name_and_clocks_aligned(tmp_path):
    (traces() + traces("BHN") + traces("BHE")).write(tmp_path / "a.mseed")
    report = run_json("estimate", tmp_path / "a.mseed", "--array", write_stations(tmp_path / "a.xml"), *FIT)
    check(report["sources"][0])
    assert {note["code"] for note in report["notes"]} == {"variable", "unequal_lengths"}
    rows = "".join(f"S{n},{DEGREES[n, 0]},{DEGREES[n, 1]}\n" for n in (4, 2, 0, 1, 3))
    (tmp_path / "a.csv").write_text(f"station,lat,lon\n{rows}")
    check(
        run_json("estimate", tmp_path / "a.mseed", "--array", tmp_path / "a.csv", "--variable", "BHN", *FIT)["sources"][
            0
        ]
    )


def test_sac_files_carry_their_positions(tmp_path):
    for trace in traces():
        trace.write(str(tmp_path / f"{trace.id}.SAC"), "SAC")
    check(run_json("estimate", *tmp_path.iterdir(), *FIT)["sources"][0])
    assert "--speed" in refusal("estimate", *tmp_path.iterdir())


def test_a_stream_with_a_gap():
    stream = traces()
    stream = stream[1:] + stream[:1].cutout(START + 20, START + 25)
    for given in (stream, stream.copy().merge()):
        recording = sd.read(given)
        result = sd.estimate_wideband(recording, recording.array, band=(1, 6), speed=(2000, 20_000))
        check({"bearing": result.bearing[0], "speed": result.speed[0]})
        assert ("gaps" in codes(recording), recording.length) == (True, pytest.approx(52 * RATE, abs=3))


def test_what_cannot_be_aligned_is_named(tmp_path, monkeypatch):
    slower = traces()
    slower[2].stats.sampling_rate = 10
    for stream, message in (
        (slower, "XX.S2. at 10 Hz"),
        (traces("BHN") + traces("BHE"), "BHE, BHN"),
        (traces(lateness=(0, 0, 0, 0, 100)), "no time at which"),
    ):
        with pytest.raises(sd.InputError, match=message):
            sd.read(stream)
    traces().write(tmp_path / "a.mseed")
    monkeypatch.setitem(sys.modules, "obspy", None)
    assert "[seismic]" in refusal("estimate", tmp_path / "a.mseed")


@needs_shared
def test_an_earthquake_at_yellowknife():
    files = SHARED / "yellowknife/waveforms.mseed", "--array", SHARED / "yellowknife/stations.xml"
    first = run_json("estimate", *files, "--time", "2268:2278", "--band", "0.5:2", "--speed", "5000:50000")["sources"][
        0
    ]
    assert (first["bearing"], first["speed"]) == (pytest.approx(305.6, abs=2), pytest.approx(15_450, rel=0.1))


@needs_shared
def test_infrasound_agrees_with_obspy():
    text = run(
        "track", *SHARED.glob("infrasound/*.SAC"), "--block", "10s", "--band", "1:5", "--speed", "280:600"
    ).stdout
    rows = sorted(csv.DictReader(text.splitlines()), key=lambda row: float(row["power"]))
    ours = {round(float(row["time"])): (float(row["bearing"]), float(row["speed"])) for row in rows}
    theirs = np.loadtxt(SHARED / "infrasound/obspy.csv", delimiter=",", skiprows=1)
    apart = [np.abs(ours[start] - np.array(answer)) for start, *answer in theirs if start in ours]
    assert len(apart) == len(theirs)
    assert len({row["label"] for row in rows if abs(float(row["azimuth"]) - 200) < 15}) == 1
    assert (np.max(apart, axis=0) <= [3, 33]).all()
    coherent = {round(float(row["time"])) for row in rows if float(row["coherence"]) > 0.6}
    assert len(coherent ^ set(theirs[:, 0].astype(int))) <= 1
    assert float(rows[0]["slowness"]) == pytest.approx(1000 / float(rows[0]["speed"]))


@needs_shared
def test_a_scan_places_the_songs():
    folder = SHARED / "songs"
    found = list(sd.scan(sd.read(folder, sd.read_array(folder / "positions.csv")), speed=340, distance=(0, 100)))
    for start, end, *_, east, north in np.loadtxt(folder / "songs.csv", delimiter=",", skiprows=1, usecols=range(6)):
        places = np.vstack([one.result.position for one in found if one.start < end and start < one.end])
        assert np.hypot(*(places[:, :2] - [east, north]).T).min() < 2


def inventory(channels_of):
    return Inventory([Network("XX", [Station(f"S{n}", *DEGREES[n], 0, channels_of(n)) for n in range(5)])])


def fitted(recording):
    result = sd.estimate_wideband(recording, band=(1, 6), speed=(2000, 20_000))
    check({"bearing": result.bearing[0], "speed": result.speed[0]})
    assert not result.left_out


def test_a_station_that_points_down_is_turned_over(tmp_path):
    stream = traces()
    stream[3].data *= -1
    stations = inventory(lambda n: [Channel("BHZ", "", *DEGREES[n], 0, 0, dip=90 if n == 3 else -90)])
    sd.write_array(sd.read_array(stations), tmp_path / "a.json")
    for array in (stations, sd.read_array(tmp_path / "a.json")):
        fitted(sd.read(stream, array))
    stream[3].stats.sac["cmpinc"] = 180
    fitted(sd.read(stream))
    assert "polarity" in codes(sd.read(stream))


def test_positions_go_by_channel_and_epoch():
    def channels(n):
        away, here = (1, 1, 0, 0), (*DEGREES[n], 0, 0)
        return [
            Channel("BDF", "", *away),
            Channel("BHZ", "", *away, end_date=START - 9),
            Channel("BHZ", "", *here, start_date=START - 9, end_date=START + 999),
            Channel("BHZ", "", *away, start_date=START + 999),
        ]

    fitted(sd.read(traces(), inventory(channels)))


@pytest.mark.parametrize("call", [sd.estimate_wideband, sd.track, sd.scan])
def test_hydrophones_are_not_taken_to_be_in_air(call):
    with pytest.raises(sd.InputError, match="not in air"):
        call(sd.read(traces("EDH")))


def test_times_in_utc(tmp_path):
    traces(lateness=[0] * 5).write(tmp_path / "a.mseed")
    expected = sd.read(tmp_path / "a.mseed", time=(10, 30)).samples
    for span in ((START + 10, START + 30), ("2020-01-01T01:00:10+01:00", (START + 30).datetime)):
        assert np.array_equal(sd.read(tmp_path / "a.mseed", time=span).samples, expected)
    files = tmp_path / "a.mseed", "--array", write_stations(tmp_path / "a.xml"), *FIT
    for span in ("2020-01-01T00:00:10/20s", "2020-01-01T00:00:10:2020-01-01T00:00:30Z"):
        rows = csv.DictReader(run("track", *files, "--block", "10s", "--time", span).stdout.splitlines())
        assert {row["utc"] for row in rows} == {"2020-01-01T00:00:10Z", "2020-01-01T00:00:20Z"}
    assert run_json("estimate", *files, "--time", "2020-01-01T00:00:10:")["utc"] == "2020-01-01T00:00:10Z"
    assert "from 2020-01-01T00:00:00Z" in refusal("estimate", *files, "--time", "2021-01-01T00:00:10/1s")


def test_a_station_is_left_out_only_for_the_blocks_that_it_misses():
    stream = traces()
    recording = sd.read(stream[1:] + stream[:1].cutout(START + 25, START + 28))
    blocks = list(sd.track(recording, block=10, band=(1, 6), speed=(2000, 20_000)))[:5]
    assert [block.result.left_out for block in blocks] == [(), (), (4,), (), ()]
    assert [note.message[-6:] for note in blocks[2].result.notes if note.code in ("gaps", "dead_channel")] == ["XX.S0."]
    assert [block.result.bearing[0] for block in blocks] == pytest.approx([70] * 5, abs=0.5)
    within = sd.read(stream[1:] + stream[:1].cutout(START + 25, START + 28), time=(24, 30))
    result = sd.estimate_wideband(within, band=(1, 6), speed=(2000, 20_000))
    assert (within.length, result.left_out) == (6 * RATE, (4,))
    assert "XX.S0" in result.notes[0].message


def test_a_folder_of_consecutive_files_is_the_whole_stream(tmp_path):
    stream = traces()
    for trace in stream:
        for k in range(3):
            part = trace.copy()
            part.data = trace.data[400 * k : None if k == 2 else 400 * (k + 1)]
            part.stats.starttime += 400 * k / RATE
            part.write(str(tmp_path / f"{trace.id}.{k}.mseed"))
    (tmp_path / "broken.mseed").write_bytes(b"not seismic" * 99)
    recording = sd.read(tmp_path)
    np.testing.assert_allclose(recording.samples, sd.read(stream).samples, atol=1e-3 * stream[0].std())
    assert codes(recording) == {"skipped", "unequal_lengths"}
