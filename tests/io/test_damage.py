"""Seeded damage gives a result or an InputError. It runs in a process of its own, under a memory cap."""

import contextlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sagedoa as sd

POSITIONS = ["p.npy", "p.mat", "p.xlsx", "list.json", "acoular.xml", "stations.xml", "a.sofa", "array-2.json"]
RECORDINGS = [
    "a.mseed",
    "a.sac",
    "a.sigmf.gz",
    "a.sigmf.zip",
    "octave.mat",
    "cell.mat",
    "a.flac",
    "a.wav",
    "a.ogg",
    "a.iqf",
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    import scipy.io
    import soundfile
    import test_seismic
    import test_tools_files as tools
    from captures import Y, kraken_frame
    from responses import write_sofa

    folder = tmp_path_factory.mktemp("whole")
    tools.write_positions(folder)
    tools.write_collection(folder, False)
    for name in ("a.sigmf.gz", "a.sigmf.zip"):
        tools.pack(folder, name)
    test_seismic.write_stations(folder / "stations.xml")
    test_seismic.traces().write(folder / "a.mseed", reclen=512)
    test_seismic.traces()[0].write(str(folder / "a.sac"))
    write_sofa(folder / "a.sofa", sd.Array.circular(3, 0.05), np.arange(0.0, 360, 30), "delays")
    (folder / "array-2.json").write_bytes((Path(__file__).parents[1] / "stored/array-2.json").read_bytes())
    (folder / "octave.mat").write_text(tools.octave_text())
    scipy.io.savemat(folder / "cell.mat", {"y": tools.cells(Y[:, :60])}, do_compression=True)
    (folder / "a.flac").write_bytes(tools.streamed_flac())
    (folder / "a.wav").write_bytes(tools.wav_bytes()[:40] + bytes(4) + tools.wav_bytes()[44:4000])
    soundfile.write(folder / "a.ogg", tools.SOUND[:4000], 16_000)
    (folder / "a.iqf").write_bytes((kraken_frame(Y[:, :20]) + bytes(500)) * 2)
    return folder


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
@pytest.mark.parametrize("names", [POSITIONS, RECORDINGS], ids=["positions", "recordings"])
def test_damage(folder, names, tmp_path):
    command = [sys.executable, __file__, tmp_path, *(folder / name for name in names)]
    outcome = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr
    assert [0 < int(line.split()[1]) < 101 for line in outcome.stdout.splitlines()] == [True] * len(names), (
        outcome.stdout
    )


if __name__ == "__main__":
    import resource

    sys.path.append(str(Path(__file__).parents[1]))
    from captures import damaged

    resource.setrlimit(resource.RLIMIT_DATA, (3 << 30, 3 << 30))
    for whole in map(Path, sys.argv[2:]):
        rng, file, opened = np.random.default_rng(0), Path(sys.argv[1], whole.name), 0
        for draw in range(101):
            file.write_bytes(damaged(whole.read_bytes(), rng) if draw else whole.read_bytes())
            with contextlib.suppress(sd.InputError):
                opened += len(sd.read_array(file) if file.name in POSITIONS else sd.read(file).samples) > 0
        print(whole.name, opened, flush=True)
