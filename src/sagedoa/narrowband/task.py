"""What the narrowband estimator is asked, and what it has found for a chunk of the problems."""

from typing import NamedTuple

from sagedoa._types import Floats, Integers
from sagedoa.channels.record import Channels
from sagedoa.diagnostics.record import Estimates
from sagedoa.likelihood.fit import Fits
from sagedoa.narrowband.options import Options
from sagedoa.paper.start import CheckedStart
from sagedoa.results.result import Note, Result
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


class Solved(NamedTuple):
    """Each array has a row a problem. Powers and noise are relative to `scale`."""

    scale: Floats
    artefacts: Integers
    batch: Batch  # with the sources in each fit's own order
    estimates: Estimates


class Chunk(NamedTuple):
    """Its notes and repairs number the problems through the whole task."""

    solved: Solved
    history: list[Fits]  # in stretches; it is kept only for chunks of one problem
    notes: list[Note]
    repairs: list[tuple[Integers, Result]]  # problems, and their results without their faulty channels
