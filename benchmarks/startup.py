"""How long the command line takes to answer."""

import functools
import os
import subprocess
import sys
import tempfile

from benchmarks.peers import SHARED
from benchmarks.timing import Row, race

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


RACES = (compiled, first_run)
