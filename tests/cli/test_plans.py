"""Sources among the sensors, from the command line."""

import csv
import io

import numpy as np
import pytest
import soundfile
from command_line import run, run_json
from rooms import RATE, clap_among

import sagedoa as sd


@pytest.fixture(scope="module")
def clap(tmp_path_factory):
    folder, (sound, array, place) = tmp_path_factory.mktemp("clap"), clap_among(2)
    quiet = np.random.default_rng(0).normal(size=(12, 2 * RATE)) * sound[:, :1000].std()
    soundfile.write(folder / "clap.wav", np.hstack([quiet, sound, quiet]).T / (2 * np.abs(sound).max()), RATE)
    np.savetxt(folder / "mics.csv", array.positions, delimiter=",", header="x,y,z", comments="")
    return [folder / "clap.wav", "--array", folder / "mics.csv", "--distance", "0:10"], place


def place_in(row):
    return [float(row[name]) for name in "xyz"]


def test_estimate_gives_the_place_and_draws_a_plan(clap, tmp_path):
    arguments, place = clap
    (source,) = run_json("estimate", *arguments, "--plot", tmp_path / "plan.svg")["sources"]
    assert place_in(source) == pytest.approx(place, abs=0.1)
    assert "Sensors" in (tmp_path / "plan.svg").read_text()
    assert "x (m)" in run("estimate", *arguments).stdout


@pytest.mark.parametrize("command", ["track", "scan"])
def test_rows_have_the_place(clap, command, tmp_path):
    arguments, place = clap
    run(command, *arguments, "--out", tmp_path / "rows.csv", "--plot", tmp_path / "plan.svg")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "rows.csv").read_text())))
    assert list(rows[0])[-6:-3] == ["x", "y", "z"]
    assert [place_in(row) for row in rows] == [pytest.approx(place, abs=0.1)]
    assert "Sensors" in (tmp_path / "plan.svg").read_text()


def test_a_plan_needs_places():
    array = sd.Array.circular(5, 0.4)
    result = sd.estimate(array.steering(40, 0, wavelength=1).reshape(5, 1), array, wavelength=1, sources=1)
    with pytest.raises(sd.InputError, match="distance"):
        sd.plot.plan(array, result)
