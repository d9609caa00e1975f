"""`sagedoa track`."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

from typer import Option

import sagedoa as sd
from sagedoa.cli import output, values
from sagedoa.cli.inputs import Inputs, Json, Out, Plot, Search, given, text_option
from sagedoa.cli.rows import codes_of, rows_to, warnings_of
from sagedoa.cli.run import Run
from sagedoa.cli.station import StationColumns
from sagedoa.cli.terminal import direction_cells
from sagedoa.io.recordings.recording import utc_of
from sagedoa.results.tables import decibels
from sagedoa.wideband.spectra.band import is_among


def track(
    inputs: Inputs,
    options: Search,
    block: Annotated[
        str | None,
        text_option(
            "SIZE", "Samples, as 4096, or a time, as 0.25s. By default 0.1 s, 0.5 s for wideband, or 1024 samples."
        ),
    ] = None,
    gate: Annotated[
        float | None, text_option("DEGREES", "A larger jump gets a new label; by default it follows the motion.")
    ] = None,
    memory: Annotated[int, Option(metavar="BLOCKS", help="How long a silent source keeps its label.")] = 10,
    json: Json = False,
    out: Out = None,
    plot: Plot = None,
) -> None:
    """Follow sources block by block, and print a row for each as it is found."""
    opened, array = inputs.open()
    inputs.check_outputs(out, plot)
    heading = options.heading_of(array)
    arguments = options.wideband(inputs, opened) if options.is_wideband(opened) else inputs.carrier(opened)
    arguments |= options.limits() | options.fitting() | given(noise=options.noise) | _block(block)
    station = StationColumns(options.station, heading)
    columns = [
        "block",
        "time",
        "label",
        *output.csv_fields(heading is not None),
        "notes",
        "echo_of",
        *output.fitted_fields(arguments),
        *output.position_fields(arguments),
        "azimuth_rate",
        "azimuth_rate_std",
        *station.names,
        *utc_of(opened, 0.0),
    ]
    drawn = []
    tracked = None
    with Run(opened) as run:
        with (
            rows_to(out, columns, json, opened.length is None, run.said) as rows,
            run.reading(shows_progress=not rows.stream.isatty()) as recording,
        ):
            for tracked in run.each(sd.track(recording, array, gate=gate, memory=memory, **arguments)):
                if tracked.number == 0:
                    rows.header()
                for row in _rows(tracked, heading):
                    if rows.table is None:
                        rows.write(row | station.cells(tracked.result) | utc_of(opened, tracked.time))
                    else:
                        rows.table.add(_cells(row), warnings_of(tracked.result.notes))
                rows.end_group(tracked.result.notes, f", first in block {tracked.number}")
                drawn += [tracked] * (plot is not None)
            if tracked is None:
                raise sd.InputError("the stream ended before any samples came; check the program that feeds it")
        if plot is not None and is_among(array, arguments.get("distance")):
            sd.plot.save(sd.plot.plan(array, [block.result for block in drawn]), plot)
        elif plot is not None:
            sd.plot.save(sd.plot.bearings(drawn, heading=heading), plot)


def _block(text: str | None) -> dict[str, Any]:
    if text is not None and text.isdecimal():
        return {"block_size": int(text)}
    return {"block": values.optional("--block", text, "seconds")}


def _rows(tracked: sd.TrackedBlock, heading: float | None) -> Iterator[dict[str, Any]]:
    codes = codes_of(tracked.result.notes)
    sources = output.describe(output.with_heading(tracked.result, heading))["sources"]
    for m in sorted(range(len(sources)), key=tracked.labels.__getitem__):
        source = sources[m]
        echo_of = -1 if source["echo_of"] < 0 else tracked.labels[source["echo_of"]]  # rows go by label
        rates = {"azimuth_rate": tracked.azimuth_rate[m], "azimuth_rate_std": tracked.azimuth_rate_std[m]}
        place = {"block": tracked.number, "time": tracked.time, "label": tracked.labels[m]}
        yield place | source | {"notes": codes, "echo_of": echo_of} | rates


def _cells(row: dict[str, Any]) -> dict[str, str]:
    when = {"Block": str(row["block"])} if row["time"] is None else {"Time (s)": f"{row['time']:.3f}"}
    rate = row["azimuth_rate"] * (-1 if "bearing" in row else 1)  # since bearings run the other way
    turn = {"°/block" if row["time"] is None else "Turn (°/s)": "" if math.isnan(rate) else f"{rate:z.1f}"}
    return when | {"Label": str(row["label"])} | direction_cells(row) | turn | {"Power (dB)": decibels(row["power"])}
