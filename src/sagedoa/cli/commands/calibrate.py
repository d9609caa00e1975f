"""`sagedoa calibrate`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

import sagedoa as sd
from sagedoa.calibration.calibrate import Check
from sagedoa.cli import output, values
from sagedoa.cli.inputs import AtOneSpeed, Plot, given, text_option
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
    position: Annotated[
        str | None, text_option("X,Y,Z", "A sound's place among the sensors, in metres, to fit their clocks.")
    ] = None,
) -> None:
    """Fit the channels' gains and delays, their coupling or their patterns from recordings of a known source.

    With several azimuths, each file is a recording of its own. With one, the files are the channels of one.
    """
    azimuths = None if azimuth is None else values.angle_list("--azimuth", azimuth)
    elevations = values.angle_list("--elevation", elevation)
    each = [inputs]
    if len(inputs.files) > 1 and max(len(azimuths or []), len(elevations)) > 1:
        each = [dataclasses.replace(inputs, files=[file]) for file in inputs.files]
    recordings, array = _opened(each, covariance)
    for one in each:
        one.check_outputs(out, plot)
    arguments = inputs.carrier(recordings[0]) | given(model=model, band=band and values.span("--band", band, "hertz"))
    arguments |= given(
        position=position and [values.quantity("--position", part, "metres") for part in position.split(",")]
    )
    calibrated, check = sd.calibrate(recordings, array, azimuths, elevations, check=True, **arguments)
    sd.write_array(calibrated, out)

    _print_channels(calibrated)
    print()
    output.print_notes(note for data in recordings for note in getattr(data, "notes", ()))
    _print_check(check)
    if azimuths is None and position is None:
        output.print_text(
            "With no --azimuth, the pilot was taken to be one signal fed to all channels through a splitter."
        )
    if plot is not None:
        sd.plot.save(sd.plot.calibration(calibrated), plot)
    print(printable(f"Wrote {out}; pass it as --array."))


def _opened(each: list[AtOneSpeed], covariance: bool) -> tuple[list[Any], sd.Array]:
    recordings, arrays = zip(*(one.open_covariance(None) if covariance else one.open() for one in each), strict=True)
    carriers = list(map(each[0].carrier, recordings))
    if any(carrier != carriers[0] for carrier in carriers) or len(set(arrays)) > 1:
        raise sd.InputError("the recordings differ in carrier or array; calibrate each on its own")
    return list(recordings), arrays[0]


def _print_channels(array: sd.Array) -> None:
    assert array.gains is not None
    header = ["Channel", "Gain (dB)", "Phase (°)"]
    traits = traits_of(array)
    rows = [[str(n), decibels(abs(gain) ** 2), f"{np.angle(gain, deg=True):.1f}"] for n, gain in enumerate(array.gains)]
    if traits.delays is not None and traits.sample_rate is not None:
        header.append("Delay (samples)")
        rows = [[*row, f"{delay * traits.sample_rate:z.2f}"] for row, delay in zip(rows, traits.delays, strict=True)]
    output.print_table(header, rows)


def _print_check(check: Check) -> None:
    if len(check.before):
        before, after = (float(np.sqrt(np.mean(errors**2))) for errors in (check.before, check.after))
        print(f"Error on {len(check.before)} left-out pilots: {before:.2f}° rms before, and {after:.2f}° after.")
    output.print_notes(check.notes)
