"""`sagedoa track`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import sagedoa as sd
from sagedoa.cli import output, values
from sagedoa.cli.inputs import Inputs, Plot, Search, given, text_option
from sagedoa.cli.rows import rows_to, say_once
from sagedoa.cli.run import Run
from sagedoa.cli.station import StationColumns
from sagedoa.geometry.array import without_delays
from sagedoa.io.csv_text import csv_line
from sagedoa.io.recording import utc_of
from sagedoa.samples.alignment import aligned
from sagedoa.tracking.blocks import block_size, blocks_of
from sagedoa.tracking.estimator import Estimator
from sagedoa.tracking.track import follow
from sagedoa.tracking.tracker import Tracker
from sagedoa.wideband.band import is_among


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
    json: Annotated[bool, Option("--json", help="Write JSON Lines in place of CSV.")] = False,
    out: Annotated[Path | None, text_option("FILE", "Write the rows here, not to standard output.")] = None,
    plot: Plot = None,
) -> None:
    """Follow sources block by block, and print a row for each as it is found."""
    opened, array = inputs.open()
    if plot is not None:
        output.check_picture(inputs.output(plot))
    output.check_distinct(out, plot)
    wideband, heading = options.is_wideband(opened), options.heading_of(array)
    arguments = options.wideband(inputs, opened) if wideband else inputs.carrier(opened)
    arguments |= options.limits() | options.fitting() | given(noise=options.noise)
    size = _block_size(block, opened.sample_rate, wideband)
    estimator = Estimator.of(without_delays(array), wideband, arguments | {"sample_rate": opened.sample_rate})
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
    drawn, tracked = [], None
    tracker, path = Tracker(gate, memory, estimator.sources == "auto"), None if out is None else inputs.output(out)
    with Run(opened) as run:
        with rows_to(path) as stream, run.reading(shows_progress=not stream.isatty()) as recording:
            for tracked in run.each(follow(blocks_of(aligned(recording, array), size), estimator, tracker)):
                if tracked.number == 0 and not json:
                    stream.write(csv_line(columns))
                for row in _rows(tracked, heading):
                    row |= station.cells(tracked.result) | utc_of(opened, tracked.time)
                    cells = (" ".join(row[name]) if name == "notes" else row.get(name) for name in columns)
                    stream.write(output.to_json(row) + "\n" if json else csv_line(cells))
                stream.flush()
                say_once(tracked.result.notes, f", first in block {tracked.number}", run.said)
                drawn += [tracked] * (plot is not None)
            if tracked is None:
                raise sd.InputError("the stream ended before any samples came; check the program that feeds it")
        if plot is not None and is_among(array, arguments.get("distance")):
            sd.plot.save(sd.plot.plan(array, [block.result for block in drawn]), plot)
        elif plot is not None:
            times = [block.time or 0.0 for block in drawn] if opened.sample_rate else None
            sd.plot.save(sd.plot.bearings(drawn, times=times, heading=heading), plot)


def _block_size(text: str | None, rate: float | None, wideband: bool) -> int:
    if text is not None and text.isdecimal():
        return int(text)
    return block_size(values.optional("--block", text, "seconds"), rate, wideband)


def _rows(tracked: sd.TrackedBlock, heading: float | None) -> Iterator[dict[str, Any]]:
    codes = [note.code for note in tracked.result.notes if note.code != "mirror"]  # that one never changes
    sources = output.describe(output.with_heading(tracked.result, heading))["sources"]
    for m in sorted(range(len(sources)), key=tracked.labels.__getitem__):
        source = sources[m]
        echo_of = -1 if source["echo_of"] < 0 else tracked.labels[source["echo_of"]]  # rows go by label
        rates = {"azimuth_rate": tracked.azimuth_rate[m], "azimuth_rate_std": tracked.azimuth_rate_std[m]}
        place = {"block": tracked.number, "time": tracked.time, "label": tracked.labels[m]}
        yield place | source | {"notes": codes, "echo_of": echo_of} | rates
