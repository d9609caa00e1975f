"""What SigMF and SOFA files say of orientation and time; and the limits of archives."""

import csv
import zipfile

import h5py
import numpy as np
import pytest
from captures import ARRAY, PAIRS, RATE, sigmf_recording
from command_line import run, run_json
from scenes import codes, draw
from scipy.spatial.transform import Rotation

import sagedoa as sd
from sagedoa.geometry.array import traits_of


@pytest.mark.parametrize(("pitch", "roll"), [(0, 0), (0, 180), (20, 35)])
def test_an_aperture_that_is_turned(pitch, roll, tmp_path):
    world = Rotation.from_euler("ZYX", [90 - 250, -pitch, roll], degrees=True).apply(ARRAY.positions.copy())
    y = draw(sd.Array(world), 90 - 45, 50, powers=100).astype(np.complex64)
    fields = {"spatial:aperture_bearing": {"azimuth": 250, "elevation": pitch}, "spatial:aperture_rotation": roll}
    sigmf_recording(tmp_path / "a", np.ascontiguousarray(y.T), captures={0: fields})
    source = run_json("estimate", tmp_path / "a.sigmf-meta", "--elevation", "20:90")["sources"][0]
    assert (source["bearing"], source["elevation"]) == pytest.approx((45, 50), abs=0.5)


def test_an_aperture_that_turns_between_captures_gives_no_bearing(tmp_path):
    sigmf_recording(tmp_path / "a", PAIRS, captures={first: {"spatial:aperture_azimuth": first} for first in (0, 300)})
    assert "assumed_layout" in codes(sd.read(tmp_path / "a.sigmf-meta"))
    assert traits_of(sd.read(tmp_path / "a.sigmf-meta", time=(300 / RATE, None)).array).heading == 300


@pytest.mark.parametrize("pause", [{"core:datetime": "2024-01-01T00:01:00Z"}, {"core:global_index": int(60 * RATE)}])
def test_a_pause_between_captures(pause, tmp_path):
    sigmf_recording(tmp_path / "a", PAIRS, captures={0: {"core:datetime": "2024-01-01T00:00:00Z"}, 300: pause})
    rows = csv.DictReader(run("track", tmp_path / "a.sigmf-meta", "--block", 300).stdout.splitlines())
    assert {(float(row["time"]), row["utc"]) for row in rows} == {
        (0, "2024-01-01T00:00:00Z"),
        (60, "2024-01-01T00:01:00Z"),
    }


def test_the_listeners_up_has_a_type_of_its_own(tmp_path):
    with h5py.File(tmp_path / "a.sofa", "w") as file:
        file["Data.IR"], file["Data.SamplingRate"] = np.ones((4, 2, 8)), [48_000.0]
        file["SourcePosition"], file["ListenerUp"] = [[0.0, 0, 1]], [[0.0, 0, 1]]
        file["ListenerView"] = [[turn, 0.0, 1] for turn in (5, 15, 25, 35)]
        file["ListenerView"].attrs["Type"], file["ListenerUp"].attrs["Type"] = "spherical", "cartesian"
    assert traits_of(sd.read_array(tmp_path / "a.sofa")).table.azimuth.tolist() == [355, 345, 335, 325]


def test_a_zip_of_too_many_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.sigmf.zip", "w") as zipped:
        for number in range(4097):
            zipped.writestr(str(number), "")
    with pytest.raises(sd.InputError, match="over 4,096 files"):
        sd.read(tmp_path / "a.sigmf.zip")
