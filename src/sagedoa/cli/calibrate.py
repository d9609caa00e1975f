"""`sagedoa calibrate`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

import sagedoa as sd
from sagedoa.cli import output, values
from sagedoa.cli.inputs import Inputs, text_option


def calibrate(
    inputs: Inputs,
    azimuth: Annotated[str, text_option("LIST", "The pilot's azimuth; or one for each file, as 30,120.")],
    out: Annotated[Path, text_option("FILE", "The .json file to write, for --array.")],
    elevation: Annotated[str, Option(metavar="LIST", help="Its elevation, likewise.")] = "0",
    covariance: Annotated[bool, Option("--covariance", help="The files hold covariance matrices.")] = False,
) -> None:
    """Fit each channel's gain and phase from recordings of a source in a known direction.

    With several azimuths, each file is a recording of its own. With one, the files are the channels of one.
    """
    azimuths, elevations = (values.angle_list("--azimuth", azimuth), values.angle_list("--elevation", elevation))
    each = [inputs]
    if len(inputs.files) > 1 and max(len(azimuths), len(elevations)) > 1:
        each = [dataclasses.replace(inputs, files=[file]) for file in inputs.files]
    opened: list[tuple[Any, sd.Array]] = [one.open_covariance(None) if covariance else one.open() for one in each]
    for one in each:
        one.output(out)
    carriers, array = [inputs.carrier(data) for data, _ in opened], opened[0][1]
    if any(carrier != carriers[0] for carrier in carriers) or any(other != array for _, other in opened):
        raise sd.InputError("the recordings differ in carrier or array; calibrate each on its own")
    calibrated = sd.calibrate([data for data, _ in opened], array, azimuths, elevations, **carriers[0])
    sd.write_array(calibrated, out)

    assert calibrated.gains is not None
    rows = [
        [str(n), output.decibels(abs(gain) ** 2), f"{np.angle(gain, deg=True):.1f}"]
        for n, gain in enumerate(calibrated.gains)
    ]
    output.print_table(["Channel", "Gain (dB)", "Phase (°)"], rows)
    output.print_notes(note for data, _ in opened for note in getattr(data, "notes", ()))
    print(output.printable(f"Wrote {out}; pass it as --array."))
