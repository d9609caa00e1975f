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
from sagedoa.cli.inputs import Inputs, Plot, text_option
from sagedoa.diagnostics.tables import decibels, printable
from sagedoa.geometry.array import wavelength_for


def calibrate(
    inputs: Inputs,
    azimuth: Annotated[str, text_option("LIST", "The pilot's azimuth; or one for each file, as 30,120.")],
    out: Annotated[Path, text_option("FILE", "The .json file to write, for --array.")],
    elevation: Annotated[str, Option(metavar="LIST", help="Its elevation, likewise.")] = "0",
    covariance: Annotated[bool, Option("--covariance", help="The files hold covariance matrices.")] = False,
    model: Annotated[str, Option(metavar="NAME", help="gains, coupling or table.")] = "gains",
    plot: Plot = None,
) -> None:
    """Fit the channels' gains, their coupling or their patterns from recordings of a source in a known direction.

    With several azimuths, each file is a recording of its own. With one, the files are the channels of one.
    """
    azimuths, elevations = (values.angle_list("--azimuth", azimuth), values.angle_list("--elevation", elevation))
    each = [inputs]
    if len(inputs.files) > 1 and max(len(azimuths), len(elevations)) > 1:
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
    wavelength = wavelength_for(array, **carriers[0])
    calibration = prepare([data for data, _ in opened], array, azimuths, elevations, wavelength, model)
    calibrated = calibration.array()
    sd.write_array(calibrated, out)

    assert calibrated.gains is not None
    rows = [
        [str(n), decibels(abs(gain) ** 2), f"{np.angle(gain, deg=True):.1f}"] for n, gain in enumerate(calibrated.gains)
    ]
    output.print_table(["Channel", "Gain (dB)", "Phase (°)"], rows)
    output.print_notes(note for data, _ in opened for note in getattr(data, "notes", ()))
    _report_check(*calibration.left_out_errors(), model)
    if plot is not None:
        sd.plot.save(sd.plot.patterns(calibrated), plot)
    print(printable(f"Wrote {out}; pass it as --array."))


def _report_check(before: Floats, after: Floats, model: str) -> None:
    if not len(before):
        text = (
            "One direction cannot check a calibration. If the antennas couple or the pilot had echoes, bearings "
            "elsewhere may be worse than with none. Record several directions."
        )
        output.print_notes([sd.Note("unchecked", text)])
        return
    old, new = (float(np.sqrt(np.mean(errors**2))) for errors in (before, after))
    print(f"\nError on {len(before)} left-out pilots: {old:.2f}° rms before, and {new:.2f}° after.")
    if new > old + 0.01:
        other = "try --model coupling" if model == "gains" else "record more directions"
        text = f"The calibration made left-out pilots worse. Check their directions, {other}, or do without it."
        output.print_notes([sd.Note("worse", text)])
