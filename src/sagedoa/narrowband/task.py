"""What the narrowband estimator is asked, how its problems stand as it corrects them, and what it has found."""

from typing import Any, NamedTuple

import numpy as np

from sagedoa._types import Booleans, Floats, Integers
from sagedoa.channels.record import Channels
from sagedoa.diagnostics.record import Estimates
from sagedoa.likelihood.fit import Fits
from sagedoa.narrowband.options import Options
from sagedoa.numerics.covariances import as_matrices
from sagedoa.order.signals import Signals
from sagedoa.order.thresholds import Thresholds
from sagedoa.paper.start import CheckedStart
from sagedoa.results.result import Note
from sagedoa.samples.covariance import Moments
from sagedoa.samples.problems import Problems
from sagedoa.search.batch import Batch
from sagedoa.search.layout import Layout


class Task(NamedTuple):
    layout: Layout
    options: Options
    problems: Problems
    start: CheckedStart | None
    channels: Channels  # those of the user's that the layout and the problems hold
    with_signals: bool

    @property
    def is_verbatim(self) -> bool:
        """Whether these are the paper's iterations from given signals, which run on the data just as it is."""
        return self.start is not None and self.start.signals is not None


class Corrected(NamedTuple):
    """What has been done to some problems, on their present channels."""

    offsets: bool = False  # were taken out
    images: bool = False  # likewise
    impulses: bool = False  # likewise
    constant: bool = False  # which could be offsets, was all that there is, and was put back
    noise: bool = False  # was evened out
    is_lopsided: bool = False  # and weighing the channels by it would double the signal-to-noise ratio
    field: bool = False  # was taken to hold most of their signals


class Posed(NamedTuple):
    """Problems that are fitted together: they have the same channels, corrections and independent snapshots."""

    task: Task
    options: Options  # whose rule has those snapshots
    rows: Integers  # of the task's problems
    numbers: Integers  # of the user's
    moments: Moments
    corrected: Corrected = Corrected()
    known: Signals | None = None  # in place of the fit's own bound on them
    rounds: int = 0  # of fitting and correcting that led here
    is_on_trial: bool = False  # whether the answer from before stands unless this one fits well

    @property
    def snapshots(self) -> Floats:
        """(B,): each problem's independent snapshots, unrounded."""
        return self.task.problems.snapshots / self.moments.dependence

    def take(self, some: Integers | Booleans) -> "Posed":
        return self._replace(
            rows=self.rows[some],
            numbers=self.numbers[some],
            moments=rows_of(self.moments, some),
            known=rows_of(self.known, some),
        )

    def with_matrices(self) -> "Posed":
        """The same problems, with covariances that a correction can change."""
        return self._replace(moments=self.moments._replace(covariance=as_matrices(self.moments.covariance)))

    def after(self, **done: bool) -> "Posed":
        """The same problems, with these fields of `Corrected` set."""
        return self._replace(corrected=self.corrected._replace(**done))


class Fitted(NamedTuple):
    """Each array has a row a problem. Powers and noise are relative to the moments' power."""

    posed: Posed
    batch: Batch  # with the sources in each fit's own order
    estimates: Estimates
    thresholds: Thresholds
    history: list[Fits]  # in stretches; it is kept only for one problem at a time

    def flagged(self, flags: int) -> Integers:
        """The rows that have any of these flags."""
        return np.flatnonzero(self.estimates.flags & flags)

    def take(self, some: Integers | Booleans) -> "Fitted":
        return self._replace(
            posed=self.posed.take(some), batch=rows_of(self.batch, some), estimates=rows_of(self.estimates, some)
        )


class Answer(NamedTuple):
    """Fits that stand. The notes count their rows."""

    fitted: Fitted
    notes: list[Note]


def rows_of(whole: Any, some: Integers | Booleans) -> Any:
    """A copy of some rows of an array, or of all the arrays in a named tuple."""
    if isinstance(whole, np.ndarray):
        return whole[some]
    if isinstance(whole, tuple):
        return type(whole)(*(rows_of(field, some) for field in whole))
    return whole
