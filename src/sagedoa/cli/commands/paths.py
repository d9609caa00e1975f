"""`sagedoa paths`."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import sagedoa as sd
from sagedoa.cli import output, values
from sagedoa.cli.inputs import ARRAY_HELP, READING, SEARCH, WAVE, Bearings, Json, Out, Plot, flag, given, text_option
from sagedoa.cli.rows import show_result
from sagedoa.cli.station import StationColumns
from sagedoa.cli.table_formats import format_of
from sagedoa.io.arrays.array_file import parse_array
from sagedoa.io.files import check_writable
from sagedoa.io.recordings.response_files import Frequencies, read_responses


def paths(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="A NumPy or MATLAB file, or a Touchstone file for each sensor.")
    ],
    array: Annotated[str, text_option("ARRAY", ARRAY_HELP, READING)],
    options: Bearings,
    frequencies: Annotated[
        str | None,
        text_option("HERTZ", "FIRST:LAST of an even sweep, or the variable or file that lists them.", READING),
    ] = None,
    variable: Annotated[
        str | None, text_option("NAME", "Which array of a file, or a parameter such as S21.", READING)
    ] = None,
    sensor_axis: Annotated[
        int | None, text_option("AXIS", "Which axis is the sensors, if that is ambiguous.", READING)
    ] = None,
    conjugate: Annotated[bool, flag("--conjugate", "The phase grows with the delay.", READING)] = False,
    speed: Annotated[str | None, text_option("M/S", "By default that of light.", WAVE)] = None,
    sources: Annotated[str, text_option("N", "The number of paths; by default they are counted.", SEARCH)] = "auto",
    delay: Annotated[str | None, text_option("LOW:HIGH", "The delays to search, as 0:200ns.", SEARCH)] = None,
    false_alarm: Annotated[
        float | None, text_option("CHANCE", "That noise gives a path; by default 0.001.", SEARCH)
    ] = None,
    json: Json = False,
    out: Out = None,
    plot: Plot = None,
) -> None:
    """Take a channel's frequency response apart into paths, each with its delay, direction and power."""
    json = format_of(out, json) == "json"
    for path in filter(None, (out, plot)):
        check_writable(path, [*files, Path(array), *map(Path, filter(None, [frequencies]))])
    output.check_distinct(out, plot)
    if plot is not None:
        output.check_picture(plot)
    sensors = parse_array(array)
    station = StationColumns(options.station, options.heading_of(sensors))
    responses, hertz = read_responses(files, len(sensors), _frequencies(frequencies), variable, sensor_axis)
    responses = responses.conj() if conjugate else responses
    arguments: dict[str, Any] = options.limits() | {"speed": values.optional("--speed", speed, "m/s")}
    arguments["delay"] = None if delay is None else values.span("--delay", delay, "seconds")
    counting: dict[str, Any] = given(sources=values.source_count(sources), false_alarm=false_alarm)
    result = station.with_bearings(sd.estimate_paths(responses, sensors, hertz, **arguments, **counting))
    if plot is not None:
        sd.plot.save(sd.plot.paths(responses, sensors, hertz, result, **arguments), plot)
    show_result(result, station.cells(result), out, json)


def _frequencies(text: str | None) -> Frequencies:
    return values.span("--frequencies", text, "hertz") if text and re.match(r"[\d.+-][^/\\]*:", text) else text
