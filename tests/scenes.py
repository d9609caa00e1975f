"""Test data made without the package's own steering code."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import sagedoa as sd

SHARED = Path(os.environ.get("SAGEDOA_DATA") or Path(__file__).parents[2] / "shared" / "data")
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the measured data is absent; see docs/accuracy.md")

LINE = sd.Array.linear(10, 0.5)
RING = sd.Array.circular(8, 0.6)
SOLID = sd.Array(np.random.default_rng(5).uniform(-0.7, 0.7, (9, 3)))
MODELS = ["deterministic", "stochastic"]
NAMED = ["em", "mem", "sage"]


def decibels(*levels):
    return 10 ** (np.array(levels) / 10)


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def toward(azimuth, elevation=0.0):
    az, el = np.broadcast_arrays(np.radians(azimuth), np.radians(elevation))
    return np.stack([np.cos(az) * np.cos(el), np.sin(az) * np.cos(el), np.sin(el)], axis=-1)


def angles_of(u):
    return np.degrees(np.arctan2(u[..., 1], u[..., 0])) % 360, np.degrees(np.arcsin(u[..., 2].clip(-1, 1)))


def response(array, azimuth, elevation=0.0):
    """Steering vectors at a wavelength of one."""
    return np.exp(2j * np.pi * array.positions @ toward(np.atleast_1d(azimuth), elevation).T)


def draw(array, azimuth, elevation=0.0, *, powers=1.0, noise=0.01, snapshots=50, draws=None, seed=0, coherent=False):
    rng, lead = np.random.default_rng(seed), () if draws is None else (draws,)
    a = response(array, azimuth, elevation) * np.sqrt(powers)
    signals = gaussian(rng, *lead, a.shape[1], snapshots)
    if coherent:
        signals = signals[..., :1, :] * np.exp(2j * np.pi * rng.random((*lead, a.shape[1], 1)))
    return a @ signals + np.sqrt(np.reshape(noise, (-1, 1))) * gaussian(rng, *lead, len(array), snapshots)


def apart(u, v):
    return np.degrees(2 * np.arcsin(np.minimum(np.linalg.norm(u - v, axis=-1) / 2, 1)))


def misses(result, azimuth, elevation=0.0):
    """The angle from each true direction to the estimate matched with it."""
    truth = toward(np.atleast_1d(azimuth), elevation)
    assert len(result.azimuth) >= len(truth)
    angles = apart(truth[:, None], toward(result.azimuth, result.elevation)[None])
    return angles[linear_sum_assignment(angles)]


def codes(result):
    return {note.code for note in result.notes}


def warnings(result):
    return {note.code for note in result.notes if note.warning}


def warned(result):
    """Which problems of a batch carry a warning."""
    return np.isin(np.arange(len(result.count)), [b for note in result.notes if note.warning for b in note.problems])


def random_scene(rng, kind, sources):
    """An irregular array and directions within its default region."""
    sensors = rng.integers(sources + 4, 13)
    if kind == "line":
        array = sd.Array(np.cumsum(rng.uniform(0.3, 0.7, sensors)))
        return array, rng.uniform(15, 165, sources), np.zeros(sources)
    array = sd.Array(rng.uniform(-1, 1, (sensors, 2 if kind == "flat" else 3)))
    height = rng.uniform(0.15 if kind == "flat" else -1, 1, sources)
    return array, rng.uniform(0, 360, sources), np.degrees(np.arcsin(height))
