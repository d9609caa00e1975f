"""`sagedoa scan`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import sagedoa as sd
from sagedoa.cli import output, values
from sagedoa.cli.inputs import Inputs, Plot, Region, refuse, text_option
from sagedoa.cli.rows import rows_to, say_once
from sagedoa.cli.run import Run
from sagedoa.cli.station import StationColumns
from sagedoa.diagnostics.tables import source_cells, text_lines
from sagedoa.geometry.angles import to_angles
from sagedoa.io.csv_text import csv_line
from sagedoa.io.kraken_live import is_live
from sagedoa.io.recording import utc_of
from sagedoa.scanning.bearings import Choices
from sagedoa.scanning.emitters import Emitter, Emitters
from sagedoa.scanning.scan import scan_into
from sagedoa.scanning.waterfall import Waterfall
from sagedoa.wideband.band import is_among
from sagedoa.wideband.setting import Setting

_BOX = ("start", "end", "low", "high")
_LIVE_SECONDS = 5.0  # after which a receiver's steady signals are reported


def scan(
    inputs: Inputs,
    region: Region,
    band: Annotated[str | None, text_option("LOW:HIGH", "Look only here, in hertz.")] = None,
    longest: Annotated[
        str | None, text_option("TIME", "Report a signal that goes on this long, and begin anew.")
    ] = None,
    threshold: Annotated[float | None, text_option("DB", "Report only signals this far over the noise.")] = None,
    sources: Annotated[str, Option(metavar="N", help="How many each signal has, or auto to count them.")] = "auto",
    model: Annotated[str | None, text_option("NAME", "deterministic or stochastic; wideband, sparse or joint.")] = None,
    noise: Annotated[
        str, Option(metavar="KIND", help="uniform, or nonuniform for a variance at each sensor.")
    ] = "uniform",
    json: Annotated[bool, Option("--json", help="Write JSON Lines.")] = False,
    out: Annotated[
        Path | None, text_option("FILE", "Write the rows here, as CSV or with --json as JSON Lines.")
    ] = None,
    plot: Plot = None,
) -> None:
    """Find every signal in a recording by time and frequency, and print its directions once it has ended."""
    refuse("a scan, which gives each signal its own; give --frequency", wavelength=inputs.wavelength)
    opened, array = inputs.open()
    if plot is not None:
        output.check_picture(inputs.output(plot))
    output.check_distinct(out, plot)
    arguments = inputs.spectral(opened, band) | region.limits() | region.distances()
    heading, waterfall = region.heading_of(array), None if plot is None else Waterfall()
    fields = [*output.csv_fields(heading is not None), *output.fitted_fields(arguments), "echo_of"]
    station = StationColumns(region.station, heading)
    places = output.position_fields(arguments)
    seconds = values.optional("--longest", longest, "seconds")
    if seconds is None and is_live(inputs.files[0]):
        seconds = _LIVE_SECONDS
    emitters, choices = Emitters(), Choices(seconds, threshold, values.source_count(sources), model, noise)
    drawn, number = [], -1
    with Run(opened) as run:
        with (
            rows_to(None if out is None else inputs.output(out)) as stream,
            run.reading(shows_progress=out is not None or opened.length is not None) as recording,
        ):
            signals = scan_into(waterfall, emitters, recording, array, Setting(**arguments), choices)
            if out is not None and not json:
                stream.write(
                    csv_line(
                        [
                            "signal",
                            *_BOX,
                            *fields,
                            "notes",
                            *places,
                            "snr",
                            "emitter",
                            *station.names,
                            *utc_of(opened, 0.0),
                        ]
                    )
                )
            for number, found in enumerate(run.each(signals)):
                box, described = (
                    {name: getattr(found, name) for name in _BOX},
                    output.describe(output.with_heading(found.result, heading)),
                )
                codes = " ".join(note.code for note in found.result.notes if note.code != "mirror")
                for source, emitter in zip(described["sources"], found.emitters, strict=True):
                    source["emitter"] = emitter
                shared = station.cells(found.result) | utc_of(opened, found.start)
                if json:
                    row = {"signal": number} | box | described["sources"][0] | described | {"notes": found.result.notes}
                    stream.write(output.to_json(row | {"snr": found.snr} | shared) + "\n")
                elif out is not None:
                    for source in described["sources"]:
                        cells = [number, *box.values(), *map(source.get, fields), codes, *map(source.get, places)]
                        stream.write(csv_line([*cells, found.snr, source["emitter"], *shared.values()]))
                else:
                    stream.writelines(_table_lines(number, found, described["sources"], codes))
                stream.flush()
                say_once(found.result.notes, f", first in signal {number}", run.said)
                drawn += [found] * (plot is not None)
        if number < 0:
            output.say("No signals stand above the " + ("noise." if threshold is None else "threshold."))
        else:
            for line in text_lines(_summary(emitters.known, heading)):
                output.say(line)
        if plot is not None and is_among(array, arguments["distance"]):
            sd.plot.save(sd.plot.plan(array, [found.result for found in drawn]), plot)
        elif plot is not None and waterfall is not None and waterfall.sums.size:
            from sagedoa.plot._waterfall import draw_waterfall

            sd.plot.save(draw_waterfall(waterfall, drawn, heading), plot)


def _table_lines(number: int, found: sd.FoundSignal, sources: list[dict[str, Any]], codes: str) -> Iterator[str]:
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


def _summary(emitters: list[Emitter], heading: float | None) -> list[list[str]]:
    """The strongest first."""
    table = [["Emitter", "Azimuth" if heading is None else "Bearing", "Elev.", "Band", "Heard (s)", "Times", "SNR"]]
    for emitter in sorted(emitters, key=lambda emitter: -emitter.snr):
        azimuth, elevation = to_angles(emitter.sharpest.direction)
        angle = azimuth if heading is None else sd.compass_bearing(azimuth, heading)
        band, heard = _band_text(emitter.low, emitter.high), f"{emitter.start:.2f} to {emitter.end:.2f}"
        direction = f"{angle:.1f}°", f"{elevation:z.0f}°"
        table.append([str(emitter.label), *direction, band, heard, str(emitter.signals), f"{emitter.snr:z.0f}"])
    return table
