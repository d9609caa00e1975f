"""Sensor positions from a data frame."""

from pathlib import Path
from typing import Any

import numpy as np

from sagedoa.tables.headings import heading_of
from sagedoa.tables.positions import positions_of
from sagedoa.tables.sites import Sites
from sagedoa.tables.table import table_of_cells

_POLAR = {"radius", "range", "angle", "azimuth", "theta", "phi", "bearing"}


def sites_in_frame(frame: Any) -> Sites | None:
    """The sensors, by the names of the columns; None if those say nothing, so that it is bare numbers."""
    names = [str(name) for name in frame.columns]
    if not any(heading_of(name).coordinate or name.lower() in _POLAR for name in names):
        return None
    rows = np.asarray(frame.to_numpy(), object).tolist()
    if isinstance(title := getattr(getattr(frame, "index", None), "name", None), str):
        names = [title, *names]
        rows = [[label, *row] for label, row in zip(frame.index, rows, strict=True)]
    return positions_of(table_of_cells(Path("the data frame"), [names, *rows]))
