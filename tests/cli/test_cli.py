import numpy as np
import pytest
import soundfile
from captures import DESCRIBED, TRUTH, Y
from command_line import refusal, run, run_json
from numpy.testing import assert_allclose
from rooms import RATE, babble, in_free_space
from scenes import LINE, SHARED, apart, draw, needs_shared, toward

import sagedoa as sd
from sagedoa.io.files import replacing


def field(report, name):
    return [source[name] for source in report["sources"]]


def test_demo_finds_its_truth(tmp_path):
    report = run_json("demo", "--plot", tmp_path / "demo.png")
    assert_allclose(field(report, "azimuth"), [source["azimuth"] for source in report["truth"]], atol=1.5)
    assert f"{report['sources'][0]['azimuth']:.2f} ±" in run("demo").stdout
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_table_and_json_agree_with_the_library(tmp_path):
    y = draw(LINE, [60, 100], noise=1)
    np.save(tmp_path / "y.npy", y)
    command = [
        "estimate",
        tmp_path / "y.npy",
        "--array",
        "linear:10:0.0625",
        "--wavelength",
        "12.5cm",
        "--heading",
        "30",
    ]
    command += ["--method", "sage", "--model", "stochastic", "--search", "gradient", "--start", "98,63"]
    expected = sd.estimate(
        y, LINE, wavelength=1, method="sage", model="stochastic", search="gradient", start=sd.Start([98, 63])
    )
    report = run_json(*command)
    for name in ("azimuth", "elevation", "azimuth_std", "power"):
        assert_allclose(field(report, name), getattr(expected, name))
    assert field(report, "elevation_std") == [None, None]
    assert_allclose(field(report, "bearing"), [290, 330], atol=0.7)
    assert (report["iterations"], [note["code"] for note in report["notes"]]) == (expected.iterations, ["mirror"])
    printed = run(*command).stdout
    assert f"{expected.azimuth[0]:.2f} ± {expected.azimuth_std[0]:.2f}" in printed
    assert "Note (mirror)" in printed


@pytest.mark.parametrize("name", ["r.npy", "r.txt"])
def test_covariance(tmp_path, name):
    (np.save if name == "r.npy" else np.savetxt)(tmp_path / name, Y @ Y.conj().T / 600)
    command = ["estimate", tmp_path / name, "--covariance", *DESCRIBED]
    assert field(run_json(*command, "--sources", 2), "azimuth_std") == [None, None]
    assert_allclose(field(run_json(*command, "--snapshots", 600, "--channels", "0-2,4"), "azimuth"), TRUTH[0], atol=0.5)
    assert "--snapshots" in refusal(*command)


def test_sound_takes_the_wideband_path_and_speed_serves_sonar(tmp_path):
    signal = babble(np.random.default_rng(0), 1)[None] / 10
    for speed, options in ((343, []), (1500, ["--speed", 1500, "--band", "1:5kHz", "--plot", tmp_path / "a.png"])):
        soundfile.write(tmp_path / "a.wav", in_free_space(sd.Array.linear(4, 0.05), 50, 0, signal, speed=speed).T, RATE)
        report = run_json("estimate", tmp_path / "a.wav", "--array", "linear:4:0.05", *options)
        assert_allclose(field(report, "azimuth"), [50], atol=0.3)
    assert (tmp_path / "a.png").exists()


def test_calibrate_writes_an_array_that_estimate_reads(tmp_path):
    gains = np.exp(2j * np.pi * np.random.default_rng(0).random((10, 1)))
    for name, azimuth in (("a", 50), ("b", 120), ("scene", 77)):
        np.save(tmp_path / f"{name}.npy", gains * draw(LINE, azimuth, seed=azimuth))
    pilots = [tmp_path / "a.npy", tmp_path / "b.npy", "--azimuth", "50,120", "--array", "linear:10:0.5"]
    run("calibrate", *pilots, "--wavelength", 1, "--out", tmp_path / "array.json")
    report = run_json("estimate", tmp_path / "scene.npy", "--array", tmp_path / "array.json", "--wavelength", 1)
    assert_allclose(field(report, "azimuth"), [77], atol=0.1)
    before = (tmp_path / "b.npy").read_bytes()
    assert "one of the inputs" in refusal("calibrate", *pilots, "--wavelength", 1, "--out", tmp_path / "b.npy")
    assert (tmp_path / "b.npy").read_bytes() == before


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("none\x1b[2J.npy", DESCRIBED, r"none\x1b[2J.npy does not exist"),
        ("rows.npy", ["--wavelength", 1], "--array"),
        ("rows.npy", DESCRIBED[:2], "wavelength is missing"),
        ("rows.npy", [*DESCRIBED, "--frequency", "1GHz"], "only one"),
        ("rows.npy", [*DESCRIBED[:2], "--frequency", "fast"], "2.44GHz"),
        ("rows.npy", ["--array", "linear:7:0.5", "--wavelength", 1], "(5, 600)"),
        ("rows.npy", ["--array", "ring:5:1", "--wavelength", 1], "circular:N:RADIUS"),
        ("rows.npy", [*DESCRIBED, "--sources", "few"], "whole number"),
        ("rows.npy", [*DESCRIBED, "--channels", "0,0,1"], "twice"),
        ("rows.npy", [*DESCRIBED, "--time", "0:1"], "--sample-rate"),
        ("rows.npy", [*DESCRIBED, "--covariance"], "no covariance"),
        ("rows.npy", [*DESCRIBED, "--plot", "a.doc"], ".png"),
        ("rows.npy", [*DESCRIBED, "--plot", "/no/such/folder/a.png"], "folder"),
        ("rtl.bin", DESCRIBED, "--sample-type"),
        ("iq.wav", DESCRIBED, "--iq"),
        ("iq.wav", ["--array", "linear:10:1", "--method", "sage"], "--method does not apply"),
        ("pairs.csv", ["--array", "linear:10:1", "--wavelength", 1], "--band"),
    ],
)
def test_bad_input_exits_2_with_a_message(files, name, options, message):
    assert message in refusal("estimate", files / name, *options)


def test_an_output_never_replaces_an_input_under_another_name(files, tmp_path):
    (tmp_path / "link.csv").symlink_to(files / "float.sigmf-data")
    assert "one of the inputs" in refusal("track", files / "float.sigmf-meta", "--out", tmp_path / "link.csv")


def test_an_interrupted_output_leaves_the_old_file(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "out.csv") as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@needs_shared
def test_measured_files():
    lofar = [SHARED / "lofar/covariance.npy", "--covariance", "--array", SHARED / "lofar/positions.csv"]
    report = run_json("estimate", *lofar, "--frequency", "68.359375MHz", "--elevation", "0:90", "--sources", 3)
    found = toward(field(report, "azimuth"), field(report, "elevation"))
    assert apart(toward([150.02, 154.0], [68.94, 32.65])[:, None], found).min(axis=1).max() < 1
    radar = run_json(
        "estimate", SHARED / "radar/snapshot.mat", "--array", "linear:86:0.5", "--wavelength", 1, "--sources", 2
    )
    assert_allclose(sorted(field(radar, "azimuth")), [83, 90], atol=0.1, rtol=0)


def test_echoes_and_warnings_are_told_apart(tmp_path):
    line = sd.Array.linear(10, 0.5)
    np.save(tmp_path / "y.npy", draw(line, [60, 110], powers=[1, 0.3], coherent=True))
    arguments = "estimate", tmp_path / "y.npy", "--array", "linear:10:0.5", "--wavelength", 1
    text, content = run(*arguments).stdout, run_json(*arguments)
    assert ("Echo of" in text, "Note (mirror)" in text, "Warning" in text) == (True, True, False)
    assert [source["echo_of"] for source in content["sources"]] == [-1, 0]
    assert [note["warning"] for note in content["notes"]] == [False]
    assert "Warning (poor_fit)" in run(*arguments, "--sources", 1).stdout


def test_info_on_values_whose_squares_overflow(tmp_path):
    np.save(tmp_path / "a.npy", 1e200 * np.array([[1j, -1j, 1j, -1j], [1, 1, -1, -1]]))
    assert run("info", tmp_path / "a.npy", "--sensor-axis", 0).stdout.split()[-4:-2] == ["4000.0", "4000.0"]
