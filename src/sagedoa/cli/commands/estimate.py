"""`sagedoa estimate`."""

import dataclasses
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

import sagedoa as sd
from sagedoa.cli import output, values
from sagedoa.cli.inputs import Inputs, Json, Out, Plot, Search, given, refuse, text_option
from sagedoa.cli.rows import show_result
from sagedoa.cli.station import StationColumns
from sagedoa.cli.table_formats import format_of
from sagedoa.io.recordings.recording import utc_of, with_progress
from sagedoa.samples.problems import as_problems
from sagedoa.wideband.spectra.band import is_among


def estimate(
    inputs: Inputs,
    options: Search,
    covariance: Annotated[bool, Option("--covariance", help="The file holds a covariance matrix.")] = False,
    snapshots: Annotated[int | None, text_option("N", "How many snapshots the covariance averages.")] = None,
    method: Annotated[str | None, text_option("NAME", "auto, em, mem or sage.")] = None,
    search: Annotated[str | None, text_option("NAME", "For a named method: newton, gradient or grid.")] = None,
    start: Annotated[str | None, text_option("LIST", "Azimuths to start from, as 24,84.")] = None,
    tol: Annotated[float | None, text_option("DEGREES", "Stop when the directions move less.")] = None,
    max_iterations: Annotated[int | None, text_option("N", "Stop here at the latest.")] = None,
    false_alarm: Annotated[float | None, text_option("CHANCE", "That noise is counted as a source.")] = None,
    workers: Annotated[int | None, text_option("N", "Threads for a batch.")] = None,
    json: Json = False,
    out: Out = None,
    plot: Plot = None,
) -> None:
    """Find the directions of the sources in a recording."""
    if not covariance:
        refuse("samples, which are counted; only to --covariance", snapshots=snapshots)
    json = format_of(out, json) == "json"
    opened, array = inputs.open_covariance(snapshots) if covariance else inputs.open()
    inputs.check_outputs(out, plot)
    heading = options.heading_of(array)
    station = StationColumns(options.station, heading)
    narrowband = given(
        method=method,
        search=search,
        start=None if start is None else sd.Start(values.angle_list("--start", start)),
        tol=tol,
        max_iterations=max_iterations,
        false_alarm=false_alarm,
        workers=workers,
    )
    result, draw = fit(inputs, options, opened, array, narrowband, is_drawn=plot is not None)
    result = output.with_heading(result, heading)
    if plot is not None:
        sd.plot.save(draw(result), plot)
    shared = station.cells(result) | _when_and_where(opened, inputs, has_station=bool(station.names))
    show_result(result, shared, out, json)


def fit(
    inputs: Inputs,
    options: Search,
    opened: sd.Recording | sd.Covariance,
    array: sd.Array,
    narrowband: dict[str, Any],
    is_drawn: bool = False,
) -> tuple[sd.Result, Callable[[sd.Result], Any]]:
    """The result, with the reader's notes, and a function that draws it."""
    common = options.fitting()
    if isinstance(opened, sd.Recording) and options.is_wideband(opened):
        common |= given(false_alarm=narrowband.pop("false_alarm", None))
        refuse("wideband data", **narrowband)
        arguments = options.wideband(inputs, opened) | options.limits()
        picture = "wideband_spectrum"
        with with_progress(opened) as recording:
            data: Any = (
                recording.samples if is_drawn and recording.length is None else recording
            )  # a stream is read once
            result = sd.estimate_wideband(data, array, **common, **arguments)
    else:
        refuse("a covariance", band=options.band)
        arguments = inputs.carrier(opened) | options.limits()
        picture = "spectrum"
        data = _reduced(opened, array)
        if is_drawn and data.is_batch:
            raise sd.InputError("--plot shows one problem, and the file holds a batch; leave it out")
        result = sd.estimate(data, array, **common, **given(noise=options.noise), **narrowband, **arguments)

    def draw(result: sd.Result) -> Any:
        if is_among(array, common.get("distance")):
            return sd.plot.plan(array, result)
        return getattr(sd.plot, picture)(data, array, result, **arguments, heading=options.heading)

    return dataclasses.replace(result, notes=getattr(opened, "notes", ()) + result.notes), draw


def _reduced(opened: sd.Recording | sd.Covariance, array: sd.Array) -> Any:
    """Read a long recording once, into its covariance."""
    if isinstance(opened, sd.Covariance):
        return as_problems(opened, array)
    with with_progress(opened) as recording:
        return as_problems(recording, array)


def _when_and_where(opened: sd.Recording | sd.Covariance, inputs: Inputs, has_station: bool) -> dict[str, Any]:
    """By which `locate` tells one transmission's rows from another's."""
    cells = given(frequency=inputs.carrier(opened)["frequency"] if has_station else None)
    if isinstance(opened, sd.Recording) and opened.sample_rate:
        cells |= utc_of(opened, opened._position(0) / opened.sample_rate)
    return cells
