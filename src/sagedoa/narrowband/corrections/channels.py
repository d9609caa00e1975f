"""Finds the faulty channels of problems that fit badly, and poses those problems again without them."""

import functools
from collections.abc import Iterator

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
from sagedoa.geometry.array import subarray, traits_of
from sagedoa.narrowband.notes import wavefield_of
from sagedoa.narrowband.options import check_identifiable
from sagedoa.narrowband.pose import pose
from sagedoa.narrowband.task import Fitted, Posed, Task
from sagedoa.numerics.covariances import as_matrices
from sagedoa.paper.start import CheckedStart
from sagedoa.samples.covariance import Moments
from sagedoa.search.layout import Layout, layout_for

_FITS_BADLY = record.POOR_FIT | record.UNPLACED
_SUSPICIOUS = _FITS_BADLY | record.SUSPECT_WAVE | record.SILENT_CHANNEL | record.COPIED_CHANNEL
_DROWNED = 0.7  # of the usual coherence, which is half of the usual share of signal


def without_faults(fitted: Fitted) -> Iterator[Posed]:
    """The problems that have faulty channels, without those or with their levels evened out."""
    posed = fitted.posed
    task = fitted.posed.task
    if traits_of(task.layout.array).is_ambisonic:
        return
    flags = fitted.estimates.flags
    groups: dict[tuple[Channels, bool], dict[int, Floats]] = {}
    for b in np.flatnonzero((flags & _SUSPICIOUS) | posed.corrected.is_lopsided).tolist():
        channels, factors = _examine(fitted, b)
        if channels != task.channels:
            # Paths that interfere can make levels unequal too, so evening them out is only tried.
            is_on_trial = factors is not None and bool(fitted.batch.sources[b])
            members = groups.setdefault((channels, posed.is_on_trial or is_on_trial), {})
            members[b] = np.ones(len(channels.used)) if factors is None else factors
    for (channels, is_on_trial), members in groups.items():
        some = np.array(list(members))
        again = _task_on(task, posed.rows[some], channels, np.array(list(members.values())))
        for part in pose(again, slice(0, len(some))):
            yield part._replace(numbers=posed.numbers[some[part.rows]], is_on_trial=is_on_trial)


def _task_on(task: Task, rows: Integers, channels: Channels, factors: Floats) -> Task:
    """For some problems on the channels that are used, each multiplied by its factor (B, N)."""
    places = _places(task, channels.used)
    layout = _layout_of(task.layout, places)
    problems = task.problems.subset(rows, places, layout.array, factors)
    start = task.start and _start_on(task.start.take(rows), task.layout, layout, places)
    return task._replace(layout=layout, problems=problems, start=start, channels=channels)


def _matrix(fitted: Fitted, b: int) -> Complexes:
    return as_matrices(fitted.posed.moments.covariance[b])


def _has_echoes(fitted: Fitted, b: int) -> bool:
    return bool((fitted.estimates.echo_of[b] >= 0).any())


def _fits_badly(fitted: Fitted, b: int) -> bool:
    """Enough paths can fit a loud channel too, but none make it four times as loud as the median one."""
    power = _matrix(fitted, b).diagonal().real
    is_loud = power.max() > TUNING.far_better**2 * np.sort(power)[len(power) // 2]
    return bool(fitted.estimates.flags[b] & _FITS_BADLY or (is_loud and _has_echoes(fitted, b)))


def _dead(fitted: Fitted, b: int) -> dict[int, Fault]:
    """The channels that are silent or stuck; or else those that hear only noise."""
    posed = fitted.posed
    flags = fitted.estimates.flags[b]
    if flags & record.SILENT_CHANNEL and (silent := _silent(posed.moments, b, posed.corrected.offsets)):
        return silent
    if posed.snapshots[b] > 2 and (_fits_badly(fitted, b) or posed.corrected.is_lopsided):
        deaf = _hear_only_noise(_matrix(fitted, b), posed.snapshots[b], bool(flags & record.POOR_FIT))
        return dict.fromkeys(deaf, Fault.NOISE_ONLY)
    return {}


def _evening_factors(fitted: Fitted, b: int) -> Floats | None:
    """(N,), if the levels are so unequal that they could be why the fit is bad."""
    task = fitted.posed.task
    if task.channels.evened or task.layout.grid.has_patterns or task.is_verbatim or not _fits_badly(fitted, b):
        return None
    factors = screen.evening_factors(_matrix(fitted, b).diagonal().real)
    return factors if factors is not None and factors.max() > TUNING.far_better * factors.min() else None


def _disagreeing(fitted: Fitted, b: int) -> dict[int, Fault]:
    flags = fitted.estimates.flags[b]
    if flags & record.FIELD or not flags & (record.POOR_FIT | record.SUSPECT_WAVE):
        return {}
    field = wavefield_of(fitted, b)
    if field is None or not (found := disagreeing_channel(field)):
        return {}
    if any(len(one.channels) == 2 for one in find_rewirings(field, fitted.posed.task.layout.array.gains)):
        return {}  # a swap explains it with every channel, and the wiring check names that
    if _has_echoes(fitted, b) and not flags & record.POOR_FIT:  # the echoes explain as much
        return {channel: fault for channel, fault in found.items() if fault == Fault.REVERSED}
    return found


def _examine(fitted: Fitted, b: int) -> tuple[Channels, Floats | None]:
    """The first kind of fault that shows, surest first; and factors for the channels, if it is in their levels."""
    task = fitted.posed.task
    channels = task.channels
    if fitted.estimates.flags[b] & record.COPIED_CHANNEL and not channels.copies:
        channels = channels._replace(copies=tuple(channels.used[n] for n in screen.copied_pair(_matrix(fitted, b))))
    found = _dead(fitted, b)
    if not found and (factors := _evening_factors(fitted, b)) is not None:
        named = tuple(channels.used[n] for n in screen.furthest_from_the_rest(factors))
        return channels._replace(evened=named), factors
    return channels.with_faults(found or _disagreeing(fitted, b), functools.partial(_suffice, task)), None


def _silent(moments: Moments, b: int, had_offsets: bool) -> dict[int, Fault]:
    powers = as_matrices(moments.covariance[b]).diagonal().real
    is_stuck = had_offsets & (np.abs(moments.mean[b]) ** 2 > 1e6 * np.abs(powers))
    silent = (n for n in range(len(powers)) if screen.is_silent(powers, n))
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
    sensors = field.sensors
    mismatch = field.best_wave[0]
    freedom = field.spare_values(sensors - 1, field.bounds.coordinates)
    if freedom < 1 or mismatch * sensors < TUNING.gross_mismatch:
        return {}
    suspects = field.suspects[:MOST_SUSPECTS]
    used = 1 - np.eye(sensors)[suspects]
    subspaces, triangles = np.linalg.qr(field.subspaces * used[:, None, :, None])
    without = np.full(sensors, mismatch)
    sources = np.zeros((sensors, 3))
    without[suspects], sources[suspects] = field.best_waves(subspaces, used)
    channel = odd_one_out(mismatch, without, freedom)
    if channel is None:
        return {}
    a = field.steering(sources[channel, None])[0, 0]
    k = suspects.index(channel)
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
    old = task.layout.region
    new = layout.region
    return task.start is None or (old.azimuth, old.elevation) == (new.azimuth, new.elevation)


def _start_on(start: CheckedStart, old: Layout, new: Layout, places: list[int]) -> CheckedStart:
    directions = None if start.directions is None else start.directions @ old.region.axes @ new.region.axes.T
    return start._replace(directions=directions, noise=None if start.noise is None else start.noise[:, places])
