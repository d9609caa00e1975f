"""Finds the faulty channels of problems that fit badly, and poses those problems again without them."""

import functools
from typing import NamedTuple

import numpy as np

from sagedoa._checks import InputError
from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Floats, Integers
from sagedoa.channels import screen
from sagedoa.channels.outlier import odd_one_out
from sagedoa.channels.record import Channels, Fault
from sagedoa.diagnostics import record
from sagedoa.diagnostics.checks.wiring import MOST_SUSPECTS, find_rewirings
from sagedoa.diagnostics.wavefield import Wavefield
from sagedoa.geometry.array import subarray
from sagedoa.narrowband.corrections.offsets import LOPSIDED, OFFSETS
from sagedoa.narrowband.notes import wavefield_of
from sagedoa.narrowband.options import check_identifiable
from sagedoa.narrowband.task import Solved, Task
from sagedoa.paper.start import CheckedStart
from sagedoa.samples.covariance import Moments
from sagedoa.search.layout import Layout, layout_for

_FITS_BADLY = record.POOR_FIT | record.UNPLACED
SUSPICIOUS = _FITS_BADLY | record.SUSPECT_WAVE | record.SILENT_CHANNEL | record.COPIED_CHANNEL
_DROWNED = 0.7  # of the usual coherence, which is half of the usual share of signal


class Plan(NamedTuple):
    rows: Integers  # of the chunk
    task: Task  # for just those
    is_on_trial: bool  # whether it only evens out levels, which paths that interfere can make unequal too


def plan_repairs(task: Task, rows: slice, moments: Moments, solved: Solved) -> list[Plan]:
    """One for each set of faults."""
    groups: dict[Channels, dict[int, Floats | None]] = {}
    flags = solved.estimates.flags
    flags = np.where(flags & record.ABOVE_FIELD, flags & ~_FITS_BADLY, flags)  # the field explains that
    for b in np.flatnonzero((flags & SUSPICIOUS) | (solved.artefacts & LOPSIDED)).tolist():
        channels, factors = _examine(task, moments, solved, b)
        if channels != task.channels:
            groups.setdefault(channels, {})[b] = factors
    plans = []
    for channels, members in groups.items():
        some, places = np.array(list(members)), _places(task, channels.used)
        factors = np.array([np.ones(len(places)) if one is None else one for one in members.values()])
        layout = _layout_of(task.layout, places)
        problems = task.problems.subset(rows.start + some, places, layout.array, factors)
        start = task.start and _start_on(task.start.take(rows.start + some), task.layout, layout, places)
        again = task._replace(layout=layout, problems=problems, start=start, channels=channels)
        plans.append(Plan(some, again, channels.evened != task.channels.evened))
    return plans


def _examine(task: Task, moments: Moments, solved: Solved, b: int) -> tuple[Channels, Floats | None]:
    """The first kind of fault that shows, surest first; and factors for the channels, if it is in their levels."""
    channels, covariance, flags = task.channels, moments.covariance[b], solved.estimates.flags[b]
    snapshots = task.problems.snapshots / moments.dependence[b]
    suffice, power = functools.partial(_suffice, task), covariance.diagonal().real
    # Enough paths can fit a loud channel too, but none make it four times as loud as the median one.
    has_echoes = (solved.estimates.echo_of[b] >= 0).any()
    is_loud = power.max() > TUNING.far_better**2 * np.sort(power)[len(power) // 2]
    fits_badly = flags & _FITS_BADLY or (has_echoes and is_loud)
    if flags & record.COPIED_CHANNEL and not channels.copies:
        channels = channels._replace(copies=tuple(channels.used[n] for n in screen.copied_pair(covariance)))
    found = _silent(moments, b, bool(solved.artefacts[b] & OFFSETS)) if flags & record.SILENT_CHANNEL else {}
    if not found and snapshots > 2 and (fits_badly or solved.artefacts[b] & LOPSIDED):
        found = dict.fromkeys(_hear_only_noise(covariance, snapshots, bool(flags & record.POOR_FIT)), Fault.NOISE_ONLY)
    if found:
        return channels.with_faults(found, suffice), None
    may_even_out = not (channels.evened or task.layout.grid.has_patterns or task.is_verbatim)
    if may_even_out and fits_badly:
        factors = screen.evening_factors(power)
        if factors is not None and factors.max() > TUNING.far_better * factors.min():
            named = tuple(channels.used[n] for n in screen.furthest_from_the_rest(factors))
            return channels._replace(evened=named), factors
    if flags & (record.POOR_FIT | record.SUSPECT_WAVE) and not flags & record.FIELD:
        field = wavefield_of(task, moments, solved, b)
        found = {} if field is None else disagreeing_channel(field)
        if field and found and any(len(one.channels) == 2 for one in find_rewirings(field, task.layout.array.gains)):
            found = {}  # a swap explains it with every channel, and the wiring check names that
    if has_echoes and not flags & record.POOR_FIT:  # the echoes explain as much
        found = {channel: fault for channel, fault in found.items() if fault == Fault.REVERSED}
    return channels.with_faults(found, suffice), None


def _silent(moments: Moments, b: int, had_offsets: bool) -> dict[int, Fault]:
    covariance = moments.covariance[b]
    is_stuck = had_offsets & (np.abs(moments.mean[b]) ** 2 > 1e6 * np.abs(covariance.diagonal()))
    silent = (n for n in range(len(covariance)) if screen.is_silent(covariance, n))
    return {n: Fault.STUCK if is_stuck[n] else Fault.SILENT for n in silent}


def _hear_only_noise(covariance: Complexes, snapshots: float, spoils_the_fit: bool) -> list[int]:
    """Judged by each channel's coherence with the strongest signal of the others, or with any one of them.

    Where the fit is poor, a channel that is loud with noise counts too, although it holds a little of the signal.
    """
    levels = np.sqrt(covariance.diagonal().real) + 1e-150
    correlation = covariance / np.outer(levels, levels)
    with_any = np.max(np.abs(correlation - np.eye(len(levels))), axis=1)
    if with_any.min() > with_any.max() / 2:
        return []
    strength, vectors = np.linalg.eigh(correlation)
    weights = vectors[:, -1]
    with_others = (strength[-1] - 1) * np.abs(weights)
    others_power = strength[-1] - (2 * strength[-1] - 1) * np.abs(weights) ** 2
    coherence = np.maximum(with_others / np.sqrt(np.maximum(others_power, 1e-12)), with_any)
    is_noise = screen.hear_only_noise(coherence, snapshots**-0.5)
    if spoils_the_fit and is_noise.any():
        is_noise |= (levels**2 > TUNING.far_better * np.median(levels**2)) & (
            coherence < _DROWNED * np.median(coherence)
        )
    return np.flatnonzero(is_noise).tolist()


def disagreeing_channel(field: Wavefield) -> dict[int, Fault]:
    """The one without which a wave fits, if there is one."""
    sensors, mismatch = field.sensors, field.best_wave[0]
    freedom = field.spare_values(sensors - 1, field.bounds.coordinates)
    if freedom < 1 or mismatch * sensors < TUNING.gross_mismatch:
        return {}
    suspects = field.suspects[:MOST_SUSPECTS]
    used = 1 - np.eye(sensors)[suspects]
    subspaces, triangles = np.linalg.qr(field.subspaces * used[:, None, :, None])
    without, sources = np.full(sensors, mismatch), np.zeros((sensors, 3))
    without[suspects], sources[suspects] = field.best_waves(subspaces, used)
    channel = odd_one_out(mismatch, without, freedom)
    if channel is None:
        return {}
    a, k = field.steering(sources[channel, None])[0, 0], suspects.index(channel)
    heard = field.subspaces[0, channel] @ np.linalg.lstsq(triangles[k, 0], subspaces[k, 0].conj().T @ a)[0]
    is_reversed = abs(heard + a[channel]) ** 2 < TUNING.gross_mismatch * abs(a[channel]) ** 2
    return {channel: Fault.REVERSED if is_reversed else Fault.DISAGREES}


def _places(task: Task, channels: tuple[int, ...] | list[int]) -> list[int]:
    return [task.channels.used.index(channel) for channel in channels]


def _layout_of(layout: Layout, places: list[int]) -> Layout:
    if len(places) == len(layout.array):
        return layout
    return layout_for(subarray(layout.array, places), layout.wavelength, *layout.region.asked, 1.0, layout.distance)


def _suffice(task: Task, channels: list[int]) -> bool:
    """Whether the task can be done on these channels alone."""
    if task.is_verbatim:
        return False
    try:
        layout = _layout_of(task.layout, _places(task, channels))
        check_identifiable(layout, task.options, task.problems.snapshots)
    except InputError:
        return False
    old, new = task.layout.region, layout.region
    return task.start is None or (old.azimuth, old.elevation) == (new.azimuth, new.elevation)


def _start_on(start: CheckedStart, old: Layout, new: Layout, places: list[int]) -> CheckedStart:
    directions = None if start.directions is None else start.directions @ old.region.axes @ new.region.axes.T
    return start._replace(directions=directions, noise=None if start.noise is None else start.noise[:, places])
