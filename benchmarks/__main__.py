"""Prints Markdown tables, and fails if a floor is missed. Arguments pick parts by name."""

import os
import platform
import sys
from importlib.metadata import version

from threadpoolctl import threadpool_limits

from benchmarks import accuracy, growth, imperfect, peers, recordings, startup, wideband
from benchmarks.timing import print_header, print_row, seconds


def chosen(*parts):
    return [part for part in parts if part.__name__ in sys.argv[1:] or len(sys.argv) == 1]


os.environ["SAGEDOA_COMPILE"] = "always"  # but for the rows that say otherwise
packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "doa_py", "pyroomacoustics"))
print(f"{platform.machine()}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}")
missed = False
with threadpool_limits(1):
    print_header("Work; compared with", "Ours", "Theirs", "Times faster", "Floor", "Accuracy: ours; theirs")
    for race in chosen(*imperfect.RACES, *peers.RACES, *wideband.RACES, *startup.RACES):
        for row in race():
            short = row.must is not None and row.peer / row.ours < row.must
            floor = f"{format(row.must, '.2g') if row.must else ''}{' MISSED' if short else ''}"
            print_row(row.work, seconds(row.ours), seconds(row.peer), f"{row.peer / row.ours:.3g}", floor, row.accuracy)
            missed = missed or bool(short)
    for table in chosen(
        growth.estimates, growth.commands, accuracy.simulated, accuracy.rooms, accuracy.claps, recordings.measured
    ):
        table()
sys.exit(missed)
