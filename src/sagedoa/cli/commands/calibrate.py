"""`sagedoa calibrate`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

import sagedoa as sd
from sagedoa._types import Floats
from sagedoa.calibration.calibrate import prepare
from sagedoa.cli import output, values
from sagedoa.cli.inputs import AtOneSpeed, Plot, text_option
from sagedoa.geometry.array import traits_of
from sagedoa.results.tables import decibels, printable


def calibrate(
    inputs: AtOneSpeed,
    out: Annotated[Path, text_option("FILE", "The .json file to write, for --array.")],
    azimuth: Annotated[
        str | None, text_option("LIST", "The pilot's azimuth, or one for each file; leave it out for a splitter.")
    ] = None,
    elevation: Annotated[str, Option(metavar="LIST", help="Its elevation, likewise.")] = "0",
    covariance: Annotated[bool, Option("--covariance", help="The files hold covariance matrices.")] = False,
    model: Annotated[str, Option(metavar="NAME", help="gains, coupling or table.")] = "gains",
    band: Annotated[str | None, text_option("LOW:HIGH", "Where the pilot lies, in hertz.")] = None,
    plot: Plot = None,
) -> None:
    """Fit the channels' gains and delays, their coupling or their patterns from recordings of a known source.

    With several azimuths, each file is a recording of its own. With one, the files are the channels of one.
    """
    azimuths = None if azimuth is None else values.angle_list("--azimuth", azimuth)
    elevations = values.angle_list("--elevation", elevation)
    each = [inputs]
    if len(inputs.files) > 1 and max(len(azimuths or []), len(elevations)) > 1:
        each = [dataclasses.replace(inputs, files=[file]) for file in inputs.files]
    opened: list[tuple[Any, sd.Array]] = [one.open_covariance(None) if covariance else one.open() for one in each]
    for one in each:
        one.output(out)
        if plot is not None:
            output.check_picture(one.output(plot))
    output.check_distinct(out, plot)
    carriers, array = [inputs.carrier(data) for data, _ in opened], opened[0][1]
    if any(carrier != carriers[0] for carrier in carriers) or any(other != array for _, other in opened):
        raise sd.InputError("the recordings differ in carrier or array; calibrate each on its own")
    edges = None if band is None else values.span("--band", band, "hertz")
    calibration = prepare([data for data, _ in opened], array, azimuths, elevations, carriers[0], model, None, edges)
    calibrated = calibration.array()
    sd.write_array(calibrated, out)

    _print_channels(calibrated)
    print()
    output.print_notes(note for data, _ in opened for note in getattr(data, "notes", ()))
    if calibration.has_directions:
        _report_check(*calibration.left_out_errors(), model)
    elif azimuths is None:
        output.print_text(
            "With no --azimuth, the pilot was taken to be one signal fed to all channels through a splitter."
        )
    if plot is not None:
        sd.plot.save(sd.plot.calibration(calibrated), plot)
    print(printable(f"Wrote {out}; pass it as --array."))


def _print_channels(array: sd.Array) -> None:
    assert array.gains is not None
    header, traits = ["Channel", "Gain (dB)", "Phase (°)"], traits_of(array)
    rows = [[str(n), decibels(abs(gain) ** 2), f"{np.angle(gain, deg=True):.1f}"] for n, gain in enumerate(array.gains)]
    if traits.delays is not None and traits.sample_rate is not None:
        header.append("Delay (samples)")
        rows = [[*row, f"{delay * traits.sample_rate:z.2f}"] for row, delay in zip(rows, traits.delays, strict=True)]
    output.print_table(header, rows)


def _report_check(before: Floats, after: Floats, model: str) -> None:
    if not len(before):
        text = (
            "One direction cannot check a calibration. If the antennas couple or the pilot had echoes, bearings "
            "elsewhere may be worse than with none. Record several directions."
        )
        output.print_notes([sd.Note("unchecked", text)])
        return
    old, new = (float(np.sqrt(np.mean(errors**2))) for errors in (before, after))
    print(f"Error on {len(before)} left-out pilots: {old:.2f}° rms before, and {new:.2f}° after.")
    if new > old + 0.01:
        other = "try --model coupling" if model == "gains" else "record more directions"
        text = f"The calibration made left-out pilots worse. Check their directions, {other}, or do without it."
        output.print_notes([sd.Note("worse", text)])
