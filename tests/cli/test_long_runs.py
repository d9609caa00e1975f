"""The fields' own tables, work that is shared out, and runs that end badly."""

import functools
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile
from command_line import refusal, run
from numpy.testing import assert_allclose
from rooms import RATE, walking

import sagedoa as sd

SQUARE = sd.Array.circular(4, 0.032)
heard = functools.partial(walking, array=SQUARE)
ARRAY = ("--array", "circular:4:0.032")


@pytest.fixture(scope="module")
def meeting(tmp_path_factory):
    """Talkers at 50° and 200° take turns of two seconds, each followed by a second of silence."""
    rng, file = np.random.default_rng(0), tmp_path_factory.mktemp("meeting") / "team meeting.wav"
    voice = rng.normal(size=9 * RATE) * (np.arange(9 * RATE) % (3 * RATE) < 2 * RATE)
    sound = heard(lambda t: np.where(t // 3 == 1, 200, 50), voice) + 0.03 * rng.normal(size=(4, 9 * RATE))
    soundfile.write(file, sound.T / 10, RATE)
    return file


@pytest.mark.parametrize("options", [["track"], ["track", "--step", "0.25s"], ["scan", "--band", "100:7000"]])
def test_rttm_as_pyannote_reads_it(meeting, tmp_path, options):
    from pyannote.database.util import load_rttm

    run(*options, meeting, *ARRAY, "--out", tmp_path / "turns.rttm")
    turns = list(load_rttm(tmp_path / "turns.rttm")["team_meeting"].itertracks(yield_label=True))
    assert [label for *_, label in turns] == ["source0", "source1", "source0"]
    assert_allclose([list(segment) for segment, *_ in turns], [[0, 2], [3, 5], [6, 8]], atol=0.15)


@pytest.mark.parametrize("command", ["scan", "track"])
def test_selection_tables_as_crowsetta_reads_them(meeting, tmp_path, command):
    import crowsetta

    run(command, meeting, *ARRAY, "--band", "500:4000", "--out", tmp_path / "a.selections.txt")
    table = crowsetta.formats.bbox.Raven.from_file(tmp_path / "a.selections.txt")
    boxes = table.to_bbox()
    assert_allclose([[box.onset, box.offset] for box in boxes], [[0, 2], [3, 5], [6, 8]], atol=0.1)
    assert_allclose([[box.low_freq, box.high_freq] for box in boxes], [[500, 4000]] * 3, atol=80)
    assert_allclose(table.df["azimuth"], [50, 200, 50], atol=1)


def test_outputs_are_refused_before_the_work(meeting, tmp_path):
    (tmp_path / "other.wav").write_text("kept")
    for command in ("estimate", "track", "scan"):
        for name in ("f.kml", "other.wav"):
            assert "does not write" in refusal(command, meeting, *ARRAY, "--out", tmp_path / name)
    assert "does not write" in refusal("estimate", meeting, *ARRAY, "--out", tmp_path / "a.rttm")
    assert "--json" in refusal("track", meeting, *ARRAY, "--json", "--out", tmp_path / "a.rttm")
    if sys.platform == "linux":
        assert "cannot write" in refusal("track", meeting, *ARRAY, "--band", "1:2", "--plot", "/proc/a.png")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["kept"]
    said = run("track", meeting, *ARRAY, "--out", tmp_path / "rows.txt")
    assert (tmp_path / "rows.txt").read_text().startswith("block,time,label")
    assert [line.split()[3:] for line in said.stderr.splitlines()[-2:]] == [
        ["0.00", "8.00", "4.00"],
        ["3.00", "5.00", "2.00"],
    ]


def started(*arguments, **pipes):
    return subprocess.Popen([sys.executable, "-m", "sagedoa", *map(str, arguments)], **pipes)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes and signals")
def test_a_closed_pipe_costs_no_file_and_sigterm_leaves_none(meeting, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    started("track", meeting, *ARRAY, "--plot", tmp_path / "a.svg", stdout=writer, stderr=writer).wait()
    os.close(writer)
    assert "Coherence" in (tmp_path / "a.svg").read_text()
    soundfile.write(tmp_path / "long.wav", np.tile(soundfile.read(meeting)[0], (20, 1)), RATE)
    process = started("separate", tmp_path / "long.wav", *ARRAY, "--out", tmp_path / "out")
    while process.poll() is None and not any(tmp_path.glob("out/.*partial")):
        time.sleep(0.01)
    process.terminate()
    assert (process.wait(), list((tmp_path / "out").iterdir())) == (-signal.SIGTERM, [])


def test_a_scan_gives_the_same_rows_however_it_is_shared(monkeypatch):
    from distributed import Client

    rng, seconds = np.random.default_rng(1), np.arange(40 * RATE) / RATE
    bursts = heard(
        lambda t: 40 + 0 * t, np.sin(2 * np.pi * 2000 * seconds) * np.maximum(abs(seconds % 8.2 - 4.1) - 3.6, 0)
    )
    sound = bursts + 0.1 * heard(lambda t: 220 + 0 * t, np.sin(2 * np.pi * 7000 * seconds))
    sound += 0.03 * rng.normal(size=sound.shape)

    def rows(**sharing):
        found = sd.scan(sound, SQUARE, sample_rate=RATE, **sharing)
        return sorted((one.start, one.end, one.low, one.high, one.result.azimuth[0]) for one in found)

    in_one_shift = rows()
    monkeypatch.setattr("sagedoa.scanning.shifts._SHIFT_VALUES", 1)
    monkeypatch.setattr("sagedoa.numerics.sharing._START_SECONDS", 0.0)
    monkeypatch.setattr("sagedoa.numerics.sharing._SECONDS_A_BYTE", 0.0)
    monkeypatch.setattr("sagedoa.numerics.sharing.is_compiling", lambda: False)
    alone = rows()
    assert_allclose(alone, in_one_shift, atol=0.2)
    assert any(end - start > 39 for start, end, *_ in alone)
    assert rows(workers=2) == alone
    with Client(n_workers=1, threads_per_worker=2, processes=False, dashboard_address=None) as client:
        assert rows(client=client) == alone
        tracks = (sd.track(sound, SQUARE, sample_rate=RATE, block=1, client=one) for one in (client, None))
        shared, own = ([(one.labels, *one.result.azimuth) for one in blocks] for blocks in tracks)
        assert shared == own
