"""Prints Markdown tables, and fails if a floor is missed. Arguments pick parts by name.

`against COMMIT` compares the working tree's answers and times with that commit's instead.
"""

import os
import platform
import sys
from importlib.metadata import version

from threadpoolctl import threadpool_limits

from benchmarks.against import compare
from benchmarks.timing import print_header, print_row, seconds


def print_race(row):
    """Returns whether it missed its floor."""
    is_short = row.must is not None and row.peer / row.ours < row.must
    floor = f"{format(row.must, '.2g') if row.must else ''}{' MISSED' if is_short else ''}"
    print_row(row.work, seconds(row.ours), seconds(row.peer), f"{row.peer / row.ours:.3g}", floor, row.accuracy)
    return is_short


def run(names):
    """Returns whether any floor was missed."""
    from benchmarks import (
        accuracy,
        cliffs,
        growth,
        imperfect,
        labels,
        paths,
        peers,
        recordings,
        startup,
        watching,
        wideband,
    )

    def chosen(*parts):
        return [part for part in parts if part.__name__ in names or not names]

    os.environ["SAGEDOA_COMPILE"] = "always"  # but for the rows that say otherwise
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "doa_py", "pyroomacoustics"))
    print(f"{platform.machine()}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}")
    races = chosen(
        *imperfect.RACES, *cliffs.RACES, *peers.RACES, *wideband.RACES, *paths.RACES, *watching.RACES, *startup.RACES
    )
    tables = growth.estimates, growth.commands, accuracy.simulated, accuracy.rooms, accuracy.claps, recordings.measured
    with threadpool_limits(1):
        print_header("Work; compared with", "Ours", "Theirs", "Times faster", "Floor", "Accuracy: ours; theirs")
        missed = [print_race(row) for race in races for row in race()]
        for table in chosen(cliffs.cliffs, *tables, labels.labels):
            table()
    return any(missed)


match sys.argv[1:]:
    case ["against", commit, *groups]:
        compare(commit, groups)
    case ["against"]:
        sys.exit("Name the commit to compare with, as in: python -m benchmarks against HEAD")
    case names:
        sys.exit(run(names))
