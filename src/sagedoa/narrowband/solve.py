"""One chunk of problems, from the data to a verdict on each fit."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans, Floats, Integers
from sagedoa.diagnostics.checks.messages import Rewiring
from sagedoa.diagnostics.checks.near_field import curved_front
from sagedoa.diagnostics.record import (
    AMBIGUOUS,
    CLOSE_PATHS,
    COPIED_CHANNEL,
    DEAD_CHANNEL,
    FAINT,
    FEW_CHECKS,
    FIELD,
    POOR_FIT,
    UNEQUAL_NOISE,
    Estimates,
)
from sagedoa.likelihood.fit import Fits
from sagedoa.narrowband.artefacts import even_out_noise, find_offsets, is_common_offset, looks_like_image, remove_images
from sagedoa.narrowband.default_method import DefaultMethod, capacity_for
from sagedoa.narrowband.load_start import load_start
from sagedoa.narrowband.options import Options
from sagedoa.narrowband.wiring import rewirings
from sagedoa.paper import start as starts
from sagedoa.paper.run import Algorithm, run_named
from sagedoa.samples.covariance import USABLE, Moments, MomentsWorkspace
from sagedoa.samples.problems import Problems, normalise
from sagedoa.samples.timing import LONGEST_LOOK
from sagedoa.search.batch import Batch
from sagedoa.search.layout import Layout, steering
from sagedoa.search.moves import spare_dimensions
from sagedoa.search.workspace import Recycled, kept

# What the receiver was found to add. An image that only the directions suggest is LIKE_IMAGE.
OFFSETS, COMMON_OFFSET, IMAGE, LIKE_IMAGE = 1, 2, 4, 8
# Unequal noise was evened out; it is LOPSIDED if weighing the channels by it would double the SNR.
EVENED, LOPSIDED = 16, 32
_EVENINGS = 3  # each may uncover a source, which changes what is taken for noise
_STEPS_AN_OCTAVE = 4  # of the independent snapshots' number, so that problems share their thresholds


class Solved(NamedTuple):
    """Each array has a row a problem. Powers and noise are relative to `scale`."""

    scale: Floats
    status: Integers
    dependence: Floats
    artefacts: Integers
    sources: Integers
    iterations: Integers
    converged: Booleans
    rival: Floats
    fits: Fits  # with the sources in each fit's own order
    verdict: Estimates


class Chunk(NamedTuple):
    solved: Solved
    history: list[Fits]  # in stretches; it is kept only for chunks of one problem
    rewirings: dict[int, list[Rewiring]]  # by problem, counted through the whole batch
    curved: dict[int, float]  # likewise, the distance in metres that a wavefront suggests


def solve(
    layout: Layout, options: Options, problems: Problems, start: starts.CheckedStart | None, rows: slice
) -> Chunk:
    moments = problems.scaled(rows, None if problems.is_batch else _moments_workspace(layout, problems.values.shape))
    artefacts, start = np.zeros(len(moments.power), np.int64), None if start is None else start.take(rows)
    as_given = start is not None and start.signals is not None  # the paper's iterations, on the data as it is
    if not as_given and np.count_nonzero(moments.mean):
        _remove_offsets(layout, options, problems, moments, artefacts)
    solved, history = _fit(layout, options, problems, start, rows, moments, artefacts)
    if not any_flags(solved.verdict.flags) & (FAINT | POOR_FIT | FEW_CHECKS | CLOSE_PATHS | UNEQUAL_NOISE | AMBIGUOUS):
        return Chunk(solved, history, {}, {})

    for _ in range(_EVENINGS):
        if as_given or not _even_out_noise(layout, options, moments, solved):
            break
        solved, history = _fit(layout, options, problems, start, rows, moments, artefacts)
    for b in np.flatnonzero(solved.verdict.flags & FAINT).tolist():
        if problems.is_covariance:
            artefacts[b] |= LIKE_IMAGE * looks_like_image(layout, solved.fits, b, solved.sources[b])
        elif not as_given:
            samples = problems.corrected(np.array([rows.start + b]), LONGEST_LOOK)[0]
            artefacts[b] |= IMAGE * remove_images(moments.covariance[b], samples, bool(artefacts[b] & OFFSETS))
    if (artefacts & IMAGE).any():
        normalise(moments)
        solved, history = _fit(layout, options, problems, start, rows, moments, artefacts)
    if not any_flags(solved.verdict.flags) & (POOR_FIT | FEW_CHECKS | CLOSE_PATHS):
        return Chunk(solved, history, {}, {})
    wiring = _check_wiring(layout, options, moments, solved, rows.start)
    return Chunk(solved, history, wiring, _check_fronts(layout, problems.snapshots, moments, solved, rows.start))


def any_flags(flags: Integers) -> int:
    return flags.item() if len(flags) == 1 else int(np.bitwise_or.reduce(flags))


def _remove_offsets(
    layout: Layout, options: Options, problems: Problems, moments: Moments, artefacts: Integers
) -> None:
    snapshots = problems.snapshots / moments.dependence
    offsets = find_offsets(layout, options, moments, snapshots)
    artefacts[:] = np.where(offsets, OFFSETS, COMMON_OFFSET * is_common_offset(moments.mean, snapshots))
    mean = moments.mean[offsets]
    moments.covariance[offsets] -= mean[:, :, None] * mean[:, None].conj()
    normalise(moments)


def _even_out_noise(layout: Layout, options: Options, moments: Moments, solved: Solved) -> bool:
    """Where noise is most of the power, its differences would pass for the sources' errors."""
    if options.method is not None or options.per_sensor or layout.noise is not None:
        return False
    if options.sources not in (None, 1):  # those are the model's own maximum, which this would move
        return False
    flags, fits, evened = solved.verdict.flags, solved.fits, False
    suspect = (flags & (POOR_FIT | UNEQUAL_NOISE | AMBIGUOUS) != 0) & (flags & (FIELD | DEAD_CHANNEL) == 0)
    suspect &= (
        (solved.verdict.misfit_score > TUNING.significant_score) & (solved.sources > 0) & (fits.noise[:, 0] > 0.5)
    )
    # Of the (N - M)² numbers that the waves leave, half must remain to show the channels' errors.
    most = int(len(layout.array) - math.sqrt(2 * len(layout.array)))
    for b in np.flatnonzero(suspect & (most > 0)).tolist():
        strongest = np.argsort(-fits.power[b, : solved.sources[b]])[:most]
        variances = even_out_noise(moments.covariance[b], steering(layout, fits.directions[b, strongest]))
        if variances is not None:
            halves_snr = variances.min() <= 0 or np.mean(variances) * np.mean(1 / variances) > 2
            solved.artefacts[b] |= EVENED | (LOPSIDED * halves_snr)
            evened = True
    return evened


def _check_wiring(
    layout: Layout, options: Options, moments: Moments, solved: Solved, first: int
) -> dict[int, list[Rewiring]]:
    verdict, found = solved.verdict, {}
    suspect = (verdict.flags & (POOR_FIT | FEW_CHECKS) != 0) & (
        verdict.flags & (FIELD | DEAD_CHANNEL | COPIED_CHANNEL) == 0
    )
    for b in np.flatnonzero(suspect).tolist():
        signals = int((verdict.echo_of[b, : solved.sources[b]] < 0).sum())
        if signals and spare_dimensions(len(layout.array), signals, layout.bounds.coordinates) > 0:
            found[first + b] = rewirings(layout, options, moments.covariance[b], signals)
    return {problem: changes for problem, changes in found.items() if changes}


def _check_fronts(layout: Layout, snapshots: float, moments: Moments, solved: Solved, first: int) -> dict[int, float]:
    verdict, found = solved.verdict, {}
    suspect = (verdict.flags & (POOR_FIT | CLOSE_PATHS) != 0) & (verdict.flags & FIELD == 0) & (solved.sources > 0)
    positions = layout.response.untuned
    for b in np.flatnonzero(suspect & (not layout.grid.has_patterns)).tolist():
        count = solved.sources[b]
        echo_of, (strengths, vectors) = verdict.echo_of[b, :count], np.linalg.eigh(moments.covariance[b])
        strong = strengths > max(
            TUNING.significant_score * np.median(strengths), TUNING.ordinary_mismatch * strengths[-1]
        )
        signals = int(max((echo_of < 0).sum(), strong.sum()))
        if spare_dimensions(len(layout.array), signals, layout.bounds.angles + 1) < 1:
            continue
        if (
            TUNING.ordinary_mismatch * strengths[-signals] * snapshots
            < TUNING.significant_score * strengths[:-signals].sum()
        ):
            continue  # noise bends the subspace as much
        paths = (echo_of == 0) | (np.arange(count) == 0)
        u = verdict.power[b, :count][paths] @ solved.fits.directions[b, verdict.order[b, :count][paths]]
        subspace = vectors[None, :, -signals:]
        if sizes := curved_front(positions[None], subspace, u / max(np.linalg.norm(u), 1e-300)):
            found[first + b] = sizes * float(np.linalg.norm(positions.std(axis=1))) * layout.wavelength
    return found


def _fit(
    layout: Layout,
    options: Options,
    problems: Problems,
    start: starts.CheckedStart | None,
    rows: slice,
    moments: Moments,
    artefacts: Integers,
) -> tuple[Solved, list[Fits]]:
    capacity = capacity_for(layout, options)
    if problems.is_batch:
        whole = Batch.allocate(moments.covariance, moments.status == USABLE, options.per_sensor, capacity, layout.noise)
        verdict = Estimates.allocate(len(whole.active), capacity)
    else:
        whole, verdict = _for_one_problem(layout, options.per_sensor, capacity).renewed()
        whole.covariance[:] = moments.covariance
    joint, shares, history = None, None, []
    if start is not None and whole.active.any():
        joint, shares = load_start(layout, options, problems, rows, start, whole, moments.power), start.shares
    for batch, own in _by_independent_snapshots(whole, options, moments.dependence):
        if own.method is None:
            method = DefaultMethod(layout, own, batch, problems.rounding)
            method.run(started=start is not None)
            history = method.history
        else:
            method = DefaultMethod(layout, own.for_initialiser(), batch, problems.rounding)
            if start is None:
                method.run(started=False)
                batch.iterations[batch.active] = batch.signal_cap[batch.active] = 0
            algorithm = Algorithm(own.method, own.stochastic, own.search, own.rule, own.history)
            history = run_named(layout, algorithm, batch, joint, shares)
        method.judge(batch, own.stochastic, start is None, verdict)
    solved = Solved(
        scale=moments.power,
        status=moments.status,
        dependence=moments.dependence,
        artefacts=artefacts,
        sources=whole.sources,
        iterations=whole.iterations,
        converged=whole.converged,
        rival=whole.rival,
        fits=whole.fits,
        verdict=verdict,
    )
    return solved, history


@kept
def _for_one_problem(layout: Layout, per_sensor: bool, capacity: int, /) -> Recycled[tuple[Batch, Estimates]]:
    """Allocating these would take as long as solving. `assemble` copies out what it keeps."""
    covariance = np.zeros((1, len(layout.array), len(layout.array)), complex)
    batch = Batch.allocate(covariance, np.ones(1, np.bool_), per_sensor, capacity, layout.noise)
    return Recycled((batch, Estimates.allocate(1, capacity)))


@kept
def _moments_workspace(_: Layout, shape: tuple[int, int, int], /) -> MomentsWorkspace:
    return MomentsWorkspace.allocate(*shape)


def _by_independent_snapshots(batch: Batch, options: Options, dependence: Floats) -> list[tuple[Batch, Options]]:
    if (dependence.item() if len(dependence) == 1 else dependence.max()) == 1.0:
        return [(batch, options)]
    steps, groups = np.ceil(_STEPS_AN_OCTAVE * np.log2(dependence) - 0.25), []
    for step in np.unique(steps).tolist():
        rule = options.rule._replace(snapshots=max(options.rule.snapshots / 2 ** (step / _STEPS_AN_OCTAVE), 1.0))
        groups.append((batch._replace(active=batch.active & (steps == step)), options._replace(rule=rule)))
    return groups
