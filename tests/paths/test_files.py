import csv

import numpy as np
import pytest
import skrf
from channels_of_paths import response
from command_line import refusal, run, run_json
from numpy.testing import assert_allclose
from scipy.io import savemat

import sagedoa as sd

ARRAY = ("--array", "linear:12:0.005")
SWEEP = np.linspace(27.5e9, 28.5e9, 41)


def channel(first=70):
    return response(sd.Array.linear(12, 0.005), SWEEP, [first, 110], [8e-9, 15e-9], [0.5, 1j])


def assert_read(*arguments):
    found = run_json("paths", *arguments, *ARRAY)["sources"]
    assert_allclose([[path["azimuth"], 1e9 * path["delay"]] for path in found], [[70, 8], [110, 15]], atol=1e-2)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_arrays_in_any_order_with_their_frequencies():
    savemat("a.mat", {"H": channel().T, "freq": SWEEP, "note": 3})
    np.savez("b.npz", sweeps=np.array([channel().T] * 3).conj(), tones=SWEEP)
    np.save("c.npy", channel())
    np.savetxt("tones.txt", SWEEP)
    assert_read("a.mat")
    assert_read("b.npz", "--frequencies", "tones", "--conjugate")
    assert_read("c.npy", "--frequencies", "27.5GHz:28.5GHz", "--delay", "0:20ns")
    assert_read("c.npy", "--frequencies", "tones.txt")
    assert "give --frequencies" in refusal("paths", "c.npy", *ARRAY)
    assert "8 sensors and 41 frequencies" in refusal("paths", "a.mat", "--array", "linear:8:0.005")


@pytest.mark.parametrize("form", ["ri", "db"])
def test_a_touchstone_file_for_each_position(form, tmp_path):
    for n, values in enumerate(channel()):
        parameters = np.full((len(SWEEP), 2, 2), 0.1 + 0j)
        parameters[:, 1, 0] = values
        skrf.Network(frequency=skrf.Frequency.from_f(SWEEP / 1e9, unit="GHz"), s=parameters).write_touchstone(
            f"pos{n}", form=form
        )
    assert_read(*sorted(tmp_path.glob("*.s2p")))
    assert_read(tmp_path)
    assert "2 ports" in refusal("paths", tmp_path, *ARRAY, "--variable", "S31")
    (tmp_path / "pos3.s2p").write_text("# GHz S RI R 50\n27.5 one two")
    assert "pos3.s2p" in refusal("paths", tmp_path, *ARRAY)


def test_rows_go_to_locate_and_a_picture_is_drawn(tmp_path):
    for name, first, place in (("a", 45, "0m,0m"), ("b", 135, "10m,0m")):
        np.savez(name, responses=channel(first), frequencies=SWEEP)
        run("paths", f"{name}.npz", *ARRAY, "--station", place, "--out", f"{name}.csv", "--plot", "paths.svg")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["delay"]) for row in rows] == pytest.approx([8e-9, 15e-9], rel=1e-3)
    (fix,) = run_json("locate", "a.csv", "b.csv")["fixes"]
    assert_allclose([fix["x"], abs(fix["y"])], [5, 5], atol=0.01)


def test_the_picture_peaks_at_the_strongest_path():
    axes = sd.plot.paths(channel(), sd.Array.linear(12, 0.005), SWEEP, delay=(0, 20e-9))
    mesh = axes.collections[0]
    row, column = np.unravel_index(mesh.get_array().argmax(), mesh.get_array().shape)
    assert_allclose(mesh.get_coordinates()[row : row + 2, column : column + 2].mean(axis=(0, 1)), [15, 110], atol=0.6)
