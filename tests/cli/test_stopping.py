"""Whole processes that are stopped, or whose output fails."""

import contextlib
import csv
import json
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import radio
from captures import DESCRIBED, PAIRS, Y, kraken_frame
from command_line import run
from kraken_server import serving

import sagedoa as sd

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="sends POSIX signals, and writes to /dev/full")
SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"]
COMMAND = [sys.executable, "-m", "sagedoa"]


@contextlib.contextmanager
def started(*arguments):
    def with_usual_signals():
        for name in SIGNALS:
            signal.signal(getattr(signal, name), signal.SIG_DFL)

    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes, preexec_fn=with_usual_signals) as process:
        watchdog = threading.Timer(90, process.kill)
        watchdog.start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()


def stop(process, name):
    process.send_signal(getattr(signal, name))
    assert process.wait() == 128 + getattr(signal, name)
    assert b"Traceback" not in process.stderr.read()


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize("name", SIGNALS)
def test_a_piped_track_keeps_every_row(name, tmp_path):
    outputs = "--out", tmp_path / "a.csv", "--plot", tmp_path / "a.png"
    with started("track", "-", "--sample-type", "cf32", *DESCRIBED, "--block", 400, *outputs) as process:
        process.stdin.write(PAIRS.tobytes())
        process.stdin.flush()
        assert b"first in block 0" in process.stderr.readline()
        stop(process, name)
    assert [row["block"] for row in rows_of(tmp_path / "a.csv")] == ["0", "0", "1", "1"]
    assert (tmp_path / "a.png").stat().st_size > 1000


@pytest.mark.parametrize("name", SIGNALS)
def test_a_live_scan_warns_at_once_and_keeps_every_row(name, tmp_path):
    y = radio.busy_band(np.random.default_rng(0))
    frames = [kraken_frame(part, frequency=radio.CARRIER, clipped=2) for part in np.split(y, 2, axis=1)]
    outputs = "--out", tmp_path / "a.csv", "--plot", tmp_path / "a.png"
    with (
        serving([*frames, b""], stall=True) as (address, requests),
        started("scan", address, "--array", "circular:5:0.25", *outputs) as process,
    ):
        assert b"clipped on channel 1" in process.stderr.readline()
        while len(requests) < 5 and process.poll() is None:  # the last of which follows the last frame
            time.sleep(0.01)
        stop(process, name)
    azimuths = sorted(float(row["azimuth"]) for row in rows_of(tmp_path / "a.csv"))
    assert azimuths == pytest.approx([20, 75, 100, 140, 200, 260, 320], abs=2)
    assert (tmp_path / "a.png").stat().st_size > 1000


def test_a_piped_scan_prints_a_row_while_the_pipe_is_open():
    rng = np.random.default_rng(1)
    burst = radio.arriving(radio.narrowed(rng, 60_000, 1e5), 3e5, 100, 20) * (np.abs(np.arange(60_000) - 20_000) < 5000)
    options = "--array", "circular:5:0.25", "--frequency", radio.CARRIER, "--sample-rate", radio.RATE, "--json"
    with started("scan", "-", "--sample-type", "cf32", *options) as process:
        process.stdin.write((burst + radio.noise(rng, 5, 60_000)).T.astype(np.complex64).tobytes())
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["azimuth"] == pytest.approx(100, abs=1)


@pytest.mark.parametrize("arguments", [["--help"], ["demo"]])
def test_a_full_device_is_named(arguments):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*COMMAND, *arguments], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (2, "Error: cannot write the output: No space left on device\n")


def test_ctrl_c_while_the_command_is_imported():
    code = """
import os, signal, sys
from sagedoa.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, more: (event, *more[:1]) == ("import", "numpy") and os.kill(os.getpid(), signal.SIGINT))
main()
"""
    done = subprocess.run([sys.executable, "-c", code, "demo"], capture_output=True)
    assert (done.returncode, done.stderr) == (-signal.SIGINT, b"")


def test_out_keeps_a_files_mode_and_spares_standard_input(tmp_path):
    np.save(tmp_path / "y.npy", Y)
    (tmp_path / "a.csv").touch(0o640)
    run("track", tmp_path / "y.npy", *DESCRIBED, "--out", tmp_path / "a.csv")
    assert ((tmp_path / "a.csv").stat().st_mode & 0o777, len(rows_of(tmp_path / "a.csv"))) == (0o640, 2)
    PAIRS.tofile(tmp_path / "y.bin")
    with (tmp_path / "y.bin").open("rb") as samples:
        arguments = ["track", "-", "--sample-type", "cf32", *DESCRIBED, "--out", tmp_path / "y.bin"]
        done = subprocess.run([*COMMAND, *arguments], stdin=samples, capture_output=True, text=True)
    assert ("would be lost" in done.stderr, (tmp_path / "y.bin").read_bytes()) == (True, PAIRS.tobytes())


def test_a_slow_pipe_gives_the_same_estimate_as_a_fast_one():
    samples = sd.simulate(sd.Array.linear(4, 0.5), 70, wavelength=1, snapshots=400, seed=0)
    stream, answers = samples.T.astype(np.complex64).tobytes(), []
    options = "--array", "linear:4:0.5", "--wavelength", 1, "--sample-type", "cf32", "--json"
    for pause in (0, 0.1):
        with started("estimate", "-", *options) as process:
            for first in range(0, len(stream), 640):
                process.stdin.write(stream[first : first + 640])
                process.stdin.flush()
                time.sleep(pause)
            answers.append(json.loads(process.communicate()[0]))
    assert answers[0] == answers[1]
