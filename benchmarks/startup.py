"""How long the command line takes to answer."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.peers import SHARED
from benchmarks.timing import Row, race

DEMO_LIMIT = 45.0


def python(*arguments, **environment):
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=os.environ | environment)


def compiled():
    radar = SHARED / "radar" / "snapshot.mat"
    if not radar.exists():
        print("Skipping the radar row: its data is absent.")
        return
    command = ["-m", "sagedoa", "estimate", radar, "--array", "linear:86:0.5", "--wavelength", "1", "--sources", "2"]
    times, _ = race(lambda: python(*command), lambda: python("-c", "import numba"))
    yield Row("`sagedoa estimate` on the radar file; `import numba`", *times, 1 / 4)


def first_run():
    with tempfile.TemporaryDirectory() as cache:
        began = time.perf_counter()
        python("-m", "sagedoa", "demo", NUMBA_CACHE_DIR=cache)
        yield Row("The first `sagedoa demo`, with compiling; its limit", time.perf_counter() - began, DEMO_LIMIT, 1)


RACES = (compiled, first_run)
