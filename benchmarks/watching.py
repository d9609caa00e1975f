"""What `--watch` costs a run, how soon a row is on the page, and whether memory grows."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import sagedoa as sd
from benchmarks.timing import Row

RING = sd.Array.circular(5, 0.4)
RATE = 100_000
TRACK = ["track", "-", "--array", "circular:5:0.4", "--wavelength", "1", "--sample-rate", str(RATE)]
TRACK += ["--sample-type", "cf32", "--station", "48.8,2.3", "--heading", "0"]
SECOND = sd.simulate(RING, [40, 200], 30, wavelength=1, snapshots=RATE, seed=0).T.astype(np.complex64).tobytes()


@contextlib.contextmanager
def tracking(is_watched):
    command = [sys.executable, "-m", "sagedoa", *TRACK, *["--watch", "--port", "0"] * is_watched]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            yield process, re.search(rb"http\S+", process.stderr.readline())[0].decode() if is_watched else None
        finally:
            process.kill()


def write_samples(pipe):
    with contextlib.suppress(OSError, ValueError):
        while True:
            pipe.write(SECOND)


def read_events(address):
    with contextlib.suppress(OSError):
        for _ in urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address + "events"):
            pass


def run(seconds, is_watched):
    """All threads' processor time up to the last row, and the peak memory. The pipe is as fast as it is read."""
    with tracking(is_watched) as (process, address):
        threading.Thread(target=write_samples, args=(process.stdin.raw,), daemon=True).start()
        if is_watched:
            threading.Thread(target=read_events, args=(address,), daemon=True).start()
        next(line for line in process.stdout if line.startswith(b"%d," % (10 * seconds)))
        peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]
        ticks = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"), int(peak) / 1024


def delay(chromium):
    """The longest of ten, from a row on the standard output until it is drawn."""
    from playwright.sync_api import sync_playwright

    delays = []
    with sync_playwright() as playwright, tracking(True) as (process, address):
        page = playwright.chromium.launch(executable_path=chromium, args=["--disable-background-networking"]).new_page()
        page.goto(address)
        for block in range(11):
            process.stdin.write(SECOND[: len(SECOND) // 10])
            process.stdin.flush()
            next(line for line in process.stdout if line.startswith(b"%d," % block))
            began = time.perf_counter()
            page.wait_for_function(
                "n => document.querySelector('#history .trace')?.getAttribute('d').split('M').length > n", arg=block + 1
            )
            delays.append(time.perf_counter() - began)
    return max(delays[1:])


def watching():
    if sys.platform != "linux":
        return
    with ThreadPoolExecutor(2) as pool:  # side by side, so that the machine's drift falls on both
        runs = np.array([list(pool.map(run, (200, 200), (True, False))) for _ in range(5)])
    (watched, memory), (plain, _) = np.median(runs, axis=0)
    longer = run(2000, True)[1]
    grows = f"{memory:.0f} MiB, and {longer:.0f} MiB over ten times the length"
    yield Row(
        "`track --watch` of 2,000 blocks on a pipe, in processor time; without the page", watched, plain, 1 / 1.1, grows
    )
    if chromium := shutil.which("chromium"):
        yield Row("From a row until the page has drawn it; half a second", delay(chromium), 0.5, 1)


RACES = (watching,)
