import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.io
import soundfile
from captures import ARRAY, CARRIER, DESCRIBED, FORMATS, PAIRS, RATE, TRUTH, Y, damaged, kraken_frame, sigmf_recording
from command_line import refusal, run_json
from numpy.testing import assert_allclose, assert_array_equal
from scenes import codes

import sagedoa as sd


def directions(report):
    return [[source[name] for source in report["sources"]] for name in ("azimuth", "elevation")]


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_directions(files, name):
    names, options = FORMATS[name]
    expected = sd.estimate(Y, ARRAY, wavelength=1)
    found = directions(run_json("estimate", *(files / one for one in names), *options))
    assert_allclose(found, [expected.azimuth, expected.elevation], atol=0.1 if name in ("rtl.bin", "a.iqf") else 1e-3)
    assert_allclose(found, TRUTH, atol=0.3)


@pytest.mark.parametrize("name", ["rows.npy", "columns.npy", "v73.mat", "a.cf32", "a.iqf", "archive.sigmf"])
def test_blocks_join_up(files, name):
    blocks = list(sd.read(files / name, ARRAY).blocks(256))
    assert [block.shape for block in blocks] == [(5, 256), (5, 256), (5, 88)]
    assert_allclose(np.concatenate(blocks, axis=1), Y, atol=0.006)


def test_standard_input():
    report = run_json("estimate", "-", "--sample-type", "cf32", *DESCRIBED, stdin=PAIRS.tobytes() + b"abc")
    assert_allclose(directions(report), TRUTH, atol=0.3)
    assert report["notes"][0]["code"] == "cut_off"


def test_metadata(files):
    for name in ("float.sigmf-meta", "all.sigmf-collection"):
        recording = sd.read(files / name)
        assert (recording.frequency, recording.sample_rate, recording.array) == (CARRIER, RATE, ARRAY)
    recording = sd.read(files / "a.iqf")
    assert (recording.frequency, recording.sample_rate, recording.length, codes(recording)) == (
        CARRIER,
        RATE,
        600,
        {"skipped"},
    )


def test_channels_conjugate_and_time(files):
    recording = sd.read(files / "rows.npy", channels=[4, 0, 2], conjugate=True, time=(0.1, 0.25), sample_rate=1000)
    assert_array_equal(recording.samples, Y[[4, 0, 2], 100:250].conj())
    assert sd.read(files / "rows.npy", ARRAY, channels=[0, 1, 3]).array == sd.Array(ARRAY.positions[[0, 1, 3]])
    assert sd.read(files / "rows.npy", ARRAY, channels=[1, 0, 2, 3, 4]).array == ARRAY


def test_calibration_captures_are_skipped_and_a_retune_needs_a_time_range(tmp_path):
    captures = {0: {"spatial:calibration": {"caltype": "tone"}}, 120: {}, 360: {"core:frequency": 1e8}}
    sigmf_recording(tmp_path / "a", PAIRS, captures=captures)
    with pytest.raises(sd.InputError, match=r"carrier changes .* at 0.00015 s"):
        sd.read(tmp_path / "a.sigmf-meta")
    assert_array_equal(sd.read(tmp_path / "a.sigmf-meta", time=(0, 0.00015)).samples, Y[:, 120:360])
    assert sd.read(tmp_path / "a.sigmf-meta", time=(0.00015, None)).frequency == 1e8


def test_a_cut_off_last_frame_gives_the_whole_ones_and_a_note(tmp_path):
    (tmp_path / "a.iqf").write_bytes((kraken_frame(Y[:, :300], clipped=4) + kraken_frame(Y[:, 300:]))[:-5])
    (tmp_path / "a.cf32").write_bytes(PAIRS[:301].tobytes()[:-5])
    sigmf_recording(tmp_path / "a", PAIRS)
    (tmp_path / "a.sigmf-data").write_bytes(PAIRS[:301].tobytes()[:-5])
    soundfile.write(tmp_path / "a.wav", PAIRS[:301], 8000, "FLOAT")
    (tmp_path / "a.wav").write_bytes((tmp_path / "a.wav").read_bytes()[:-5])
    for name in ("a.iqf", "a.cf32", "a.sigmf-meta", "a.wav"):
        recording = sd.read(tmp_path / name, ARRAY, iq=name == "a.wav")
        assert_array_equal(recording.samples, Y[:, :300])
        assert codes(recording) == {"cut_off"} | ({"clipped"} if name == "a.iqf" else set())


@pytest.mark.parametrize(("length", "expected"), [(600, set()), (450, {"unequal_lengths"})])
def test_channel_files_are_cut_to_the_shortest_with_a_note(tmp_path, length, expected):
    Y[0].tofile(tmp_path / "0.cf32")
    Y[1, :length].tofile(tmp_path / "1.cf32")
    recording = sd.read([tmp_path / "0.cf32", tmp_path / "1.cf32"])
    assert_array_equal(recording.samples, Y[:2, :length])
    assert codes(recording) == expected


def test_batches_in_numpys_order_and_matlabs(tmp_path):
    batch = Y.reshape(5, 3, 200).transpose(1, 0, 2)
    np.save(tmp_path / "a.npy", batch)
    scipy.io.savemat(tmp_path / "a.mat", {"y": batch.transpose(1, 2, 0)})
    for name in ("a.npy", "a.mat"):
        assert_array_equal(sd.read(tmp_path / name, ARRAY).samples, batch)
    problems = run_json("estimate", tmp_path / "a.npy", *DESCRIBED)["problems"]
    assert_allclose(list(map(directions, problems)), [TRUTH] * 3, atol=0.6)
    assert "holds a batch" in refusal("estimate", tmp_path / "a.npy", *DESCRIBED, "--plot", tmp_path / "a.png")


def test_ambiguity_is_named_with_the_option_that_settles_it(tmp_path):
    scipy.io.savemat(tmp_path / "two.mat", {"before": Y, "after": Y[::-1]})
    assert "'before' (5, 600), 'after' (5, 600); choose with --variable" in refusal(
        "estimate", tmp_path / "two.mat", *DESCRIBED
    )
    assert_array_equal(sd.read(tmp_path / "two.mat", variable="after").samples, Y[::-1])
    np.save(tmp_path / "square.npy", Y[:, :5].T)
    message = refusal("estimate", tmp_path / "square.npy", *DESCRIBED)
    assert "--covariance" in message
    assert "--sensor-axis" in message
    assert_array_equal(sd.read(tmp_path / "square.npy", sensor_axis=1).samples, Y[:, :5])


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")] * 5)
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "a.npz", y=trap)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(trap))
    for name in ("a.npy", "a.npz", "b.npy"):
        with pytest.raises(sd.InputError):
            sd.read(tmp_path / name).samples  # noqa: B018
    assert not (tmp_path / "sprung").exists()


def test_sizes_that_a_header_claims_are_refused(tmp_path):
    with (tmp_path / "a.npy").open("wb") as handle:
        np.lib.format.write_array_header_1_0(handle, {"descr": "<c16", "fortran_order": False, "shape": (5, 10**12)})
    frame = bytearray(kraken_frame(Y))
    frame[28:32] = b"\xff" * 4
    (tmp_path / "a.iqf").write_bytes(frame)
    for name in ("a.npy", "a.iqf"):
        with pytest.raises(sd.InputError, match="claims"):
            sd.read(tmp_path / name)


def test_a_long_capture_is_summed_in_blocks_of_flat_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("sagedoa.io.recordings.recording._BLOCK_VALUES", 10_000)
    np.vstack([np.zeros((5000, 10), "f4"), np.tile(PAIRS, (500, 1))]).tofile(tmp_path / "a.cf32")
    recording = sd.read(tmp_path / "a.cf32", ARRAY)
    whole = sd.estimate(recording.samples, ARRAY, wavelength=1, sources=2)
    sd.estimate(recording, ARRAY, wavelength=1, sources=2)  # compiles
    tracemalloc.start()
    streamed = sd.estimate(recording, ARRAY, wavelength=1, sources=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(
        [streamed.azimuth, streamed.azimuth_std, streamed.power], [whole.azimuth, whole.azimuth_std, whole.power]
    )
    assert peak < (tmp_path / "a.cf32").stat().st_size / 10


@pytest.mark.parametrize(
    "name",
    [
        "a.iqf",
        "a.cs16",
        "rows.npy",
        "a.npz",
        "named.csv",
        "matlab.csv",
        "iq.wav",
        "float.sigmf-meta",
        "archive.sigmf",
        "all.sigmf-collection",
        "positions.csv",
        "array.json",
    ],
)
def test_damaged_files_give_a_result_or_an_input_error(files, tmp_path, name):
    for file in files.glob("*.sigmf-*"):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    (tmp_path / "positions.csv").write_text(
        "Ring\nname;x_mm;y_mm\n" + "".join(f"m{k};{k},5;{k * k}\n" for k in range(5))
    )
    sd.write_array(sd.Array(ARRAY.positions, np.arange(1, 6) * 1j), tmp_path / "array.json")
    is_array = name in ("positions.csv", "array.json")
    content, rng, outcomes = ((tmp_path if is_array else files) / name).read_bytes(), np.random.default_rng(0), []
    content = content[: content.index(b"\n", 2500)] if name in ("named.csv", "matlab.csv") else content
    for _ in range(200):
        (tmp_path / name).write_bytes(damaged(content, rng))
        try:
            if is_array:
                outcomes.append(len(sd.read_array(tmp_path / name)))
            else:
                recording = sd.read(tmp_path / name, ARRAY, iq=name == "iq.wav")
                outcomes.append(sd.estimate(recording, ARRAY, wavelength=1, sources=1).count)
        except sd.InputError:
            outcomes.append(0)
    assert any(outcomes)
    assert not all(outcomes) or name == "a.cs16"  # any bytes are samples there
