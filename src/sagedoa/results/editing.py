"""One problem's result with fewer or more sources."""

import dataclasses
import math
from typing import Any

import numpy as np

from sagedoa._types import Booleans
from sagedoa.results.result import SOURCE_ARRAYS, Note, Result


def empty_result(
    *notes: Note, has_distance: bool = False, has_speed: bool = False, has_bearing: bool = False
) -> Result:
    """A result for data that holds nothing to fit, with the same fields as the results beside it."""
    names = ["azimuth", "elevation", "azimuth_std", "elevation_std", "power"]
    names += ["distance", "distance_std"] if has_distance else []
    names += ["speed", "speed_std"] if has_speed else []
    names += ["bearing"] if has_bearing else []
    fields: dict[str, Any] = {name: np.zeros(0) for name in names}
    fields["position"] = np.zeros((0, 3)) if has_distance else None
    fields["coherence"] = 0.0
    return Result(count=0, noise=0.0, log_likelihood=math.nan, iterations=0, converged=True, notes=notes, **fields)


def source_arrays(result: Result) -> dict[str, Any]:
    """The result's fields that have a value for each source, by name."""
    return {name: values for name in SOURCE_ARRAYS if (values := getattr(result, name)) is not None}


def only_sources(result: Result, kept: Booleans) -> Result:
    """One problem's result, without some of its sources."""
    fields = {name: values[kept] for name, values in source_arrays(result).items()}
    renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
    fields["echo_of"] = renumbered[fields["echo_of"]]
    share = float(fields["power"].sum() / (result.power.sum() + 1e-300))
    return dataclasses.replace(result, count=int(kept.sum()), coherence=share * result.coherence, **fields)


def joined(first: Result, second: Result) -> Result:
    """The sources of two results for one problem, strongest first. The figures of the fit are the first one's."""
    if not second.count:
        return first
    fields: dict[str, Any] = {
        name: np.concatenate([values, getattr(second, name)]) for name, values in source_arrays(first).items()
    }
    fields["echo_of"][first.count :] += np.where(second.echo_of >= 0, first.count, 0)
    order = np.argsort(-fields["power"], kind="stable")
    fields = {name: values[order] for name, values in fields.items()}
    fields["echo_of"] = np.append(np.argsort(order), -1)[fields["echo_of"]]
    notes = tuple(dict.fromkeys(first.notes + second.notes))
    return dataclasses.replace(first, count=len(order), notes=notes, **fields)


def with_notes(result: Result, *notes: Note) -> Result:
    """The result with these notes before its own."""
    return dataclasses.replace(result, notes=(*notes, *result.notes)) if notes else result
