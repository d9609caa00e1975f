"""What a narrowband fit leaves beyond noise: echoes, further signals, a field or unequal noise."""

from typing import NamedTuple

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Integers
from sagedoa.compiler.decorators import kernel
from sagedoa.diagnostics import record
from sagedoa.diagnostics.error_bars import Leftover, add_mismatch
from sagedoa.diagnostics.workspace import DiagnosisWorkspace
from sagedoa.geometry.sphere import vector_at
from sagedoa.likelihood.deterministic import Deterministic, residual
from sagedoa.likelihood.fit import Fit, evaluate, fit_at
from sagedoa.likelihood.subspace import total_energy
from sagedoa.numerics.linalg import abs2, scaled
from sagedoa.order.residual import ResidualParts, diagonal_structure, independent_structure, split_residual
from sagedoa.order.signals import bound_signals, placed_signals, whitened_floor
from sagedoa.order.thresholds import Thresholds
from sagedoa.order.weighting import cap_signals
from sagedoa.search.batch import UNCOUNTED, Batch
from sagedoa.search.grid import squared_steps
from sagedoa.search.moves import Search, spare_dimensions

_ENOUGH_CHECKS = 3.0  # spare dimensions; with fewer, a miswired array can look nearly right
_TWO_BEAMS = 8.0  # grid steps


class Structure(NamedTuple):
    """What a fit leaves beyond noise."""

    score: float  # in standard deviations; NaN if the data cannot show it
    share: float  # of the data's power


@kernel
def is_poor(structure: Structure) -> bool:
    """Whether the structure that a fit leaves is beyond both chance and an ordinary array's mismatch."""
    return structure.score > TUNING.conclusive_score and structure.share > TUNING.ordinary_mismatch


@kernel
def find_echoes(model: Deterministic, fit: Fit, count: int, noise: float, snapshots: float, echo_of: Integers) -> None:
    """Fill `echo_of` with, for each source, the strongest one that carries the same signal beyond chance."""
    signals = model.signals
    gain = model.gain
    for m in range(count):
        strongest = fit.power[m]
        for k in range(count):
            if not fit.power[k] > strongest:
                continue
            correlation = abs2(signals[m, k]) / (signals[m, m].real * signals[k, k].real)
            evidence = -(snapshots - 1.0) * np.log(max(1.0 - correlation, 1e-15))
            shared = abs2(signals[m, k] - scaled(gain[m, k], noise))
            powers = (signals[m, m].real - noise * gain[m, m].real) * (signals[k, k].real - noise * gain[k, k].real)
            if evidence > TUNING.significant_score**2 and shared > TUNING.same_signal * powers > 0.0:
                echo_of[m] = k
                strongest = fit.power[k]


@kernel
def _path_flags(
    search: Search, work: DiagnosisWorkspace, count: int, parts: ResidualParts, shows_curvature: bool
) -> int:
    """Whether a fault or a near source could pass for the echoes that were fitted, or hide in the mismatch."""
    sensors = work.vector.size
    directions = work.fit.directions
    flags = echoes = 0
    for m in range(count):
        if work.echo_of[m] >= 0:
            echoes += 1
            steps = squared_steps(search.grid, vector_at(directions, m), vector_at(directions, work.echo_of[m]))
            if steps < _TWO_BEAMS * _TWO_BEAMS and shows_curvature:
                flags |= record.CLOSE_PATHS
    spare = spare_dimensions(sensors, count, search.bounds.coordinates)
    has_mismatch = count == 1 and parts.mismatch_score > TUNING.conclusive_score
    if (echoes > 0 or has_mismatch) and spare < _ENOUGH_CHECKS:
        flags |= record.SUSPECT_WAVE
    further_signals = count - echoes - 1
    if echoes > 0 and spare + further_signals * (sensors - count) <= 0.0:  # so many paths fit any data
        flags |= record.AMBIGUOUS
    return flags


@kernel
def _explain_structure(
    model: Deterministic,
    work: DiagnosisWorkspace,
    thresholds: Thresholds,
    batch: Batch,
    b: int,
    structure: Structure,
    parts: ResidualParts,
) -> tuple[int, float]:
    """Flags that say what a significant structure is, and the energy of a few signals that no source holds."""
    count = batch.sources[b]
    total = total_energy(model.space)
    flags = 0
    explained = total - residual(model, count)
    independent_score = independent_structure(model, count, thresholds.snapshots, work.order)
    if independent_score > TUNING.significant_score:
        flags |= record.MORE_SIGNALS
    if batch.signals[b] == UNCOUNTED and independent_score < TUNING.white_score and not is_poor(structure):
        return flags, 0.0  # it is all mismatch, and slight
    bound_signals(batch, b, thresholds, work.order)
    floor = whitened_floor(model, batch.floor[b])
    unplaced = max(parts.independent - (work.vector.size - count) * floor, 0.0)
    if batch.is_field[b]:
        return flags | record.FIELD | (record.ABOVE_FIELD if explained > unplaced else 0), 0.0
    if batch.signals[b] > placed_signals(model, count, floor, thresholds, work.order):
        flags |= record.UNPLACED | record.FAINT
        return flags | (record.NEGLIGIBLE if unplaced < TUNING.negligible_power * explained else 0), unplaced
    is_mismatch = parts.mismatch > TUNING.ordinary_mismatch * explained
    if is_poor(structure) and not (is_mismatch and parts.mismatch_score > TUNING.significant_score):
        is_diagonal = 2.0 * diagonal_structure(model, count, work.order) > structure.share * total
        flags |= record.UNEQUAL_NOISE if is_diagonal else 0
    return flags, 0.0


@kernel
def account_for_residual(
    model: Deterministic,
    search: Search,
    work: DiagnosisWorkspace,
    thresholds: Thresholds,
    batch: Batch,
    b: int,
    structure: Structure,
) -> int:
    """Widen the bars and find echoes; return the flags that the residual raises. May leave the model capped."""
    count = batch.sources[b]
    snapshots = thresholds.snapshots
    dimensions = work.vector.size - count
    parts = split_residual(model, count, snapshots, work.order)
    flags = 0
    unplaced = 0.0
    if structure.score > TUNING.significant_score:
        flags, unplaced = _explain_structure(model, work, thresholds, batch, b, structure, parts)
    if batch.signal_cap[b] > 0.0:
        cap_signals(model, count, batch.signal_cap[b], work.order)
        evaluate(model, work.fit, count)
    noise = (parts.independent - unplaced) / dimensions
    left = Leftover(noise, parts.mismatch_score, unplaced, flags & record.FIELD != 0)
    add_mismatch(model, search.bounds.coordinates, count, left, thresholds, work)
    find_echoes(model, fit_at(batch.fits, b), count, noise, snapshots, work.echo_of)
    explained = total_energy(model.space) - residual(model, count)
    by_chance = TUNING.significant_score * parts.independent / (explained * snapshots + 1e-300)  # a subspace's mismatch
    return flags | _path_flags(search, work, count, parts, by_chance < TUNING.ordinary_mismatch)
