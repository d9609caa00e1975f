"""Files as their tools really write them."""

import io
import json
import struct
import subprocess
import sys
import tarfile
import zipfile

import hdf5storage
import numpy as np
import openpyxl
import pytest
import scipy.io
import soundfile
from captures import ARRAY, DESCRIBED, GEOMETRY, PAIRS, Y, kraken_frame, sigmf_recording
from command_line import refusal, run, run_json
from numpy.testing import assert_allclose, assert_array_equal
from scenes import codes

import sagedoa as sd

POINTS = np.array([[0.1, 0, 0], [0, 0.2, 0], [-0.1, 0, 0.03], [0, -0.1, 0.02]])
SOUND = np.random.default_rng(0).integers(-9000, 9000, (20_000, 3)) / 32768


def edit(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def test_sigmf_headers_and_trailers_are_not_samples(tmp_path):
    sigmf_recording(tmp_path / "a", PAIRS, captures={0: {}, 100: {}})
    (tmp_path / "a.dat").write_bytes(b"h" * 44 + PAIRS[:100].tobytes() + b"i" * 7 + PAIRS[100:].tobytes() + b"t" * 80)

    def change(meta):
        meta["global"] |= {"core:dataset": "a.dat", "core:trailing_bytes": 80}
        meta["captures"][0]["core:header_bytes"], meta["captures"][1]["core:header_bytes"] = 44, 7

    edit(tmp_path / "a.sigmf-meta", change)
    assert_array_equal(sd.read(tmp_path / "a.sigmf-meta").samples, Y)


@pytest.mark.parametrize(
    ("datatype", "stored"), [("ci16_be", ">i2"), ("cu8", "u1"), ("cu16_le", "<u2"), ("cf64_le", "<f8")]
)
def test_sigmf_types_are_read_as_its_own_package_does(datatype, stored, tmp_path):
    recording = sigmf_recording(tmp_path / "a", np.rint(PAIRS * 100 + 100).astype(stored), datatype)
    assert_allclose(sd.read(tmp_path / "a.sigmf-meta").samples, recording.read_samples().T)


def write_collection(folder, whole_geometry):
    for n, row in enumerate(Y):
        fields = {
            "spatial:phase_offset": 40.0 * n,
            "spatial:element_geometry": GEOMETRY if whole_geometry else [GEOMETRY[n]],
        }
        sigmf_recording(
            folder / f"c{n}", row * np.complex64(np.exp(1j * np.radians(40 * n))), channels=1, captures={0: fields}
        )
        edit(folder / f"c{n}.sigmf-meta", lambda meta, n=n: meta["global"].update({"spatial:channel_index": n}))
    content = {"core:streams": [{"name": f"c{n}"} for n in (3, 1, 0, 4, 2)], "spatial:element_geometry": GEOMETRY[::-1]}
    (folder / "all.sigmf-collection").write_text(json.dumps({"collection": content}))


def pack(folder, name):
    files = sorted(folder.glob("*.sigmf-*"))
    if name.endswith("zip"):
        with zipfile.ZipFile(folder / name, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in files:
                archive.write(file, f"in/{file.name}")
    else:
        with tarfile.open(folder / name, "w:" + name.partition(".sigmf")[2][1:]) as archive:
            for file in files:
                archive.add(file, f"in/{file.name}")
    return folder / name


@pytest.mark.parametrize("whole_geometry", [False, True])
@pytest.mark.parametrize("name", ["all.sigmf-collection", "a.sigmf", "a.sigmf.gz", "a.sigmf.xz", "a.sigmf.zip"])
def test_sigmf_indices_phases_and_geometry(name, whole_geometry, tmp_path):
    write_collection(tmp_path, whole_geometry)
    recording = sd.read(tmp_path / name if "collection" in name else pack(tmp_path, name))
    assert_allclose(recording.samples, Y, atol=1e-6)
    assert recording.array == ARRAY


def test_an_archive_of_several_recordings_asks_which(tmp_path):
    sigmf_recording(tmp_path / "first", PAIRS)
    sigmf_recording(tmp_path / "second", PAIRS[:50])
    assert "'in/first', 'in/second'" in refusal("estimate", pack(tmp_path, "a.sigmf"))
    assert sd.read(tmp_path / "a.sigmf", variable="second").length == 50


@pytest.mark.parametrize("name", ["a.sigmf.gz", "a.sigmf.zip"])
def test_a_packed_archive_is_measured_before_it_is_unpacked(name, tmp_path, monkeypatch):
    sigmf_recording(tmp_path / "a", 0 * PAIRS)
    monkeypatch.setattr("sagedoa.io.files.MAX_LOADED_BYTES", 10_000)
    with pytest.raises(sd.InputError, match="unpack it first"):
        sd.read(pack(tmp_path, name))


def test_kraken_files_are_padded_frames_in_time(tmp_path):
    stamps = [0, 101, 199, 300, 900, 1000, 1103, 1200, 1300, 1400, 1500, 1600]  # five frames are lost
    for k, stamp in enumerate(stamps):
        frame = kraken_frame(Y[:, 50 * k : 50 * k + 50], stamp=10 + stamp + 100, rate=500)  # stamped at its end
        calibration = kraken_frame(np.ones((5, 24)), kind=3, stamp=10, rate=2400) * (k == 0)
        (tmp_path / f"frame_{k}.iqf").write_bytes(calibration + frame + bytes(1 << 18))
    files = sorted(tmp_path.iterdir())
    assert_array_equal(sd.read(files).samples, Y)
    assert codes(sd.read(files)) == {"skipped", "gaps"}
    rows = run("track", *files, *DESCRIBED[:2], "--block", 50, "--sources", 1, "--json").stdout.splitlines()
    assert_allclose([json.loads(row)["time"] for row in rows], np.round(stamps, -2) / 1000 + 0.01, atol=1e-9)


def cells(*values):
    held = np.empty((1, len(values)), object)
    for k, value in enumerate(values):
        held[0, k] = value
    return held


def structs(rows):
    held = np.empty((1, len(rows)), [("iq", object), ("gain", object)])
    for k, row in enumerate(rows):
        held[0, k] = row[:, None], np.ones((1, 1))
    return held


@pytest.mark.parametrize("version", [5, 7.3])
@pytest.mark.parametrize(
    ("content", "name"),
    [
        ({"y": cells(Y)}, "y{1}"),
        ({"y": cells(*Y[:, None])}, "y{:}"),
        ({"ch": structs(Y)}, "ch(:).iq"),
        ({"I": Y.real, "Q": Y.imag}, "I+jQ"),
        ({"rx_re": Y.real.T, "rx_im": Y.imag.T}, "rx_re+jrx_im"),
    ],
)
def test_matlab_data_is_found_beside_positions_and_gains(content, name, version, tmp_path):
    content = content | {"pos": ARRAY.positions.T, "g": np.ones((5, 1), complex)}
    if version == 5:
        scipy.io.savemat(tmp_path / "a.mat", content)
    else:
        hdf5storage.savemat(str(tmp_path / "a.mat"), content, store_python_metadata=False)
    recording = sd.read(tmp_path / "a.mat", ARRAY)
    assert_array_equal(np.concatenate(list(recording.blocks(250)), axis=1), Y)
    assert repr(name) in recording.notes[0].message


def octave_text():
    rows = "".join(" " + " ".join(f"({v.real!r},{v.imag!r})" for v in row) + "\n" for row in Y[:, :40].tolist())
    return (
        "# Created by Octave 9.2.0\n# name: fs\n# type: scalar\n2400000\n\n\n"
        f"# name: y\n# type: complex matrix\n# rows: 5\n# columns: 40\n{rows}\n\n"
        "# name: pos\n# type: int16 matrix\n# ndims: 2\n 2 4\n" + "".join(f"  {v}\n" for v in (0, 1, 2, 3, 4, 5, 6, 8))
    )


def test_text_under_matlabs_suffix(tmp_path):
    (tmp_path / "octave.mat").write_text(octave_text())
    assert_array_equal(sd.read(tmp_path / "octave.mat", ARRAY).samples, Y[:, :40])
    assert_array_equal(sd.read_array(tmp_path / "octave.mat").positions[:, :2], [[0, 1], [2, 3], [4, 5], [6, 8]])
    np.savetxt(tmp_path / "ascii.mat", Y.real, "%16.7e")
    assert_allclose(sd.read(tmp_path / "ascii.mat", ARRAY).samples, Y.real, rtol=1e-6)


def wav_bytes(subtype="PCM_16"):
    soundfile.write(buffer := io.BytesIO(), SOUND, 16_000, subtype, format="WAV")
    return bytearray(buffer.getvalue())


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
@pytest.mark.parametrize(("stated", "notes"), [(0, set()), (0xFFFFFFFF, set()), (3600, {"wrong_header"})])
def test_a_wav_header_that_was_never_finished(subtype, stated, notes, tmp_path):
    content = wav_bytes(subtype)
    struct.pack_into("<I", content, content.index(b"data") + 4, stated)
    (tmp_path / "a.wav").write_bytes(content)
    assert_array_equal(sd.read(tmp_path / "a.wav").samples, SOUND.T)
    assert codes(sd.read(tmp_path / "a.wav")) == notes


def test_chunks_after_a_wavs_samples_are_not_samples(tmp_path):
    (tmp_path / "a.wav").write_bytes(wav_bytes() + b"LIST" + struct.pack("<I", 12) + b"INFOISFT" + bytes(4))
    assert_array_equal(sd.read(tmp_path / "a.wav").samples, SOUND.T)


def streamed_flac():
    soundfile.write(buffer := io.BytesIO(), SOUND, 16_000, format="FLAC")
    content = bytearray(buffer.getvalue())
    content[22:26] = bytes(4)  # the number of samples
    return content


def test_flac_of_unknown_length_and_other_sound_formats(tmp_path):
    (tmp_path / "a.flac").write_bytes(streamed_flac())
    for name in ("a.au", "a.nist", "a.ogg"):
        soundfile.write(tmp_path / name, SOUND, 16_000)
    for name in ("a.flac", "a.au", "a.nist", "a.ogg"):
        expected = soundfile.read(tmp_path / name)[0] if name == "a.ogg" else SOUND
        recording = sd.read(tmp_path / name, time=(0.5, None))
        for _ in range(2):
            assert_allclose(np.concatenate(list(recording.blocks(5000)), axis=1), expected[8000:].T, atol=1e-6)


def test_a_wav_on_standard_input():
    code = "import sagedoa as sd; print(sd.read('-').samples.shape)"
    assert (
        subprocess.run([sys.executable, "-c", code], input=wav_bytes(), capture_output=True).stdout.strip()
        == b"(3, 20000)"
    )


def write_positions(folder):
    np.save(folder / "p.npy", POINTS)
    np.save(folder / "turned.npy", POINTS.T)
    scipy.io.savemat(folder / "p.mat", {"mic_pos": POINTS.T, "gain": np.ones(4), "y": Y})
    scipy.io.savemat(folder / "xyz.mat", dict(zip("xyz", POINTS.T, strict=True)))
    np.savetxt(folder / "turned.csv", POINTS.T, delimiter=",")
    (folder / "labelled.csv").write_text(
        ",a,b,c,d\n"
        + "".join(f"{axis} (cm),{','.join(map(str, 100 * POINTS[:, 'xyz'.index(axis)]))}\n" for axis in "zxy")
    )
    (folder / "list.json").write_text(json.dumps(POINTS.tolist()))
    (folder / "objects.json").write_text(
        json.dumps([{"name": "m", "y": y, "x": x, "z": z} for x, y, z in POINTS.tolist()])
    )
    points = "".join(f'<pos Name="Point" x="\t{x}" y="{y} " z="{z}"/>' for x, y, z in POINTS)
    (folder / "acoular.xml").write_text(f'<?xml version="1.1" encoding="utf-8"?><MicArray name="a">{points}</MicArray>')
    book = openpyxl.Workbook()
    for row in (
        [None, "The ring"],
        [],
        [None, "name", "x_mm", "y_mm", "z_mm"],
        *([None, "m", *point] for point in (1000 * POINTS).tolist()),
    ):
        book.active.append(row)
    book.save(folder / "p.xlsx")


def test_positions_in_other_forms(tmp_path):
    write_positions(tmp_path)
    files = list(tmp_path.iterdir())
    assert len(files) == 10
    for file in files:
        assert_allclose(sd.read_array(file).positions, POINTS, err_msg=file.name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# r, phi\n1,0\n1,90.5\n1,180", "polar"),
        ("radius,angle\n1,0\n1,90.5\n1,180", "polar"),
        ("Positions in half wavelengths\nx,y\n0,0\n1,0.5", "wavelengths"),
        ("x/λ,y/λ\n0,0\n1,0.5", "wavelengths"),
        ("# units: degrees\nx,y\n4.3,52.1\n4.31,52.1", "latitude and longitude"),
        ("# latitude and longitude of each\n52.1 4.3\n52.2 4.3", "names latitude"),
        ("# one column per sensor\n0.1,0,0.3\n0,0.1,0\n0.5,0,0", "columns may be the sensors"),
        ("lat,lon\n120.1,30.1\n120.2,30.1", "swapped"),
    ],
)
def test_positions_that_are_not_metres_by_rows_are_refused(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(sd.InputError, match=message):
        sd.read_array(tmp_path / "a.csv")


@pytest.mark.parametrize(
    "remark", ["ring of radius 0.5 m, angle step 90", "wavelength = 0.69", "in metres; azimuth in degrees"]
)
def test_other_remarks_are_harmless(remark, tmp_path):
    (tmp_path / "a.csv").write_text(f"# {remark}\nx,y\n0.5,0\n0,0.5")
    assert sd.read_array(tmp_path / "a.csv") == sd.Array([[0.5, 0], [0, 0.5]])


def test_latitude_and_longitude_give_bearings(tmp_path):
    # On the equator a degree is 110,574 m north and 111,319 m east. This ring lies across the date line.
    east, north = ARRAY.positions[:, :2].T
    table = np.column_stack([(east / 111_319.5 + 360) % 360 - 180, north / 110_574.3, 0 * east + 12])
    np.savetxt(tmp_path / "a.csv", table, "%.12f", ",", header="Longitude (°),Latitude (°),Height (m)", comments="")
    array = sd.read_array(tmp_path / "a.csv")
    assert_allclose(array.positions, ARRAY.positions, atol=1e-5)
    assert_allclose(sd.estimate(Y, array, wavelength=1).bearing, [50, 250], atol=0.5)
    np.save(tmp_path / "y.npy", Y)
    sd.write_array(array, tmp_path / "a.json")
    report = run_json("estimate", tmp_path / "y.npy", "--array", tmp_path / "a.json", "--wavelength", 1)
    assert_allclose([source["bearing"] for source in report["sources"]], [50, 250], atol=0.5)


def test_messages_show_no_numpy_types():
    for change in (
        {"sources": np.float64(1.5)},
        {"azimuth": np.arange(3)},
        {"elevation": (np.float32(9), np.int64(1))},
    ):
        with pytest.raises(sd.InputError) as error:
            sd.estimate(Y, ARRAY, wavelength=1, **change)
        assert not any(word in str(error.value) for word in ("np.", "array(", "dtype"))
