"""Measured impulse responses from a SOFA file (AES69)."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from sagedoa._checks import MAX_SENSORS, InputError, numbers, positive
from sagedoa._types import Floats, Samples
from sagedoa.geometry.angles import to_angles, unit_vector
from sagedoa.geometry.array import Array, Traits, described
from sagedoa.geometry.table import Table, check_table
from sagedoa.io.files import check_loadable, reading

_SLAB_VALUES = 1 << 20
_RINGING = 32  # samples, over which a fractional delay spreads


def read_sofa(path: Path) -> Array:
    """The array whose measured impulse responses a SOFA file holds."""
    import h5py

    with reading(path, "SOFA"), h5py.File(path) as file:
        if "Data.IR" not in file or file["Data.IR"].ndim != 3:
            raise InputError("it holds no Data.IR of directions by receivers by taps; only the FIR type is read")
        check_loadable("Data.IR", 8.0 * file["Data.IR"].size)
        directions, sensors, _ = file["Data.IR"].shape
        if not 2 <= sensors <= MAX_SENSORS:
            raise InputError(f"it has {sensors} receivers, and an array needs from 2 to {MAX_SENSORS}")
        rates = np.unique(_values(file["Data.SamplingRate"]))
        if len(rates) != 1:
            raise InputError("its responses have several sample rates; resample them to one")
        sources = np.broadcast_to(_seen_by_listener(file), (directions, 3))
        order = np.argsort(-np.linalg.norm(sources, axis=1).round(3), kind="stable")  # the farthest counts first
        delays = np.broadcast_to(_values(file["Data.Delay"]) if "Data.Delay" in file else 0.0, (directions, sensors))
        impulses = _impulses(file["Data.IR"], delays, np.argsort(order))
        positions = np.zeros((sensors, 3))
        if "ReceiverPosition" in file and file["ReceiverPosition"].shape[:2] == (sensors, 3):
            stored = _values(file["ReceiverPosition"]).reshape(sensors, 3, -1)[..., 0]
            positions = _cartesian(file["ReceiverPosition"], stored)
    azimuth, elevation = (angle.round(6) for angle in to_angles(sources[order]))
    table = Table(azimuth, elevation, impulses, positive("Data.SamplingRate", rates[0]))
    return described(positions, None, Traits(check_table(table)))


def _values(variable: Any) -> Floats:
    check_loadable(variable.name[1:], 8.0 * variable.size)
    return numbers(variable.name[1:], variable[()])


def _cartesian(variable: Any, values: Floats, kind: str = "cartesian") -> Floats:
    stated = variable.attrs.get("Type", kind)
    if "spherical" not in str(stated).lower():
        return values
    if "rad" in str(variable.attrs.get("Units", "")).lower():
        values = np.column_stack([np.degrees(values[:, :2]), values[:, 2]])
    return unit_vector(values[:, 0], values[:, 1]) * np.where(values[:, 2:] > 0, values[:, 2:], 1.0)


def _seen_by_listener(file: Any) -> Floats:
    """The sources in the listener's frame, which some measurements turn in place of the source."""

    def vectors(name: str, usual: list[float], kind: Any = "cartesian") -> Floats:
        return _cartesian(file[name], _values(file[name]).reshape(-1, 3), kind) if name in file else np.array([usual])

    sources = _cartesian(file["SourcePosition"], _values(file["SourcePosition"]).reshape(-1, 3), "spherical")
    sources = sources - vectors("ListenerPosition", [0, 0, 0])
    views = file["ListenerView"].attrs.get("Type", "cartesian") if "ListenerView" in file else "cartesian"
    ahead = vectors("ListenerView", [1, 0, 0])
    up = vectors("ListenerUp", [0, 0, 1], views)
    left = np.cross(up, ahead)
    if not (left.any(axis=1).all() and sources.any(axis=1).all()):
        raise InputError("a source lies at the listener, or ListenerView and ListenerUp give no frame")
    axes = ahead, left, np.cross(ahead, left)
    return np.column_stack([(sources * axis).sum(axis=1) / np.linalg.norm(axis, axis=1) for axis in axes])


def _impulses(stored: Any, delays: Floats, rows: Samples) -> Floats:
    """With their delays, each direction in its row. A few are read at a time, since the table can be large."""
    delays = delays - delays.min(axis=1, keepdims=True)  # what all receivers share says nothing of direction
    length = stored.shape[2] + (math.ceil(delays.max()) + 2 * _RINGING if delays.any() else 0)
    check_loadable("Data.IR with its delays", 8.0 * delays.size * length)
    impulses = np.empty((*delays.shape, length))
    step = max(_SLAB_VALUES // impulses[0].size, (stored.chunks or (1,))[0])  # whole chunks, so each is unpacked once
    for first in range(0, len(rows), step):
        slab = numbers("Data.IR", stored[first : first + step])
        for row, values, own in zip(rows[first:], slab, delays[first:], strict=False):
            impulses[row] = _delayed(values, own + _RINGING, length) if length > values.shape[1] else values
    return impulses


def _delayed(impulses: Floats, delays: Floats, length: int) -> Floats:
    size = scipy.fft.next_fast_len(length, real=True)
    turns = np.ones((len(delays), size // 2 + 1), complex)
    turns[:, 1:] = np.exp(-2j * np.pi * delays[:, None] / size)
    return scipy.fft.irfft(scipy.fft.rfft(impulses, size) * turns.cumprod(axis=1), size)[:, :length]
