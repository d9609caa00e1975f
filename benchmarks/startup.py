"""How long the command line takes to answer."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile

import sagedoa as sd
from benchmarks.peers import SHARED
from benchmarks.timing import Row, race
from tests.rooms import babble, in_free_space

README = """
import sagedoa as sd
array = sd.Array.circular(12, radius=0.12)
y = sd.simulate(array, azimuth=[48, 66], elevation=[32, 36], frequency=2.44e9, seed=0)
print(sd.estimate(y, array, frequency=2.44e9))
"""
RADAR, TALK = SHARED / "radar" / "snapshot.mat", SHARED / "respeaker" / "3src_150cm_1.wav"
ESTIMATE = ["-m", "sagedoa", "estimate"]
ON_RADAR = [*ESTIMATE, RADAR, "--array", "linear:86:0.5", "--wavelength", "1", "--sources", "2"]


def python(*arguments, **environment):
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=os.environ | environment)


def from_an_empty_cache(*arguments):
    with tempfile.TemporaryDirectory() as cache:
        python(*arguments, NUMBA_CACHE_DIR=cache, SAGEDOA_COMPILE="auto")


def compiled():
    if not RADAR.exists():
        print("Skipping the radar row: its data is absent.")
        return
    times, _ = race(lambda: python(*ON_RADAR), lambda: python("-c", "import numba"))
    yield Row("`sagedoa estimate` on the radar file; `import numba`", *times, 1 / 4)


def first_run():
    programs = {"The README's example": ["-c", README], "`sagedoa demo`": ["-m", "sagedoa", "demo"]}
    if RADAR.exists() and TALK.exists():
        programs["The radar file"] = ON_RADAR
        programs["A ReSpeaker file"] = [*ESTIMATE, TALK, "--array", TALK.with_name("positions.csv")]
    for name, arguments in programs.items():
        runs = (functools.partial(run, *arguments) for run in (from_an_empty_cache, python))
        yield Row(f"{name}, from an empty cache; compiled", *race(*runs, rounds=3)[0], 1 / 3)
    times, _ = race(lambda: python("-m", "sagedoa", "--help"), lambda: python("-c", "import numpy"))
    yield Row("`sagedoa --help`; `import numpy`", *times, None)


def plots():
    rng = np.random.default_rng(0)
    for sensors, size, is_sound in ((32, 0.8, True), (128, 4.0, True), (256, 40.0, False)):
        array = sd.Array(rng.uniform(-size / 2, size / 2, (sensors, 2)))
        with tempfile.TemporaryDirectory() as folder:
            data, positions = Path(folder, "data.wav" if is_sound else "data.npy"), Path(folder, "positions.csv")
            np.savetxt(positions, array.positions, delimiter=",", header="x,y,z", comments="")
            if is_sound:
                sound = in_free_space(array, 50, 20, babble(rng, 2)[None]) + rng.normal(0, 0.05, (sensors, 32_000))
                soundfile.write(data, sound.T / 10, 16_000)
            else:
                np.save(data, sd.simulate(array, 50, 20, wavelength=1, powers=10, seed=0))
            command = [*ESTIMATE, data, "--array", positions, *([] if is_sound else ["--wavelength", "1"])]
            runs = (functools.partial(python, *command, *more) for more in (["--plot", Path(folder, "plot.png")], []))
            kind = f"microphones over {size:g} m" if is_sound else f"antennas over {size:g} wavelengths"
            yield Row(f"`estimate --plot` on {sensors} {kind}; without it", *race(*runs, rounds=3)[0], 1 / 2)


RACES = (compiled, first_run, plots)
