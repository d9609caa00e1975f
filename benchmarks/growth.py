"""How time and memory grow with each size."""

import math
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import sagedoa as sd
from benchmarks.timing import print_header, print_row, race, seconds

# The kernel's own high-water mark, in KiB. Unlike `getrusage`, it does not inherit the parent's.
_MEASURED = """
import atexit, re, sys
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], file=sys.stderr))
from sagedoa.cli import main
main()
"""


def estimates():
    print_header("Array", "Sensors", "Sources", "Snapshots", "Batch", "Time a problem", "Peak memory (MiB)")
    cases = [("line", sensors, 2, 100, 1) for sensors in (8, 32, 128, 256)]
    cases += [("square", sensors, 2, 100, 1) for sensors in (16, 64, 256)]
    cases += [("irregular", sensors, 2, 100, 1) for sensors in (16, 64, 256)]
    cases += [("line", 32, sources, 100, 1) for sources in (1, 4, 8, 16)]
    cases += [("line", 8, 2, snapshots, 1) for snapshots in (10_000, 1_000_000)]
    cases += [("line", 8, 2, 100, batch) for batch in (100, 10_000)]
    for number, (kind, sensors, sources, snapshots, batch) in enumerate(cases, 1):
        side = math.isqrt(sensors)
        array = {
            "line": sd.Array.linear(sensors, 0.5),
            "square": sd.Array.rectangular(side, side, 0.5),
            "irregular": sd.Array(np.random.default_rng(0).uniform(0, side / 2, (sensors, 2))),
        }[kind]
        azimuth, elevation = np.degrees(np.arccos(np.linspace(0.8, -0.8, sources))), 40 * (kind != "line")
        y = sd.simulate(array, azimuth, elevation, wavelength=1, snapshots=snapshots, batch=batch, seed=0)

        def run(wavelength=1, y=y if batch > 1 else y[0], array=array, sources=sources):
            return sd.estimate(y, array, wavelength=wavelength, sources=sources, workers=1)

        (taken,), _ = race(run)
        tracemalloc.start()
        run(wavelength=1 + 1e-9 * number)  # a new one, so that no grid or workspace is there already
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print_row(kind, sensors, sources, f"{snapshots:,}", f"{batch:,}", seconds(taken / batch), f"{peak / 2**20:.1f}")


def _command(label, *arguments):
    began = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _MEASURED, *map(str, arguments)], check=True, capture_output=True)
    if label:
        print_row(label, seconds(time.perf_counter() - began), f"{int(done.stderr.split()[-1]) / 1024:.0f}")


def commands():
    if sys.platform != "linux":
        print("Skipping the commands' memory, which is read from /proc.")
        return
    print_header("Command", "Time", "Peak resident memory (MiB)")
    ring = sd.Array.circular(5, 0.4)
    piece = sd.simulate(ring, [40, 200], 30, wavelength=1, snapshots=500_000, seed=0).T.astype(np.complex64).tobytes()
    options = ["--array", "circular:5:0.4", "--frequency", 299_792_458, "--sample-rate", "2.4M"]
    with tempfile.TemporaryDirectory() as folder:
        capture, scene = Path(folder, "capture.cf32"), Path(folder, "scene.toml")
        for pieces in (1, 10, 100):  # the first only compiles
            with capture.open("wb") as handle:
                handle.writelines([piece] * pieces)
            for command in ("estimate", "track", "scan"):
                _command(
                    pieces > 1 and f"`{command}`, {pieces * len(piece) / 1e9:g} GB capture", command, capture, *options
                )
        for draws in (10, 10_000, 100_000):
            scene.write_text(
                f'draws = {draws}\nmethods = ["auto", "music"]\n'
                '[scene]\narray = "linear:10:0.5"\nwavelength = 1\nazimuth = [70, 78]\n'
            )
            _command(draws > 10 and f"`study`, {draws:,} draws", "study", scene, "--out", Path(folder, str(draws)))
        for label in ("", "`paper`"):
            _command(label, "paper", "--out", folder)
