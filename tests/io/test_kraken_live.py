"""Against a server of our own, on loopback."""

import csv
import json
import socket

import numpy as np
import pytest
import radio
from captures import DESCRIBED, Y, kraken_frame
from command_line import refusal, run
from kraken_server import serving
from numpy.testing import assert_allclose

import sagedoa as sd

FRAMES = [kraken_frame(Y[:, :0], kind=1), kraken_frame(Y, kind=3, rate=60_000, stamp=10)]
FRAMES += [kraken_frame(Y, rate=6000, stamp=stamp) for stamp in (110, 210, 610)]


@pytest.mark.parametrize(("ending", "message"), [("close", "closed"), ("stall", "stalled"), ("garble", "sync word")])
def test_a_broken_connection_keeps_the_rows_and_frames(ending, message, tmp_path, monkeypatch):
    monkeypatch.setattr("sagedoa.io.recordings.formats.kraken_live._STALLED", 1.0)
    with serving([*FRAMES, b"x" * 1024 if ending == "garble" else FRAMES[-1][:5000]], ending == "stall") as (
        address,
        requests,
    ):
        assert (
            message
            in run(
                "track", address, *DESCRIBED[:2], "--out", tmp_path / "a.csv", "--save", tmp_path / "a.iqf", code=2
            ).stderr
        )
    assert requests == [b"streaming"] + [b"IQDownload"] * 7
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert_allclose([float(row["azimuth"]) for row in rows], [40, 200] * 3, atol=1)
    assert_allclose([float(row["time"]) for row in rows[::2]], [0, 0.1, 0.5])
    assert (tmp_path / "a.iqf").read_bytes() == b"".join(FRAMES)


def test_a_time_range_ends_the_stream():
    with serving(FRAMES) as (address, _):
        assert_allclose(sd.read(address, time=(0.05, 0.15)).samples, np.roll(Y, 300, axis=1))


def test_scanning_a_receiver():
    y = radio.busy_band(np.random.default_rng(0))
    with serving([kraken_frame(part, frequency=radio.CARRIER) for part in np.split(y, 4, axis=1)]) as (address, _):
        lines = run("scan", address, "--array", "circular:5:0.25", "--json", code=2).stdout.splitlines()
    assert_allclose(sorted(json.loads(line)["azimuth"] for line in lines), [20, 75, 100, 140, 200, 260, 320], atol=2)


def test_bad_addresses_and_existing_files(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"kraken://127.0.0.1:{unused.getsockname()[1]}"
        assert "cannot connect" in refusal("track", address, *DESCRIBED)
        (tmp_path / "a.iqf").write_text("kept")
        assert "would be lost" in refusal("track", address, *DESCRIBED, "--save", tmp_path / "a.iqf")
    assert "kraken://HOST:PORT" in refusal("track", "kraken://127.0.0.1:port", *DESCRIBED)
