"""Signals that the quick bound missed, the unequal noise beneath them, and signals that are too many to be sources."""

from collections.abc import Iterator

import numpy as np

from sagedoa._types import Booleans, Complexes, Floats
from sagedoa.diagnostics import record
from sagedoa.narrowband.task import Fitted, Posed, rows_of
from sagedoa.numerics.covariances import as_matrices
from sagedoa.order.signals import Signals, above_the_field, count_signals

_TROUBLED = record.POOR_FIT | record.UNEQUAL_NOISE | record.AMBIGUOUS | record.UNPLACED
_UNSETTLED = record.MERGED | record.UNPLACED | record.AMBIGUOUS


def with_further_signals(fitted: Fitted) -> Iterator[Posed]:
    """The problems whose residual is not white, where factor analysis finds more signals or unequal noise."""
    posed = fitted.posed
    batch = fitted.batch
    some = fitted.flagged(record.MORE_SIGNALS)
    if not len(some) or posed.known is not None or posed.task.is_verbatim:
        return
    known = Signals(batch.signals[some], batch.is_field[some], batch.floor[some])
    may_even_out = _may_even_out(posed)
    # Where noise is most of the power, its differences would pass for the sources' mismatch.
    needs_noise = (fitted.estimates.flags[some] & _TROUBLED != 0) & (batch.fits.noise[some, 0] > 0.5) & may_even_out
    matrices = as_matrices(batch.covariance[some])
    found = count_signals(matrices, known, fitted.thresholds, posed.options.false_alarm, needs_noise)

    is_new = (found.number != known.number) | (found.is_field != known.is_field)
    is_unequal = (needs_noise | (is_new & may_even_out)) & ~found.is_field & (np.ptp(found.noise, axis=1) > 0)
    is_changed = is_new | is_unequal
    if is_changed.any():
        again = posed.take(some[is_changed]).with_matrices()._replace(known=rows_of(found, is_changed))
        yield from _by_noise(again, found.noise[is_changed], is_unequal[is_changed])


def _may_even_out(posed: Posed) -> bool:
    """Two or more given sources are the model's own maximum, which this would move."""
    options = posed.options
    is_uniform = not options.per_sensor and posed.task.layout.noise is None
    return options.method is None and is_uniform and options.sources in (None, 1)


def _by_noise(posed: Posed, noise: Floats, is_unequal: Booleans) -> Iterator[Posed]:
    """Unequal noise is evened out, where that leaves a covariance."""
    can_even = is_unequal & (np.linalg.eigvalsh(evened_out(posed.moments.covariance, noise))[:, 0] > 0)
    is_lopsided = np.zeros_like(can_even)
    is_lopsided[can_even] = noise[can_even].mean(axis=1) * np.mean(1 / noise[can_even], axis=1) > 2
    for evened, lopsided in sorted(set(zip(can_even.tolist(), is_lopsided.tolist(), strict=True))):
        group = posed.take((can_even == evened) & (is_lopsided == lopsided))
        yield group.after(noise=evened, is_lopsided=lopsided)


def evened_out(covariances: Complexes, noise: Floats) -> Complexes:
    """The covariances (B, N, N), with each channel's `noise` (B, N) on the diagonal replaced by their mean."""
    excess = noise - noise.mean(axis=1, keepdims=True)
    return covariances - excess[:, None] * np.eye(noise.shape[1])


def as_a_field(fitted: Fitted) -> Iterator[Posed]:
    """The problems whose many signals are better taken for a diffuse field, with a few sources above it.

    Signals that fill most of the array's dimensions can be placed almost anywhere, as a hopping source's echoes are.
    They stand as sources only if their fit raises no doubt.
    """
    posed = fitted.posed
    batch = fitted.batch
    some = fitted.flagged(_UNSETTLED)
    if not len(some) or posed.corrected.field or posed.options.sources is not None:
        return
    some = some[(batch.signals[some] > max(len(posed.task.layout.array) / 2, 3)) & (batch.sources[some] > 1)]
    if len(some):
        above = above_the_field(as_matrices(batch.covariance[some]), batch.signals[some, None] / 2)
        again = posed.take(some).after(field=True)
        noise = batch.floor[some] if again.known is None else again.known.noise
        yield again._replace(known=Signals(above, np.ones(len(some), np.bool_), noise))
