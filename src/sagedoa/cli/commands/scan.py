"""`sagedoa scan`."""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

import sagedoa as sd
from sagedoa.cli import output, terminal, values
from sagedoa.cli.cluster import Workers
from sagedoa.cli.inputs import AtOneSpeed, Json, Out, Plot, Search, given, refuse, text_option
from sagedoa.cli.rows import RowPlan, Rows, codes_of, rows_to, warnings_of
from sagedoa.cli.run import Run
from sagedoa.cli.station import RouteFile, StationColumns, columns_for
from sagedoa.cli.table_formats import ANNOTATIONS, format_of
from sagedoa.cli.watch import Watching
from sagedoa.io.recordings.formats.kraken_live import is_live
from sagedoa.io.recordings.recording import utc_of
from sagedoa.io.rows.annotations import Event
from sagedoa.results.findings import SourceSummary
from sagedoa.results.tables import source_cells
from sagedoa.wideband.spectra.band import is_among

SNR = "SNR (dB)"
_BOX = ("start", "end", "low", "high")
_LIVE_SECONDS = 5.0  # after which a receiver's steady signals are reported


@dataclass
class _Inputs(AtOneSpeed):
    wavelength: Annotated[str | None, Option(hidden=True)] = None  # taken only to say why it does not apply


def scan(
    inputs: _Inputs,
    options: Search,
    sharing: Workers,
    watching: Watching,
    longest: Annotated[
        str | None, text_option("TIME", "Report a signal that goes on this long, and begin anew.")
    ] = None,
    threshold: Annotated[float | None, text_option("DB", "Report only signals this far over the noise.")] = None,
    route: RouteFile = None,
    json: Json = False,
    out: Out = None,
    plot: Plot = None,
) -> None:
    """Find every signal in a recording by time and frequency, and print its directions once it has ended."""
    refuse("a scan, which gives each signal its own; give --frequency", wavelength=inputs.wavelength)
    kind = format_of(out, json, ANNOTATIONS)
    opened, array = inputs.open()
    inputs.check_outputs(out, plot, route)
    arguments = inputs.spectral(opened, options.band) | options.limits() | options.fitting()
    is_endless = is_live(inputs.files[0]) or (watching.watch and opened.length is None)
    arguments |= given(
        noise=options.noise, threshold=threshold, longest=_longest(longest, is_endless and route is None)
    )
    station = columns_for(options, route, opened, array)
    heading = station.heading
    columns = columns_of(station, arguments, list(utc_of(opened, 0.0)))
    plan = RowPlan(
        out, kind, columns, ["signal", *columns[1 + len(_BOX) :]], inputs.name, opened.length is None, plot is not None
    )
    drawn = []
    with watching.feed(inputs.name, opened, columns, station, level_name=SNR) as feed, Run(opened) as run:
        with (
            sharing.arguments() as workers,
            rows_to(plan, run.said) as rows,
            run.reading(shows_progress=not rows.stream.isatty()) as recording,
        ):
            signals = sd.scan(recording, array, **arguments, **workers, route=station.route)
            feed.follow(signals.waterfall)
            if out is not None:
                rows.header()
            for number, found in enumerate(run.each(signals)):
                drawn += [found] * (plot is not None)
                result = station.with_bearings(found.result)
                shared = station.cells(result, found.station) | utc_of(opened, found.start)
                feed.add(found, result, rows_of_signal(number, found, result, shared), (found.start, found.end))
                with rows.while_read():
                    _write(rows, number, found, result, shared)
        if signals.sources:
            output.say_table(_summary(signals.sources, heading))
        else:
            output.say("No signals stand above the " + ("noise." if threshold is None else "threshold."))
        if plot is not None and is_among(array, arguments.get("distance")):
            sd.plot.save(sd.plot.plan(array, [found.result for found in drawn]), plot)
        elif plot is not None and signals.waterfall.counts.any():
            sd.plot.save(sd.plot.waterfall(signals, array, drawn, heading=station.fixed_heading), plot)


def columns_of(station: StationColumns, arguments: dict[str, Any], of_time: list[str]) -> list[str]:
    fields = [*output.csv_fields(station.heading is not None), *output.fitted_fields(arguments), "echo_of", "notes"]
    closing = ["snr", "emitter", *station.names, *of_time, "coherence"]
    return ["signal", *_BOX, *fields, *output.position_fields(arguments), *closing]


def rows_of_signal(
    number: int, found: sd.FoundSignal, result: sd.Result, shared: dict[str, Any]
) -> list[dict[str, Any]]:
    """A row for each of its sources."""
    box = {"signal": number} | {name: getattr(found, name) for name in _BOX}
    closing = {"notes": codes_of(result.notes)} | shared | {"snr": found.snr, "coherence": result.coherence}
    pairs = zip(output.describe(result)["sources"], found.emitters, strict=True)
    return [box | source | {"emitter": emitter} | closing for source, emitter in pairs]


def _longest(text: str | None, is_endless: bool) -> float | None:
    seconds = values.optional("--longest", text, "seconds")
    return _LIVE_SECONDS if seconds is None and is_endless else seconds


def _write(rows: Rows, number: int, found: sd.FoundSignal, result: sd.Result, shared: dict[str, Any]) -> None:
    notes = result.notes
    codes = " ".join(codes_of(notes))
    own = rows_of_signal(number, found, result, shared)
    if rows.annotations is not None:
        for row in own:
            rows.annotations.write(
                Event(found.start, found.end, found.low, found.high, row["emitter"], row | {"notes": codes})
            )
    elif rows.is_json:
        described = output.describe(result)
        for source, emitter in zip(described["sources"], found.emitters, strict=True):
            source["emitter"] = emitter
        rows.write(own[0] | described | {"notes": notes})
    elif rows.table is not None:
        for row in own:
            rows.table.add(_cells(found, row), warnings_of(notes))
    elif rows.stream is sys.stdout:
        rows.stream.writelines(_piped_lines(number, found, own, codes))
    else:
        for row in own:
            rows.write(row)
    rows.end_group(notes, f", first in signal {number}")


def _cells(found: sd.FoundSignal, source: dict[str, Any]) -> dict[str, str]:
    band = _band_text(found.low, found.high).replace(" to ", "-")
    box = {
        "Start (s)": f"{found.start:.3f}",
        "End": f"{found.end:6.3f}",
        "Band": band.rjust(19 if "MHz" in band else 14),
    }
    return box | terminal.direction_cells(source) | {"SNR": f"{found.snr:z.0f}", "Emit.": str(source["emitter"])}


def _piped_lines(number: int, found: sd.FoundSignal, sources: list[dict[str, Any]], codes: str) -> Iterator[str]:
    """Of fixed widths, since the later rows are not yet known."""
    band = _band_text(found.low, found.high)
    box = {"Start (s)": f"{found.start:.4f}", "End (s)": f"{found.end:.4f}", "Band".rjust(24): band}
    for m, source in enumerate(sources):
        cells = {name: "" if m else text for name, text in box.items()} | source_cells(source)
        del cells["Power"]
        cells |= {"SNR": "" if m else f"{found.snr:z.0f}", "Emitter": str(source["emitter"])}
        widths = [len(name) + 4 * name.endswith(("°)", "(m)")) + 2 for name in cells]
        if number == m == 0:
            yield "".join(map(str.rjust, cells, widths)) + "  Notes\n"
        yield ("".join(map(str.rjust, cells.values(), widths)) + "  " + ("" if m else codes)).rstrip() + "\n"


def _band_text(low: float, high: float) -> str:
    unit, scale = ("MHz", 1e6) if high > 1e6 else ("Hz", 1.0)
    digits = max(math.ceil(math.log10(scale / (high - low))) + 1, 0)
    return f"{low / scale:.{digits}f} to {high / scale:.{digits}f} {unit}"


def _summary(emitters: list[SourceSummary], heading: float | None) -> list[list[str]]:
    """The strongest first."""
    table = [["Emitter", "Azimuth" if heading is None else "Bearing", "Elev.", "Band", "Heard (s)", "Times", "SNR"]]
    for emitter in sorted(emitters, key=lambda emitter: -emitter.snr):
        angle = emitter.azimuth if heading is None else sd.compass_bearing(emitter.azimuth, heading)
        band = _band_text(emitter.low, emitter.high)
        heard = f"{emitter.start:.2f} to {emitter.end:.2f}"
        direction = f"{angle:.1f}°", f"{emitter.elevation:z.0f}°"
        table.append([str(emitter.label), *direction, band, heard, str(emitter.rows), f"{emitter.snr:z.0f}"])
    return table
