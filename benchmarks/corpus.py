"""One seeded corpus of scenes and recordings, and what a version of sagedoa makes of it.

`against.py` runs this once for each version. It uses only the public interface, so that it runs on any release, and
answers each line of its input with a line of JSON for the next case.
"""

import csv
import functools
import importlib
import json
import os
import sys
import time
import zlib
from collections.abc import Iterator

import numpy as np
from scipy.io import loadmat

import sagedoa as sd
from benchmarks import sounds
from tests.scenes import SHARED

SCRIPTS = ("scenes", "field_scenes", "job_scenes", "path_scenes")
TIMED = ("estimate", "estimate_wideband", "estimate_paths", "scan", "track", "locate")
FIELDS = ("azimuth", "elevation", "azimuth_std", "elevation_std", "distance", "speed", "delay", "left_out")
# Draws of a scene, by its kind: fewer of those that take seconds.
DRAWS = {"radio": 20, "sound": 6, "count": 6, "scan": 2, "track": 2, "turns": 1, "fix": 2, "first": 4, "all": 3}
SEED = int(os.environ.get("SEED", "0"))
MORE = int(os.environ.get("DRAWS", "1"))  # times as many draws


class Stopwatch:
    """The time spent within sagedoa, and not in making the scenes."""

    def __init__(self):
        self.seconds = 0.0
        self.is_running = False

    def timing(self, function):
        @functools.wraps(function)
        def timed(*arguments, **options):
            if self.is_running:
                return function(*arguments, **options)
            self.is_running = True
            began = time.process_time()
            try:
                answer = function(*arguments, **options)
                return list(answer) if isinstance(answer, Iterator) else answer
            finally:
                self.seconds += time.process_time() - began
                self.is_running = False

        return timed


def described(answer):
    """A list of plain dictionaries: one for a result, and one for each block, signal or fix of a longer answer."""
    if isinstance(answer, list):
        return [row for part in answer for row in described(part)]
    if isinstance(answer, dict):
        numbers = {name: [answer[name]] for name in ("x", "y", "major", "minor")}
        return [numbers | {"notes": sorted(note.get("code", "warning") for note in answer["notes"])}]
    result = getattr(answer, "result", answer)
    values = {name: getattr(result, name, None) for name in FIELDS}
    values |= {name: getattr(answer, name, None) for name in ("labels", "emitters", "start", "end", "low", "high")}
    row = {name: np.atleast_1d(value).tolist() for name, value in values.items() if value is not None}
    return [{"count": [int(result.count)], **row, "notes": sorted(note.code for note in result.notes)}]


def judge_of(script, kind):
    """A function that says whether a draw is right, and whether it is silently wrong."""
    counted = importlib.import_module("field_scenes").judge_count
    return getattr(script, f"judge_{kind}", counted)


def shared_scenes(stopwatch):
    """Yields each draw's group, number and function. That returns the answer, and the judge's two verdicts."""
    folder = SHARED.parent / "cases"
    if not folder.is_dir():
        print(f"Skipping the shared scenes: {folder} is absent.", file=sys.stderr)
        return
    sys.path.insert(0, str(folder))
    for script in map(importlib.import_module, SCRIPTS):
        if hasattr(script, "command"):
            script.command = stopwatch.timing(script.command)
        for name, (kind, draw, *_) in script.SCENES.items():
            yield from draws_of(name, draw, judge_of(script, kind), DRAWS[kind])


def draws_of(name, draw, judge, draws):
    def run(number):
        rng = np.random.default_rng([SEED, zlib.crc32(name.encode()), number])
        answer, *truth = draw(rng, rng.uniform(30, 150))
        return answer, judge(answer, *truth)

    for number in range(MORE * draws):
        yield name, number, functools.partial(run, number)


def own_scenes():
    for name, make in sounds.SCENES.items():

        def draw(rng, azimuth, make=make):
            scene = make(rng, azimuth)
            return sd.estimate_wideband(scene.samples, scene.array, **scene.options), scene

        yield from draws_of(name, draw, sounds.judge, DRAWS["sound"])


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def lofar(folder):
    sky = sd.Covariance(np.load(folder / "covariance.npy"))
    array = sd.read_array(folder / "positions.csv")
    for options in ({"sources": 3}, {"sources": 5, "noise": "nonuniform"}):
        yield functools.partial(sd.estimate, sky, array, frequency=68.359375e6, elevation=(0, 90), **options), None


def radar(folder):
    y = loadmat(folder / "snapshot.mat")["bv_final"].T
    for part in (y, *y[:80].reshape(8, 10, 1)):
        yield functools.partial(sd.estimate, part, sd.Array.linear(len(part), 0.5), wavelength=1), None


def bluetooth(folder):
    positions = sd.read_array(folder / "positions.csv").positions
    for used in (list(range(16)), [0, 1, 2, 3, 4, 7, 8, 11, 12, 13, 14, 15], [0, 1, 2, 4, 5, 6, 8, 9, 10]):
        for y in np.load(folder / "snapshots.npy"):
            yield functools.partial(sd.estimate, y[used], sd.Array(positions[used]), frequency=2.44e9), 1


def rfid(folder):
    takes = np.load(folder / "tag.npz")
    options = {"wavelength": float(takes["wavelength"]), "azimuth": tuple(takes["sector"])}
    for y, reads in zip(takes["snapshots"], takes["reads"], strict=True):
        yield functools.partial(sd.estimate, y[:, :reads], sd.Array(takes["positions"]), **options), 1


def talon(folder):
    sweep = np.load(folder / "sweep.npz")
    array = sd.Array.measured(sweep["responses"][:, ::6], sweep["azimuth"][::6])
    for y in sweep["responses"].T[3:160:12]:
        yield functools.partial(sd.estimate, y, array), 1


def respeaker(folder):
    array = sd.read_array(folder / "positions.csv")
    for file in sorted(folder.glob("*.wav")):
        samples = sd.read(file).samples
        for part in (samples, samples[:, 16_000:32_000], samples[:, 48_000:64_000]):
            yield functools.partial(sd.estimate_wideband, part, array, sample_rate=16_000), int(file.name[0])
    yield functools.partial(sd.track, sd.read(file), array), None


def hydrophones(folder):
    array = sd.read_array(folder / "positions.csv")
    recording = sd.read(sorted(folder.glob("channel*.wav")), array)
    options = {"sample_rate": 32_000, "speed": 1484, "band": (100, 1000)}
    samples = recording.samples
    for knock in table(folder / "knocks.csv"):
        window = samples[:, round((float(knock["time"]) - 0.02) * 32_000) :][:, :4480]
        yield functools.partial(sd.estimate_wideband, window, array, distance=(0.3, 10), **options), None
    yield functools.partial(sd.scan, recording, array, **options), None


def songs(folder):
    places = {row.pop("station"): list(map(float, row.values())) for row in table(folder / "positions.csv")}
    sound = {name: sd.read(folder / f"{name}.mp3").samples[0] for name in places}
    for song in table(folder / "songs.csv"):
        names = song["stations"].split()
        start, end, low, high = (float(song[name]) for name in ("start", "end", "low", "high"))
        samples = np.array([sound[name][round((start - 0.2) * 24_000) : round((end + 0.2) * 24_000)] for name in names])
        options = {"sample_rate": 24_000, "speed": 340, "band": (low, high), "distance": (0, 100)}
        yield functools.partial(sd.estimate_wideband, samples, sd.Array([places[name] for name in names]), **options), 1


def yellowknife(folder):
    array = sd.read_array(folder / "stations.xml")
    for start, count in ((2268, 1), (2280, 1), (1000, None)):
        recording = sd.read(folder / "waveforms.mseed", array, time=(start, start + 10))
        yield functools.partial(sd.estimate_wideband, recording, band=(0.5, 2), speed=(5000, 50_000)), count


def infrasound(folder):
    for window in table(folder / "obspy.csv"):
        start = float(window["start"])
        recording = sd.read(sorted(folder.glob("*.SAC")), time=(start, start + 10))
        yield functools.partial(sd.estimate_wideband, recording, band=(1, 5), speed=(250, 600)), 1


def wifi(folder):
    csi = np.load(folder / "csi.npz")
    array = sd.Array.linear(4, float(csi["spacing"]))
    for responses in (csi["responses"], *csi["other_streams"]):
        yield (lambda responses=responses: sd.estimate_paths(responses, array, csi["frequencies"])), None


RECORDINGS = (lofar, radar, bluetooth, rfid, talon, respeaker, hydrophones, songs, yellowknife, infrasound, wifi)


def counted(estimate, count):
    """A recording is judged by its count, where that is known."""
    result = estimate()
    if count is None:
        return result, None
    is_right = result.count == count
    return result, (is_right, not is_right and not any(note.warning for note in result.notes))


def recordings(wanted):
    for cases in RECORDINGS:
        folder = SHARED / cases.__name__
        if folder.is_dir() and wanted(cases.__name__):
            for number, case in enumerate(cases(folder)):
                yield cases.__name__, number, functools.partial(counted, *case)


def outcome(run, stopwatch):
    stopwatch.seconds = 0.0
    try:
        answer, verdicts = run()
    except Exception as error:  # a refusal is an answer too, and so is a function that this version lacks
        return {"rows": [{"notes": [f"{type(error).__name__}: {error}"]}], "verdicts": [False, False], "seconds": 0.0}
    return {"rows": described(answer), "verdicts": verdicts and list(map(bool, verdicts)), "seconds": stopwatch.seconds}


def main(names):
    stopwatch = Stopwatch()
    for name in TIMED:
        if hasattr(sd, name):
            setattr(sd, name, stopwatch.timing(getattr(sd, name)))

    def wanted(group):
        return not names or group in names

    for cases in (shared_scenes(stopwatch), own_scenes(), recordings(wanted)):
        for group, number, run in cases:
            if wanted(group) and sys.stdin.readline():
                print(json.dumps({"group": group, "number": number} | outcome(run, stopwatch)), flush=True)
    sys.stdin.readline()


if __name__ == "__main__":
    main(sys.argv[1:])
