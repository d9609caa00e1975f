import csv
import json
import shutil
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from command_line import refusal, run
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from scenes import LINE, RING, draw, response

import sagedoa as sd
from sagedoa.geometry.angles import to_angles
from sagedoa.narrowband.baselines import baseline_directions

SCENE = sd.Scene(LINE, [70, 78], snapshots=30)
METHODS = ["auto", "music", sd.Method("SAGE", "sage", model="stochastic", start=sd.Start([68, 80]))]
TOML = """
draws = 600
seed = 3
methods = ["auto", "music", { name = "SAGE", method = "sage", model = "stochastic", start = [68, 80] }]

[scene]
array = "linear:10:0.5"
wavelength = 1
azimuth = [70, 78]
snapshots = 30

[sweep]
snr = [0, 10]
"""


def numbers(result):
    """Everything but the time, to the last bit."""
    return [repr(row._replace(seconds=0)) for row in result.rows]


def table(folder):
    with (folder / "results.csv").open() as handle:
        return [row | {"seconds": 0} for row in csv.DictReader(handle)]


def usual(**options):
    return sd.study(SCENE, METHODS, **{"sweep": {"snr": [0, 10]}, "draws": 600, "seed": 3} | options)


@pytest.mark.parametrize("name", ["beamformer", "capon", "music"])
def test_baselines_find_their_spectras_peaks(name):
    y = draw(LINE, [60, 82], noise=0.3)
    covariance, grid = y @ y.conj().T / 50, np.arange(40, 100, 0.001)
    a, noise_space = response(LINE, grid), np.linalg.eigh(covariance)[1][:, :8]
    spectrum = {
        "beamformer": (a.conj() * (covariance @ a)).real.sum(axis=0),
        "capon": 1 / (a.conj() * np.linalg.solve(covariance, a)).real.sum(axis=0),
        "music": 1 / (np.abs(noise_space.conj().T @ a) ** 2).sum(axis=0),
    }[name]
    expected = [grid[side][spectrum[side].argmax()] for side in (grid < 71, grid > 71)]
    found = baseline_directions(name, covariance[None], LINE, 1.0, 2, None)
    assert_allclose(np.sort(to_angles(found[0])[0]), expected, atol=1e-3)


def test_figures_are_those_of_the_draws_that_every_method_sees():
    seen = []

    def shifted(y, array, wavelength, sources):
        seen.append(y.copy())
        y[:] = 0  # must not reach the next method
        return [78 + 3, 70 - 1] if len(seen) % 4 else [75]

    rows = sd.study(SCENE, [shifted, "auto"], draws=300, workers=1).rows
    assert [(row.method, row.source) for row in rows] == [("shifted", 0), ("shifted", 1), ("auto", 0), ("auto", 1)]
    assert_allclose([row[4:6] + row[7:9] for row in rows[:2]], [[1, -1, 0.75, 0.25], [3, 3, 0.75, 0.25]])
    result = sd.estimate(np.array(seen), LINE, wavelength=1, sources=2)
    error = np.sort(result.azimuth) - [70, 78]
    assert_allclose([row.rmse for row in rows[2:]], np.sqrt((error**2).mean(axis=0)))
    assert_allclose([row.bias for row in rows[2:]], error.mean(axis=0))
    assert_allclose(rows[2].iterations, result.iterations.mean())
    assert_allclose([row.crb for row in rows[2:]], sd.crb(LINE, [70, 78], wavelength=1, snapshots=30).azimuth_std)


@pytest.mark.parametrize(
    "sweep",
    [
        {"snr": [5, 15]},
        {"snapshots": [100, 400]},
        {"separation": [25, 60]},
        {"sensors": [RING, sd.Array.circular(12, 1)]},
    ],
)
def test_each_sweep_follows_the_bound_with_two_angles_across_the_seam(sweep):
    scene = sd.Scene(RING, [0, 100], [30, 50], powers=3)
    rows = sd.study(scene, ["auto", "music"], sweep=sweep, draws=250).rows
    assert len(rows) == 2 * 2 * 2 * 2
    assert_allclose([row.rmse for row in rows], [row.crb for row in rows], rtol=0.3)
    assert rows[-1].crb < rows[7].crb


def test_threads_and_a_dask_cluster_give_identical_numbers(tmp_path):
    expected = numbers(usual(workers=1))
    assert numbers(usual(workers=2)) == expected
    assert numbers(usual(seed=4)) != expected
    (tmp_path / "scene.toml").write_text(TOML)
    run("study", tmp_path / "scene.toml", "--out", tmp_path / "threads")
    fuse = tmp_path / "fuse"

    def kills_a_worker_once(y, array, wavelength, sources):
        import os

        if fuse.exists() and abs(y).mean() > 3:  # at the second SNR, so midway
            try:
                fuse.unlink()
            except FileNotFoundError:
                return [70, 78]
            os._exit(1)
        return [70, 78]

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(processes=True, silence_logs=50, **options) as cluster, Client(cluster) as client:
        assert numbers(usual(client=client)) == expected
        run("study", tmp_path / "scene.toml", "--out", tmp_path / "dask", "--scheduler", cluster.scheduler_address)
        before = set(client.nthreads())
        fuse.touch()
        result = sd.study(
            SCENE, [*METHODS, kills_a_worker_once], sweep={"snr": [0, 10]}, draws=600, seed=3, client=client
        )
        assert before - set(client.nthreads())
    assert [row for row in numbers(result) if "kills" not in row] == expected
    assert table(tmp_path / "dask") == table(tmp_path / "threads")
    assert [float(row["rmse"]) for row in table(tmp_path / "dask")] == [row.rmse for row in usual().rows]


def test_a_killed_study_resumes_to_the_same_numbers(tmp_path):
    scene, chunks = tmp_path / "scene.toml", tmp_path / "killed" / "chunks"
    scene.write_text(TOML.replace("600", "6000"))
    run("study", scene, "--out", tmp_path / "whole")
    with subprocess.Popen([sys.executable, "-m", "sagedoa", "study", scene, "--out", chunks.parent]) as process:
        while process.poll() is None and len(list(chunks.glob("chunk-*"))) < 3:
            time.sleep(0.005)
        process.kill()
    kept = {file: file.read_bytes() for file in chunks.glob("chunk-*")}
    assert 3 <= len(kept) < 48
    assert not (chunks.parent / "results.csv").exists()
    damaged = kept.popitem()[0]
    damaged.write_text('{"format": "sagedoa-st')
    run("study", scene, "--out", chunks.parent)
    assert table(chunks.parent) == table(tmp_path / "whole")
    assert all(file.read_bytes() == content for file, content in kept.items())  # their times would differ


@pytest.mark.parametrize("change", [{"seed": 4}, {"sweep": {"snr": [1, 11]}}])
def test_chunks_of_another_study_are_refused(tmp_path, change):
    usual(draws=10, checkpoint=tmp_path)
    with pytest.raises(sd.InputError, match="another scene"):
        usual(draws=20, checkpoint=tmp_path, **change)
    assert len(list(tmp_path.iterdir())) == 2


def test_chunks_of_format_version_1_are_still_used(tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "chunk-0-0-10.json"
    shutil.copy(stored, tmp_path)
    row = usual(draws=10, sweep=None, checkpoint=tmp_path).rows[0]
    assert row.seconds == json.loads(stored.read_text())["seconds"][0] / 10


def test_memory_does_not_grow_with_the_draws():
    def peak(draws):
        tracemalloc.start()
        sd.study(SCENE, ["auto"], draws=draws, workers=1)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)
    assert peak(10_000) < 1.2 * peak(1000)


def test_a_name_stays_text_in_the_table_the_plot_and_the_terminal(tmp_path):
    (tmp_path / "scene.toml").write_text(TOML.replace('"SAGE"', r'"=1+1 [red]$\\x$ \u001b[2J"').replace("600", "5"))
    printed = run("study", tmp_path / "scene.toml", "--out", tmp_path).stdout
    assert r"=1+1 [red]$\x$ \x1b[2J" in printed
    assert table(tmp_path)[-1]["method"].startswith("'=1+1")
    assert (tmp_path / "rmse.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("snapshots", "snapshot", "scene.snapshot is an unknown key; did you mean snapshots?"),
        ("snapshots = 30", "snapshots = 0.5", "scene.snapshots"),
        ("azimuth = [70, 78]", "", "scene.azimuth is missing"),
        ("[70, 78]", "[70, 278]", "scene.azimuth"),
        ("[70, 78]", '["a"]', "scene.azimuth"),
        ("wavelength = 1", "", "scene.wavelength"),
        ("wavelength = 1", "wavelength = 1\npowers = [-2, 4]", "scene.powers"),
        ("wavelength = 1", "wavelength = 1\ncorrelation = 3", "scene.correlation"),
        ("linear:10:0.5", "linear:10", "scene.array"),
        ("draws = 600", 'draws = "many"', "draws"),
        ("draws = 600", "version = 2", "version"),
        ("draws = 600", "draws = ", "line 2"),
        ('"music"', '"espirt"', "methods[1].method"),
        ('"music"', '"auto"', "methods[1].name"),
        ('"stochastic"', '"random"', "methods[2].model"),
        ("start =", "begin =", "methods[2].begin"),
        ("[68, 80]", "[68]", "method 'SAGE'"),
        ("snr = [0, 10]", "snr = 5", "sweep.snr"),
        ("snr = [0, 10]", "sensors = [1]", "sweep.sensors"),
        ("snr = [0, 10]", "snr = [0]\nsnapshots = [5]", "exactly one"),
    ],
)
def test_a_mistake_in_the_file_is_named_by_its_key(tmp_path, old, new, message):
    (tmp_path / "scene.toml").write_text(TOML.replace(old, new))
    assert message in refusal("study", tmp_path / "scene.toml", "--out", tmp_path)


def test_too_many_snapshots_name_their_key():
    scene = sd.Scene(sd.Array.linear(10, 0.5), 70)
    with pytest.raises(sd.InputError, match=r"sweep\.snapshots"):
        sd.study(scene, sweep={"snapshots": [10, 10**9]})
    with pytest.raises(sd.InputError, match=r"scene\.snapshots"):
        sd.study(sd.Scene(scene.array, 70, snapshots=10**9))


def test_a_cluster_without_workers_says_so_and_one_that_goes_away_says_to_rerun(tmp_path):
    from distributed import LocalCluster

    (tmp_path / "a.toml").write_text('[scene]\narray = "linear:4:0.5"\nwavelength = 1\nazimuth = [70]\n')
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None, protocol="tcp://") as cluster:
        command = [sys.executable, "-m", "sagedoa", "study", "a.toml", "--scheduler", cluster.scheduler_address]
        process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True)
        first = process.stderr.readline()
    try:
        rest = process.communicate(timeout=90)[1]
    finally:
        process.kill()
    assert "Waiting for workers" in first
    assert (process.returncode, "resumes" in rest, "Traceback" in rest) == (2, True, False), rest
