"""Files that follow each other."""

import functools
import json
import struct

import numpy as np
import pytest
import soundfile
from command_line import refusal, run
from numpy.testing import assert_array_equal
from rooms import RATE, babble, walking
from scenes import codes

import sagedoa as sd

SQUARE = sd.Array.circular(4, 0.032)
heard = functools.partial(walking, array=SQUARE)
ARRAY = ("--array", "circular:4:0.032")
NEW_YEAR = 1767225600


@pytest.fixture(scope="module")
def sound():
    rng, is_on = np.random.default_rng(0), np.arange(6 * RATE) % (2 * RATE) < RATE
    waves = heard(lambda t: 50 + 100 * (t // 2), babble(rng, 6) * is_on) + 0.03 * rng.normal(size=(4, 6 * RATE))
    return (waves / 10).astype(np.float32)


def write(folder, names, parts, rate=RATE):
    folder.mkdir(exist_ok=True)
    for name, part in zip(names, parts, strict=True):
        soundfile.write(folder / name, part.T, rate, "PCM_24" if name.endswith("flac") else "FLOAT")
    return folder


def starts(recording, block=1):
    return [one.time for one in sd.track(recording, block=block)]


@pytest.mark.parametrize("command", ["track", "scan"])
def test_eleven_files_give_the_rows_of_the_whole(tmp_path, sound, command):
    folder = write(tmp_path / "cut", [f"take{k}.wav" for k in range(1, 12)], np.array_split(sound, 11, axis=1))
    (folder / "notes.txt").write_text("Windy.")
    write(tmp_path, ["whole.wav"], [sound])
    whole = run(command, tmp_path / "whole.wav", *ARRAY, "--json").stdout
    assert len(whole.splitlines()) >= 3
    assert run(command, folder, *ARRAY, "--json").stdout == whole
    assert run(command, *sorted(folder.glob("*.wav")), *ARRAY, "--json").stdout == whole


@pytest.mark.parametrize(
    "name", ["{}_20260101_0000{:02}.wav", "{}.2601010000{:02}.wav", "{} 2026-01-01T00-00-{:02}Z.wav"]
)
def test_times_in_names_give_the_order_and_the_gaps(tmp_path, sound, name):
    names = [name.format(*pair) for pair in (("c", 0), ("b", 2), ("a", 30))]
    recording = sd.read(write(tmp_path, names, np.split(sound, [int(1.5 * RATE), int(3.5 * RATE)], axis=1)), SQUARE)
    assert_array_equal(recording.samples, sound)
    assert recording.start_time.timestamp() == NEW_YEAR
    assert starts(recording) == [0, 1, 2, 3, 30, 31, 32]
    assert all(found.end < 3.5 or found.start > 30 for found in sd.scan(recording))


def test_a_steady_signal_ends_at_a_gap(tmp_path):
    hum = heard(lambda t: 50 + 0 * t, np.sin(np.arange(4 * RATE))) + 0.1 * np.random.default_rng(0).normal(
        size=(4, 4 * RATE)
    )
    write(tmp_path, ["20260101_000000.wav", "20260101_010000.wav"], np.split(hum, 2, axis=1))
    assert [(round(one.start), round(one.end)) for one in sd.scan(sd.read(tmp_path, SQUARE))] == [(0, 2), (3600, 3602)]


def test_broadcast_headers_come_before_names(tmp_path, sound):
    write(tmp_path, ["b.wav", "a.wav"], np.split(sound, 2, axis=1))
    for name, second in (("b.wav", 60), ("a.wav", 70)):
        raw = (tmp_path / name).read_bytes()
        chunk = struct.pack("<4sI320x10s8sQ256x", b"bext", 602, b"2026-01-01", b"00:01:00", second * RATE)
        (tmp_path / name).write_bytes(b"RIFF" + struct.pack("<I", len(raw) + 602) + b"WAVE" + chunk + raw[12:])
    recording = sd.read(tmp_path, SQUARE)
    assert_array_equal(recording.samples, sound)
    assert (recording.start_time.timestamp(), starts(recording, 3)) == (NEW_YEAR + 60, [0, 10])


def test_sigmf_states_its_times_and_separate_keeps_them(tmp_path):
    array = sd.Array.linear(4, 0.5)
    y = sd.simulate(array, 70, wavelength=1, powers=100, snapshots=2000, seed=0).astype(np.complex64)
    (tmp_path / "in").mkdir()
    for name, part, second in (("b", y[:, :1000], "00.000"), ("a", y[:, 1000:], "01.250")):
        part.T.tofile(tmp_path / f"in/{name}.sigmf-data")
        stated = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:sample_rate": 1000, "core:num_channels": 4}
        captures = [{"core:sample_start": 0, "core:datetime": f"2026-01-01T00:00:{second}Z"}]
        (tmp_path / f"in/{name}.sigmf-meta").write_text(json.dumps({"global": stated, "captures": captures}))
    assert_array_equal(sd.read(tmp_path / "in", array).samples, y)
    (tmp_path / "out").mkdir()
    (tmp_path / "out/source3_azimuth200.sigmf-data").write_text("old")
    said = run("separate", tmp_path / "in", "--array", "linear:4:0.5", "--wavelength", 1, "--out", tmp_path / "out")
    assert "source3_azimuth200" in said.stderr
    written = sd.read(tmp_path / "out/source0_azimuth070.sigmf-meta")
    assert (written.start_time.timestamp(), written._position(1000)) == (NEW_YEAR, 1250)


def test_damaged_files_are_named_and_skipped(tmp_path, sound):
    write(tmp_path, [f"{k}.flac" for k in range(6)], np.split(sound, 6, axis=1))
    (tmp_path / "1.flac").write_bytes(b"")
    (tmp_path / "2.flac").write_bytes(b"not sound" * 50)
    (tmp_path / "4.flac").write_bytes((tmp_path / "4.flac").read_bytes()[:5000])
    recording = sd.read(tmp_path, SQUARE)
    assert starts(recording) == [0, 3, 5]
    assert "skipped" in codes(recording)
    said = run("track", tmp_path, *ARRAY).stderr
    assert [f"{k}.flac" in said for k in range(6)] == [False, True, True, False, True, False]


@pytest.mark.parametrize(("channels", "rate"), [(3, RATE), (4, 8000)])
@pytest.mark.parametrize("odd", ["a.wav", "z.wav"])
def test_a_change_of_rate_or_channels_is_refused_by_name(tmp_path, sound, channels, rate, odd):
    write(write(tmp_path, ["m.wav", "n.wav"], [sound, sound]), [odd], [sound[:channels]], rate)
    assert odd in refusal("track", tmp_path, *ARRAY)


def test_files_of_fewer_channels_stand_side_by_side(tmp_path, sound):
    assert_array_equal(
        sd.read(write(tmp_path / "a", ["1.wav", "2.wav", "9.wav", "10.wav"], sound[:, None])).samples, sound
    )
    assert_array_equal(sd.read(write(tmp_path / "b", ["1.wav", "2.wav"], np.split(sound, 2)), SQUARE).samples, sound)
    assert "holds no recording" in refusal("info", tmp_path)
