"""A constant that was taken for offsets, and could as well be the only source."""

from collections.abc import Iterator

from sagedoa.diagnostics import record
from sagedoa.narrowband.corrections.offsets import may_be_a_wave
from sagedoa.narrowband.task import Corrected, Fitted, Posed
from sagedoa.samples.problems import normalise


def with_the_constant(fitted: Fitted) -> Iterator[Posed]:
    """The problems that hold nothing but offsets, whose phases are those of a wave: a still tag, or a bare carrier."""
    posed = fitted.posed
    some = fitted.flagged(record.NO_SOURCES | record.WEAK)
    if not len(some) or not posed.corrected.offsets or (posed.options.sources or 1) > 1:
        return
    some = some[(fitted.batch.sources[some] == 0) | (fitted.estimates.source_flags[some, 0] & record.WEAK != 0)]
    some = some[may_be_a_wave(posed.take(some))] if len(some) else some
    if len(some):
        again = posed.take(some)
        mean = again.moments.mean
        again.moments.covariance[:] += mean[:, :, None] * mean[:, None].conj()
        normalise(again.moments)
        corrected = Corrected(impulses=posed.corrected.impulses, constant=True)
        yield again._replace(options=posed.options._replace(sources=1), known=None, corrected=corrected)
