"""`sagedoa track`."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import sagedoa as sd
from sagedoa.cli import output, values
from sagedoa.cli.cluster import Workers
from sagedoa.cli.inputs import Inputs, Json, Out, Plot, Search, given, text_option
from sagedoa.cli.rows import RowPlan, Rows, codes_of, rows_to, warnings_of
from sagedoa.cli.run import Run
from sagedoa.cli.station import RouteFile, columns_for
from sagedoa.cli.table_formats import ANNOTATIONS, format_of
from sagedoa.cli.terminal import direction_cells
from sagedoa.cli.turns import Turns
from sagedoa.cli.watch import Watching
from sagedoa.io.recordings.recording import utc_of
from sagedoa.results.findings import SourceSummary
from sagedoa.results.tables import decibels
from sagedoa.wideband.spectra.band import is_among


def track(
    inputs: Inputs,
    options: Search,
    sharing: Workers,
    watching: Watching,
    block: Annotated[
        str | None,
        text_option(
            "SIZE", "Samples, as 4096, or a time, as 0.25s. By default 0.1 s, 0.5 s for wideband, or 1024 samples."
        ),
    ] = None,
    step: Annotated[str | None, text_option("SIZE", "From one block's start to the next; by default a block.")] = None,
    gate: Annotated[
        float | None, text_option("DEGREES", "A larger jump gets a new label; by default it follows the motion.")
    ] = None,
    memory: Annotated[
        int | None, text_option("BLOCKS", "How long a silent source keeps its label; by default, for good.")
    ] = None,
    route: RouteFile = None,
    json: Json = False,
    out: Out = None,
    plot: Plot = None,
) -> None:
    """Follow sources block by block, and print a row for each as it is found."""
    kind = format_of(out, json, ANNOTATIONS)
    opened, array = inputs.open()
    inputs.check_outputs(out, plot, route)
    station = columns_for(options, route, opened, array)
    heading = station.heading
    arguments = options.wideband(inputs, opened) if options.is_wideband(opened) else inputs.carrier(opened)
    arguments |= options.limits() | options.fitting() | given(noise=options.noise)
    arguments |= _length("block", block) | _length("step", step) | {"gate": gate, "memory": memory}
    if kind in ANNOTATIONS and opened.sample_rate is None:
        raise sd.InputError(f"{out} needs times, and so the sample rate; give --sample-rate")
    carrier = given(frequency=arguments["frequency"] if station.names else None)  # by which locate tells channels apart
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
        *output.closing_fields("speed" in output.fitted_fields(arguments)),
        *carrier,
    ]
    of_turns = [name for name in columns if name not in ("block", "time", "notes", "echo_of", "utc")]
    plan = RowPlan(out, kind, columns, of_turns, inputs.name, opened.length is None, plot is not None)
    turns = Turns()
    drawn = []
    tracked = None
    with watching.feed(inputs.name, opened, columns, station) as feed, Run(opened) as run:
        with (
            sharing.arguments() as workers,
            rows_to(plan, run.said) as rows,
            run.reading(shows_progress=not rows.stream.isatty()) as recording,
        ):
            blocks = sd.track(recording, array, **arguments, **workers, route=station.route)
            for tracked in run.each(blocks):
                drawn += [tracked] * (plot is not None)
                result = station.with_bearings(tracked.result)
                shared = station.cells(result, tracked.station) | utc_of(opened, tracked.time) | carrier
                own = [row | shared | {"coherence": result.coherence} for row in _rows(tracked, result)]
                feed.add(tracked, result, own, tracked.span)
                with rows.while_read():
                    _write(rows, turns, tracked, result, own)
            if tracked is None:
                raise sd.InputError("the stream ended before any samples came; check the program that feeds it")
            if rows.annotations is not None:
                for event in turns.events(*_band(opened, arguments)):
                    rows.annotations.write(event)
        if blocks.sources:
            output.say_table(_summary(blocks.sources, heading, "blocks" if tracked.time is None else "s"))
        if plot is not None and is_among(array, arguments.get("distance")):
            sd.plot.save(sd.plot.plan(array, [block.result for block in drawn]), plot)
        elif plot is not None:
            sd.plot.save(
                sd.plot.bearings(drawn, heading=station.fixed_heading, start_time=opened.start_time, coherence=True),
                plot,
            )


def _length(name: str, text: str | None) -> dict[str, Any]:
    if text is not None and text.isdecimal():
        return {f"{name}_size": int(text)}
    return {name: values.optional(f"--{name}", text, "seconds")}


def _band(recording: sd.Recording, arguments: dict[str, Any]) -> tuple[float, float]:
    """The one that was given, or all that the samples hold."""
    carrier = arguments["frequency"] or 0.0
    half = (recording.sample_rate or 0.0) / 2
    return arguments.get("band") or (max(carrier - half, 0.0), carrier + half)


def _write(rows: Rows, turns: Turns, tracked: sd.TrackedBlock, result: sd.Result, own: list[dict[str, Any]]) -> None:
    if tracked.number == 0:
        rows.header()
    for row in sorted(own, key=lambda row: row["label"]):
        if rows.annotations is not None:
            turns.add(tracked.span, row)
        elif rows.table is None:
            rows.write(row)
        else:
            rows.table.add(_cells(row), warnings_of(result.notes))
    rows.end_group(result.notes, f", first in block {tracked.number}")


def _summary(sources: list[SourceSummary], heading: float | None, unit: str) -> list[list[str]]:
    times = (f"{name} ({unit})" for name in ("First", "Last", "Active"))
    table = [["Label", "Azimuth" if heading is None else "Bearing", "Elev.", *times]]
    for source in sources:
        angle = source.azimuth if heading is None else sd.compass_bearing(source.azimuth, heading)
        heard = (f"{time:.2f}" for time in (source.start, source.end, source.active))
        table.append([str(source.label), f"{angle:.1f}°", f"{source.elevation:z.0f}°", *heard])
    return table


def _rows(tracked: sd.TrackedBlock, result: sd.Result) -> Iterator[dict[str, Any]]:
    codes = codes_of(result.notes)
    sources = output.describe(result)["sources"]
    for m, source in enumerate(sources):
        echo_of = -1 if source["echo_of"] < 0 else tracked.labels[source["echo_of"]]  # rows go by label
        rates = {"azimuth_rate": tracked.azimuth_rate[m], "azimuth_rate_std": tracked.azimuth_rate_std[m]}
        place = {"block": tracked.number, "time": tracked.time, "label": tracked.labels[m]}
        yield place | source | {"notes": codes, "echo_of": echo_of} | rates


def _cells(row: dict[str, Any]) -> dict[str, str]:
    when = {"Block": str(row["block"])} if row["time"] is None else {"Time (s)": f"{row['time']:.3f}"}
    rate = row["azimuth_rate"] * (-1 if "bearing" in row else 1)  # since bearings run the other way
    turn = {"°/block" if row["time"] is None else "Turn (°/s)": "" if math.isnan(rate) else f"{rate:z.1f}"}
    return when | {"Label": str(row["label"])} | direction_cells(row) | turn | {"Power (dB)": decibels(row["power"])}
