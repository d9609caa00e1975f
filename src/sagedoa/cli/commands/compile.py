"""`sagedoa compile`."""

from typing import Annotated

import sagedoa as sd
from sagedoa.cli.inputs import text_option
from sagedoa.results.tables import printable


def compile(workers: Annotated[int | None, text_option("N", "Processes; by default one a core.")] = None) -> None:
    """Compile every feature now, so that no later run waits. For containers and cluster workers."""
    print(printable(f"Everything is compiled, in {sd.precompile(workers)}."))
