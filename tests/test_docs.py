"""Runs the examples, and every Python block and `sagedoa` command in the docs."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
import soundfile
from captures import ARRAY, Y, kraken_frame
from command_line import run
from numpy.testing import assert_allclose
from rooms import RATE, babble, in_free_space
from scenes import draw
from scipy.io import savemat

import sagedoa as sd

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture
def users_folder(tmp_path, monkeypatch):
    """The files that the docs suppose the reader has."""
    monkeypatch.chdir(tmp_path)
    np.savetxt("positions.csv", ARRAY.positions * 299.792458 / 433, delimiter=",", header="x,y,z", comments="")
    np.save("capture.npy", Y)
    np.save("covariance.npy", Y @ Y.conj().T / 600)
    np.save("pilot.npy", draw(ARRAY, 100))
    savemat("snapshot.mat", {"y": draw(sd.Array.linear(16, 0.5), [83, 90], snapshots=1)})
    Path("capture.iqf").write_bytes(kraken_frame(Y, frequency=433e6))
    talk = in_free_space(sd.Array.circular(6, 0.05), 70, 20, babble(np.random.default_rng(0), 1)[None])
    soundfile.write("talk.wav", talk.T / 10, RATE)


@pytest.mark.usefixtures("users_folder")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_code_in_the_docs_runs(page):
    namespace = {}
    for language, code in blocks(page):
        if language == "python":
            exec(code, namespace)
        elif language == "toml":
            Path("scene.toml").write_text(code)
        for line in code.splitlines():
            if line.startswith("sagedoa "):
                run(*shlex.split(line, comments=True)[1:])
    result = namespace.get("result")
    assert not isinstance(result, sd.Result) or np.all(result.count > 0)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)#"]*)#?([^)"]*)', text):
        file = page.parent / (target or page.name)
        assert file.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in file.read_text(encoding="utf-8").lower()


def test_the_references_name_everything():
    python, notes = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("python.md", "choosing.md"))
    assert [name for name in sd.__all__ + sd.plot.__all__ if not re.search(rf"[`.]{name}\b", python)] == []
    source = "".join(file.read_text(encoding="utf-8") for file in ROOT.glob("src/**/*.py"))
    codes = re.findall(r'(?:Note|note_for)\(\s*"(\w+)"', source)
    assert len(codes) > 15
    assert [code for code in codes if f"`{code}`" not in notes] == []


@pytest.mark.parametrize(
    ("name", "azimuths"),
    [
        ("radio_ring", [50, 215]),
        ("radar_snapshot", [86, 90]),
        ("microphone_board", [30, 150, 260]),
        ("seismic_array", [145]),
        ("wifi_paths", [35, 65, 95, 120]),
        ("channel_sounder", [20, 140, 200, 310]),
    ],
)
def test_examples_find_their_sources(name, azimuths, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [name])
    result = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["result"]
    assert_allclose(np.sort(result.azimuth), azimuths, atol=1.5)


def test_the_radar_example_finds_its_three_targets():
    found = runpy.run_path(str(ROOT / "examples/fmcw_radar.py"))
    azimuths = found["results"].azimuth
    assert_allclose(found["paths"].delay * found["LIGHT"] / 2, [6, 12, 12], atol=0.005)
    assert_allclose(np.sort(azimuths[np.isfinite(azimuths)]), [55, 88, 96], atol=0.3)


def test_the_source_files_that_the_docs_name_exist():
    text = "".join((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("algorithms.md", "architecture.md"))
    names = re.findall(r"`([\w/]+\.py)`", text)
    assert len(names) > 20
    assert [name for name in names if not any(ROOT.glob(f"src/**/{name}"))] == []
