"""`sagedoa estimate`."""

import dataclasses
from typing import Annotated, Any

from typer import Option

import sagedoa as sd
from sagedoa.cli import output, values
from sagedoa.cli.inputs import Inputs, Json, Plot, Search, given, refuse, text_option
from sagedoa.diagnostics.result import result_text
from sagedoa.io.recording import with_progress
from sagedoa.samples.problems import as_problems
from sagedoa.wideband.band import is_among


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
    plot: Plot = None,
) -> None:
    """Find the directions of the sources in a recording."""
    if not covariance:
        refuse("samples, which are counted; only to --covariance", snapshots=snapshots)
    opened, array = inputs.open_covariance(snapshots) if covariance else inputs.open()
    if plot is not None:
        output.check_picture(inputs.output(plot))
    heading = options.heading_of(array)
    narrowband = given(
        method=method,
        search=search,
        start=None if start is None else sd.Start(values.angle_list("--start", start)),
        tol=tol,
        max_iterations=max_iterations,
        false_alarm=false_alarm,
        workers=workers,
    )
    common = options.fitting()
    draws_plan = plot is not None and is_among(array, common.get("distance"))
    if isinstance(opened, sd.Recording) and options.is_wideband(opened):
        refuse("wideband data", **narrowband)
        arguments = options.wideband(inputs, opened) | options.limits()
        with with_progress(opened) as recording:
            data: Any = recording.samples if plot and recording.length is None else recording  # a stream is read once
            result = sd.estimate_wideband(data, array, **common, **arguments)
        if plot is not None and not draws_plan:
            sd.plot.save(sd.plot.wideband_spectrum(data, array, result, **arguments), plot)
    else:
        refuse("a covariance", band=options.band)
        arguments, data = inputs.carrier(opened) | options.limits(), _reduced(opened, array)
        if plot is not None and data.is_batch:
            raise sd.InputError("--plot shows one problem, and the file holds a batch; leave it out")
        result = sd.estimate(data, array, **common, **given(noise=options.noise), **narrowband, **arguments)
        if plot is not None and not draws_plan:
            sd.plot.save(sd.plot.spectrum(data, array, result, **arguments), plot)
    if plot is not None and draws_plan:
        sd.plot.save(sd.plot.plan(array, result), plot)
    if isinstance(opened, sd.Recording):
        result = dataclasses.replace(result, notes=opened.notes + result.notes)
    _report(output.with_heading(result, heading), json)


def _reduced(opened: sd.Recording | sd.Covariance, array: sd.Array) -> Any:
    """Read a long recording once, into its covariance."""
    if isinstance(opened, sd.Covariance):
        return as_problems(opened, array)
    with with_progress(opened) as recording:
        return as_problems(recording, array)


def _report(result: sd.Result, json: bool) -> None:
    if not json:
        print(result_text(result, is_whole=True))
    elif result.azimuth.ndim == 2:
        problems = [output.describe(result, b) for b in range(len(result.count))]
        output.print_json({"problems": problems, "notes": result.notes})
    else:
        output.print_json(output.describe(result) | {"notes": result.notes})
