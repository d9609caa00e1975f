"""`sagedoa study`."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument

import sagedoa as sd
from sagedoa.cli import output
from sagedoa.cli.cluster import client_at
from sagedoa.cli.inputs import refuse, text_option
from sagedoa.io.files import check_writable, make_folder
from sagedoa.io.rows.study_table import pooled
from sagedoa.results.tables import printable


def study(
    file: Annotated[Path, Argument(metavar="SCENE.toml", help="The scene, the sweep and the methods.")],
    out: Annotated[Path | None, text_option("DIR", "For results and finished chunks; by default SCENE-study.")] = None,
    workers: Annotated[int | None, text_option("N", "Threads; by default one a core.")] = None,
    scheduler: Annotated[str | None, text_option("ADDRESS", "Run on this Dask cluster.")] = None,
) -> None:
    """Compare estimators over many simulated draws. Run it again to resume."""
    from sagedoa.studies.toml_file import read_study

    arguments = read_study(file)
    if scheduler is not None:
        refuse("a cluster", workers=workers)
    folder = make_folder(Path(f"{file.stem}-study") if out is None else out)
    table, picture = (check_writable(folder / name, [file]) for name in ("results.csv", "rmse.png"))
    with client_at(scheduler) as client:
        result = sd.study(**arguments, workers=workers, client=client, checkpoint=folder / "chunks")
    result.to_csv(table)
    sd.plot.save(sd.plot.rmse(result), picture)

    rows = [
        [
            f"{row.value:g}",
            row.method,
            f"{row.rmse:.3g}",
            f"{row.crb:.3g}",
            f"{row.resolved:.1%}",
            "" if math.isnan(row.iterations) else f"{row.iterations:.1f}",
            f"{1e6 * row.seconds:,.0f}",
        ]
        for row in pooled(result.rows, result.rows[0].angle)
    ]
    output.print_table([result.sweep, "Method", "RMSE (°)", "Bound (°)", "Resolved", "Iterations", "Time (µs)"], rows)
    print(printable(f"Wrote {table} and {picture}."))
