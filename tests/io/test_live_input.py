import io
import json
import os
import socket
import struct
import subprocess
import sys
import threading
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import soundfile
from captures import kraken_frame
from command_line import refusal, run
from numpy.testing import assert_allclose
from scenes import codes

import sagedoa as sd
from sagedoa.io.recordings import stream

SOUND = np.random.default_rng(0).uniform(-0.9, 0.9, (500, 4))
PAIR = sd.Array.linear(2, 0.1)


@pytest.mark.parametrize(
    ("kind", "subtype"), [("s16", "PCM_16"), ("s24", "PCM_24"), ("s32", "PCM_32"), ("f32", "FLOAT"), ("u8", "PCM_U8")]
)
def test_raw_sound_as_libsndfile_writes_it(kind, subtype, tmp_path):
    soundfile.write(tmp_path / "a.raw", SOUND, 8000, subtype, "LITTLE", "RAW")
    recording = sd.read(tmp_path / "a.raw", sample_type=kind, interleaved=4, sample_rate=8000)
    assert_allclose(recording.samples, SOUND.T, atol=0.01 if kind == "u8" else 1e-4)
    assert "--sample-rate" in refusal("info", tmp_path / "a.raw", "--sample-type", kind, "--interleaved", 4)


def piped_wav(length, subtype="PCM_16", kind="WAV"):
    soundfile.write(file := io.BytesIO(), SOUND, 8000, subtype, format=kind)
    content = bytearray(file.getvalue())
    struct.pack_into("<I", content, 4, min(length + 36, 2**32 - 1))
    struct.pack_into("<I", content, content.index(b"data") + 4, length)
    return bytes(content)


@pytest.mark.parametrize("length", [0x7FFFF000, 0x80000000, 0xFFFFFFFF])
def test_a_saved_pipe_is_not_cut_off(length, tmp_path):
    (tmp_path / "a.wav").write_bytes(piped_wav(length))
    assert (sd.read(tmp_path / "a.wav").notes, sd.read(tmp_path / "a.wav").length) == ((), 500)


def test_a_piped_wav_is_read_past_its_dummy_length():
    reader = "import sagedoa as sd; b = sd.read('-').blocks(1 << 20); f = next(b); "
    reader += "print(f[3, 499], len(f[0]) + sum(len(x[0]) for x in b))"
    with subprocess.Popen([sys.executable, "-c", reader], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.writelines([piped_wav(0x7FFFF000, "FLOAT", "WAVEX"), *[bytes(1 << 20)] * 2049])
        value, count = process.communicate()[0].split()
    assert (float(value), int(count)) == (pytest.approx(SOUND[499, 3]), 500 + 2049 * 2**20 // 16)


def test_a_frames_stamp_is_its_end(tmp_path):
    (tmp_path / "a.iqf").write_bytes(kraken_frame(np.ones((5, 440)), rate=1000))
    assert sd.read(tmp_path / "a.iqf").start_time.timestamp() == pytest.approx(1_700_000_000 - 0.44, abs=1e-3)


def test_the_second_version_of_the_krakensdrs_stream():
    values = np.random.default_rng(0).integers(256, size=(4, 5, 2400, 2), dtype=np.uint8)
    states = [(2, 1), (4, 0), (4, 1), (4, 0)]  # the phase's, and the noise source's

    def serve():
        with server.accept()[0] as client:
            for (state, noise), samples in zip(states, values, strict=True):
                header = b"MCHQ" + struct.pack(">7I", 5, 2400, state, noise, 0, 0, 0)
                client.sendall(header + struct.pack("<10f", *[433e6, 30] * 5) + samples.tobytes())

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        recording = sd.read(f"kraken://127.0.0.1:{server.getsockname()[1]}")
        samples = next(recording.blocks(4800))
    assert_allclose(samples, np.hstack(values[1::2] @ [1, 1j] - 127.5 - 127.5j) / 127.5, atol=1e-6)
    assert (recording.frequency, recording.sample_rate, recording._position(2400)) == (433e6, 2.4e6, 4800)


@pytest.mark.parametrize("is_live", [True, False])
def test_a_slow_reader_skips_only_a_live_stream_and_says_what(is_live, tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "_HELD_VALUES", 4000)
    monkeypatch.setattr(stream, "_STEP_VALUES", 100)
    monkeypatch.setattr(stream, "_BEHIND", 0.5)
    monkeypatch.setattr(stream, "_LIVE_PACE", 0.5)
    os.mkfifo(tmp_path / "pipe")
    counts = np.arange(8000).repeat(2).astype("<f4").reshape(-1, 40)
    has_written = threading.Event()

    def write():
        with (tmp_path / "pipe").open("wb", buffering=0) as pipe:
            began = time.monotonic()
            for k, part in enumerate(counts):
                time.sleep(max(began + 0.01 * k * is_live - time.monotonic(), 0))
                pipe.write(part.tobytes())
                if k == 250:
                    has_written.set()

    threading.Thread(target=write, daemon=True).start()
    recording = sd.read(tmp_path / "pipe", PAIR, sample_type="f32", sample_rate=2000)
    blocks = recording.blocks(100)
    first = next(blocks)
    has_written.wait()
    read = np.hstack([first, *blocks])[0]
    assert list(map(recording._position, range(len(read)))) == read.tolist()
    assert (len(read) < 8000, codes(recording)) == (is_live, {"behind", "skipped"} if is_live else set())


def test_a_route_that_is_still_being_written(tmp_path):
    noon = datetime(2024, 5, 1, 12, tzinfo=UTC)
    lines = [f"$GPRMC,1200{k:02},A,4850.{10 * k:03},N,00220.000,E,36,0,010524\r\n" for k in range(6)]
    (tmp_path / "a.nmea").write_text("".join(lines[:3]) + lines[3][:20])
    route = sd.read_route(tmp_path / "a.nmea")
    with (tmp_path / "a.nmea").open("a") as file:
        writer = threading.Timer(0.2, lambda: print(lines[3][20:], *lines[4:], sep="", file=file, flush=True))
        writer.start()
        station = route.at(noon + timedelta(seconds=4.5))
        writer.join()
    assert_allclose(station.position, sd.Station.geographic(48 + 50.045 / 60, 2 + 1 / 3).position, atol=0.01)
    assert route.at(noon + timedelta(seconds=9)) is None


def test_locate_follows_a_pipe_that_stations_share():
    command = [sys.executable, "-m", "sagedoa", "locate", "-", "--json"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        print("x,y,bearing\n0,0,45", file=process.stdin, flush=True)
        assert json.loads(process.stdout.readline())["fixes"][0]["x"] is None
        (fix,) = json.loads(process.communicate("bearing,x,y\n315,200,0")[0].splitlines()[-1])["fixes"]
    assert [fix["x"], fix["y"]] == pytest.approx([100, 100])
    assert "needs a header" in run("locate", "-", stdin="1,2,3\n", code=2).stderr
