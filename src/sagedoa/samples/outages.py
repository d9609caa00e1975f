"""Channels that lack a part of a block. They are silenced for all of it, so that the estimators leave them out."""

import dataclasses
from collections.abc import Collection

import numpy as np

from sagedoa._types import Samples
from sagedoa.geometry.array import Array
from sagedoa.results.local_terms import station_names
from sagedoa.results.result import Note, Result


def without_channels(samples: Samples, absent: Collection[int]) -> Samples:
    return np.where(np.isin(np.arange(len(samples)), list(absent))[:, None], 0, samples) if absent else samples


def with_outage_note(result: Result, absent: Collection[int], array: Array) -> Result:
    """In place of the warning that those channels are dead."""
    if not absent:
        return result
    names = station_names(array) or [f"Channel {n}" for n in range(len(array))]
    text = f"Left out for a gap in the data: {', '.join(names[n] for n in sorted(absent))}."
    has_dead = not set(result.left_out) <= set(absent)
    notes = [note for note in result.notes if has_dead or note.code != "dead_channel"]
    return dataclasses.replace(result, notes=(Note("gaps", text, warning=False), *notes))
