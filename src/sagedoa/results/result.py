"""What the estimators return."""

import dataclasses
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sagedoa._types import Complexes, Floats
from sagedoa.results import tables

# The fields with a value for each source. Those after `echo_of` may be None.
SOURCE_FIELDS = (
    "azimuth", "elevation", "azimuth_std", "elevation_std", "power", "echo_of",
    "distance", "distance_std", "speed", "speed_std", "bearing", "delay", "delay_std",
)  # fmt: skip
SOURCE_ARRAYS = (*SOURCE_FIELDS, "position")  # whose first axis runs over the sources


@dataclass(frozen=True, slots=True)
class Note:
    """Something that the user should know about a result.

    Attributes:
        code: a stable name to test for, such as "mirror" or "poor_fit".
        message: what happened and what to try.
        problems: in a batch, the indices of the problems concerned; empty if it concerns the whole call.
        warning: true where the answer may be wrong, and false where the note only informs.
    """

    code: str
    message: str
    problems: tuple[int, ...] = ()
    warning: bool = True

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


class JoinedMessage(str):
    """The message of a batch's note, which describes its first problem, and holds the notes that it stands for."""

    parts: Sequence[Note]

    def __new__(cls, text: str, parts: Sequence[Note] = ()) -> "JoinedMessage":
        message = super().__new__(cls, text)
        message.parts = parts
        return message


@dataclass(frozen=True, slots=True, eq=False)
class History:
    """The iterates, one a row; row 0 is the start.

    A batch adds a leading axis, and a problem that stops early repeats its last row.

    Attributes:
        log_likelihood: shape (K + 1,), for K iterations.
        azimuth, elevation: degrees, shape (K + 1, M).
        power: each source's variance, shape (K + 1, M).
        noise: the variance, shape (K + 1,); or (K + 1, N) for nonuniform noise.
    """

    log_likelihood: Floats
    azimuth: Floats
    elevation: Floats
    power: Floats
    noise: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Sources, strongest first or in the order of the start; or paths, earliest first.

    A batch adds a leading axis to each number.

    It prints as a table, and `rows` gives it as plain data.

    Attributes:
        azimuth, elevation: degrees, shape (M,). In a batch, slots past a problem's count are NaN.
        azimuth_std, elevation_std: one standard deviation in degrees, at most 180, from noise and from the misfit
            that the data shows. NaN for an angle that was held, and where the snapshot count is unknown.
        power: each source's variance at a sensor, in the data's units squared.
        count: the number of sources.
        noise: the noise variance; shape (N,) for nonuniform noise.
        log_likelihood: of all the snapshots, or of one where their number is unknown.
        iterations: how many were run.
        converged: whether the stopping rule was met.
        notes: what else the user should know.
        history: the iterates, if they were asked for.
        signals: the fitted signals at the origin, shape (M, T), if they were asked for.
        echo_of: shape (M,): -1, or the index of the strongest source that carries the same signal.
        distance, distance_std: metres from the sensors' centroid, if a range was given; either may be infinite.
        speed, speed_std: across the array in m/s, if a range was given.
        bearing: the back-azimuth, clockwise from north, if the array's positions were geographic.
        left_out: the faulty channels that were not used, counted from 0; a note says why. A batch has a tuple of them
            for each problem. Their variances are NaN in nonuniform `noise`.
        position: shape (M, 3), metres in the array's coordinates, if a range of distances was given. The bars of
            the angles and of the distance are its uncertainty. It is NaN for a source that is infinitely far.
        mirror: shape (3,): the unit normal of the plane in which each source has an image that fits as well, if a
            `mirror` note says so.
        coherence: from 0 to 1, the share of the power, within the band, that the fitted waves account for.
        delay, delay_std: seconds, at the array's origin, from `estimate_paths`.
    """

    azimuth: Floats
    elevation: Floats
    azimuth_std: Floats
    elevation_std: Floats
    power: Floats
    count: Any
    noise: Any
    log_likelihood: Any
    iterations: Any
    converged: Any
    notes: tuple[Note, ...] = ()
    history: History | None = None
    signals: Complexes | None = None
    echo_of: Any = None
    distance: Floats | None = None
    distance_std: Floats | None = None
    speed: Floats | None = None
    speed_std: Floats | None = None
    bearing: Floats | None = None
    left_out: tuple[Any, ...] = ()
    position: Floats | None = None
    mirror: Floats | None = None
    coherence: Any = math.nan
    delay: Floats | None = None
    delay_std: Floats | None = None

    def __post_init__(self) -> None:
        if self.echo_of is None:
            object.__setattr__(self, "echo_of", np.full(np.shape(self.azimuth), -1))

    def rows(self) -> list[dict[str, Any]]:
        """A dictionary of plain numbers for each source, as `pandas.DataFrame` takes them.

        Each has `source`, its fields, the codes of its `warnings`, any position as `x`, `y` and `z`, its problem's
        `coherence`, and with a speed its `slowness` in s/km. In a batch it begins with `problem`.
        """
        fields = {
            name: np.atleast_2d(values).tolist()
            for name in SOURCE_FIELDS
            if (values := getattr(self, name)) is not None
        }
        warned = [(note.code, set(note.problems)) for note in self.notes if note.warning]
        places = None if self.position is None else np.array(self.position, ndmin=3).tolist()
        coherences = np.broadcast_to(self.coherence, np.shape(self.count)).ravel().tolist()
        return [
            ({"problem": b} if self.azimuth.ndim == 2 else {})
            | {"source": m}
            | {name: values[b][m] for name, values in fields.items()}
            | {"warnings": " ".join(code for code, problems in warned if b in problems or not problems)}
            | ({} if places is None else dict(zip("xyz", places[b][m], strict=True)))
            | {"coherence": coherences[b]}
            | ({} if self.speed is None else {"slowness": slowness_of(fields["speed"][b][m])})
            for b, count in enumerate(np.atleast_1d(self.count).tolist())
            for m in range(count)
        ]

    def __getitem__(self, problem: int) -> "Result":
        """One problem of a batch, as if it had been solved alone."""
        if self.azimuth.ndim != 2:
            raise TypeError("this is one problem's result, not a batch; its sources are in azimuth[m], and in rows()")
        return problem_of(self, range(len(self.azimuth))[operator.index(problem)])

    def __repr__(self) -> str:
        table = list(tables.text_lines(tables.table_of(self.rows(), is_whole=False)))
        return "\n".join([*table, *([""] if table else []), *map(tables.printable, remarks_of(self))])

    def _repr_html_(self) -> str:
        return tables.as_html(tables.table_of(self.rows(), is_whole=False), remarks_of(self))


def slowness_of(speed: Any) -> Any:
    """In seconds a kilometre, as seismologists give it."""
    return 1000 / speed


def mirror_of(notes: Iterable[Note], normal: Floats) -> Floats | None:
    """The normal of the mirror plane, if a note says that the sources have images in it."""
    for note in notes:
        if note.code == "mirror":
            return normal.copy()
    return None


def note_text(note: Note, where: str = "") -> str:
    return f"{'Warning' if note.warning else 'Note'} ({note.code}{where}): {note.message}"


def remarks_of(result: Result, names_bars: bool = True) -> list[str]:
    """The lines that follow a result's table: its noise, and its notes."""
    remarks = [] if np.any(result.count) else ["No sources."]
    if names_bars and not np.isnan([result.azimuth_std, result.elevation_std]).all():
        remarks.append(tables.ONE_SIGMA)
    if result.azimuth.ndim == 1:
        noise = float(np.nanmean(result.noise))
        likelihood = "" if math.isnan(result.log_likelihood) else f", log-likelihood {result.log_likelihood:.6g}"
        remarks.append(f"Noise {noise:.3g} ({tables.decibels(noise)} dB){likelihood}.")
    return remarks + list(map(note_text, result.notes))


def quick_result(**fields: Any) -> Result:
    """`Result(**fields)`, without the freezing of each field in turn, which is slow beside a small problem."""
    result = object.__new__(Result)
    object.__setattr__(result, "__dict__", fields)
    return result


PROBLEM_FIELDS = ("count", "noise", "log_likelihood", "iterations", "converged", "coherence")


def batch_arrays(result: Result) -> dict[str, Any]:
    """The fields of a batch's result that have a row for each problem, by name."""
    fields = {name: getattr(result, name) for name in (*SOURCE_ARRAYS, *PROBLEM_FIELDS, "signals")}
    return {name: values for name, values in fields.items() if np.ndim(values)}


def each_iterate(history: History | None, change: Callable[[str, Any], Any]) -> History | None:
    """The history with `change` applied to each of its fields."""
    names = [field.name for field in dataclasses.fields(History)]
    return history and History(**{name: change(name, getattr(history, name)) for name in names})


def notes_of(notes: Sequence[Note], kept: list[int]) -> tuple[Note, ...]:
    """The notes that concern the whole call or any of these problems, which are numbered anew."""
    numbers = {old: new for new, old in enumerate(kept)}
    concerned = [tuple(numbers[b] for b in note.problems if b in numbers) for note in notes]
    pairs = zip(notes, concerned, strict=True)
    return tuple(dataclasses.replace(note, problems=rows) for note, rows in pairs if rows or not note.problems)


def problem_of(result: Result, b: int) -> Result:
    """One problem's result from a batch's, as if it had been solved alone."""
    count = int(result.count[b])
    apart = [part for note in result.notes for part in getattr(note.message, "parts", [note])]
    fields = {name: values[b].copy() for name, values in batch_arrays(result).items()}
    for name, values in fields.items():
        if name not in PROBLEM_FIELDS:
            fields[name] = values[:count]
        elif np.ndim(values) == 0:
            fields[name] = values.item()
    return dataclasses.replace(
        result,
        **fields,
        history=each_iterate(
            result.history, lambda name, values: values[b, :, :count] if name in SOURCE_FIELDS else values[b]
        ),
        notes=tuple(dataclasses.replace(note, problems=()) for note in notes_of(apart, [b])),
        left_out=result.left_out[b],
    )
