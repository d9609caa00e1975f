"""`python -m benchmarks against COMMIT [GROUP ...]`: what the working tree answers otherwise than a commit does."""

import contextlib
import io
import json
import math
import os
import subprocess
import sys
import tarfile
import tempfile
from collections import defaultdict
from pathlib import Path

from benchmarks.timing import print_header, print_row, seconds

ROOT = Path(__file__).parents[1]
SAME_ANGLE = 0.02  # of its error bar, since the searches stop short of the exact maximum
SAME_NUMBER = 0.01  # of itself
MOST_SHOWN = 3  # differences in one answer


def source_of(commit):
    """The commit's `src`, unpacked where its compiled code can stay for the next comparison."""
    found = subprocess.run(["git", "rev-parse", "--verify", f"{commit}^{{commit}}"], cwd=ROOT, capture_output=True)
    if found.returncode:
        sys.exit(f"{commit!r} is no commit of this repository.")
    name = found.stdout.decode().strip()
    folder = ROOT / "build" / "against" / name
    if not folder.is_dir():
        packed = subprocess.run(["git", "archive", name, "src"], cwd=ROOT, capture_output=True, check=True).stdout
        folder.parent.mkdir(parents=True, exist_ok=True)
        partial = Path(tempfile.mkdtemp(dir=folder.parent))
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(partial, filter="data")
        partial.rename(folder)
    return folder / "src"


def environment_for(source):
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return os.environ | one_thread | {"PYTHONPATH": str(source), "SAGEDOA_COMPILE": "always"}


def answers_of(sources, groups):
    """Yields each case as the two versions answer it. They take turns on one core, so that its drift falls on both."""
    for source in sources:
        subprocess.run([sys.executable, "-m", "sagedoa", "compile"], env=environment_for(source), check=True)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    command = [sys.executable, "-m", "benchmarks.corpus", *groups]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 1, "text": True}
    with contextlib.ExitStack() as stack:
        runs = [
            stack.enter_context(subprocess.Popen(command, cwd=ROOT, env=environment_for(source), **pipes))
            for source in sources
        ]
        while all(cases := [next_case(run) for run in runs]):
            yield cases


def next_case(run):
    """None after the last."""
    print(file=run.stdin)
    line = run.stdout.readline()
    if not line and run.wait():
        sys.exit("The corpus could not be run.")
    return json.loads(line) if line else None


def is_same(old, new, tolerance):
    if old is None or new is None or isinstance(old, str):
        return old == new
    return old == new or abs(old - new) <= tolerance or (math.isnan(old) and math.isnan(new))


def changed_fields(old, new):
    """The names of those that differ by more than rounding. A field that only one version has is no difference."""
    if len(old) == 1 or len(new) == 1 or old.get("count") != new.get("count"):
        return [name for name in ("azimuth", "x", "notes") if old.get(name) != new.get(name)]
    changed = []
    for name in (name for name in old if name in new):
        tolerances = [SAME_NUMBER * abs(value) if isinstance(value, float) else 0 for value in old[name]]
        if f"{name}_std" in old:
            tolerances = [SAME_ANGLE * bar + 1e-4 if bar > 0 else 1e-4 for bar in old[f"{name}_std"]]
        if len(old[name]) != len(new[name]) or not all(map(is_same, old[name], new[name], tolerances)):
            changed.append(name)
    return changed


def shown(values):
    return "[" + ", ".join(f"{value:.5g}" if isinstance(value, float) else str(value) for value in values or ()) + "]"


def differences(old, new):
    """In words, between two answers to one case."""
    if len(old["rows"]) != len(new["rows"]):
        return [f"{len(old['rows'])} rows -> {len(new['rows'])}"]
    return [
        f"{f'row {number} ' * (len(old['rows']) > 1)}{name} {shown(before.get(name))} -> {shown(after.get(name))}"
        for number, (before, after) in enumerate(zip(old["rows"], new["rows"], strict=True))
        for name in changed_fields(before, after)
    ]


def verdict(case):
    if case["verdicts"] is None:
        return "not judged"
    is_right, is_silent = case["verdicts"]
    return "right" if is_right else "silently wrong" if is_silent else "wrong"


def print_totals(groups):
    print_header("Group", "Cases", "Differ", "Right", "Silently wrong", "Time", "Times as long")
    groups["all"] = [pair for pairs in groups.values() for pair in pairs]
    for group, pairs in groups.items():
        versions = list(zip(*pairs, strict=True))
        verdicts = [[verdict(case) for case in cases] for cases in versions]
        counts = (" -> ".join(str(own.count(kind)) for own in verdicts) for kind in ("right", "silently wrong"))
        # A group's first case also pays for imports and for loading compiled code.
        before, after = (sum(case["seconds"] for case in cases[len(cases) > 2 :]) for cases in versions)
        differing = sum(bool(differences(*pair)) for pair in pairs)
        print_row(group, len(pairs), differing, *counts, seconds(after), f"{after / before:.2f}" if before else "")


def compare(commit, groups):
    by_group = defaultdict(list)
    for old, new in answers_of([source_of(commit), ROOT / "src"], groups):
        group, number = old["group"], old["number"]
        by_group[group].append((old, new))
        if found := differences(old, new):
            more = f"; and {len(found) - MOST_SHOWN} more" * (len(found) > MOST_SHOWN)
            print(f"{group} {number} ({verdict(old)} -> {verdict(new)}): {'; '.join(found[:MOST_SHOWN])}{more}")
    if not by_group:
        sys.exit(f"The corpus has no group named {', '.join(groups)}.")
    print_totals(by_group)
