"""Timing that stays fair on a machine whose speed drifts."""

import time
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    work: str
    ours: float  # seconds
    peer: float
    must: float | None  # the least ratio of the peer's time to ours
    accuracy: str = ""


def race(*contenders, rounds=7):
    """Each function's median time, after a warm-up, taking turns so that drift falls on all alike."""
    answers = [contender() for contender in contenders]
    times = np.zeros((rounds, len(contenders)))
    for index in np.ndindex(times.shape):
        began = time.perf_counter()
        contenders[index[1]]()
        times[index] = time.perf_counter() - began
    return np.median(times, axis=0), answers


def seconds(value):
    unit, factor = ("s", 1) if value >= 1 else ("ms", 1e3) if value >= 1e-3 else ("µs", 1e6)
    return f"{value * factor:.3g} {unit}"


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells):
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))
