"""`sagedoa demo`."""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

import sagedoa as sd
from sagedoa._checks import whole
from sagedoa.cli import output
from sagedoa.cli.inputs import Json, Plot, refuse, text_option
from sagedoa.cli.watch import Watching
from sagedoa.geometry.angles import separation
from sagedoa.io.files import check_output
from sagedoa.results.tables import angle_text, decibels

_ARRAY = sd.Array.circular(12, 0.12)
_FREQUENCY = 2.44e9
_SNAPSHOTS = 200
_AZIMUTH = np.array([48.0, 66.0, 250.0])
_ELEVATION = np.array([32.0, 36.0, 55.0])
_POWER_DB = np.array([8.0, 3.0, -2.0])
_PACE = 4.0  # times as fast as the drive


def demo(
    watching: Watching,
    seed: Annotated[int, Option(help="Of the simulation.")] = 0,
    json: Json = False,
    plot: Plot = None,
    save: Annotated[Path | None, text_option("FOLDER", "Write the tutorial's recordings here instead.")] = None,
) -> None:
    """Simulate three sources, find them, and print the truth beside the estimates.

    With --watch, play a simulated hunt from a car on the live page instead.
    """
    if watching.watch:
        refuse("--watch", json=json, plot=plot, save=save)
        _play_a_hunt(watching, whole("--seed", seed, 0))
        return
    if save is not None:
        from sagedoa.studies.tutorial_files import NAMES, write_tutorial_files

        refuse("--save", json=json, plot=plot)
        write_tutorial_files(save, whole("--seed", seed, 0))
        output.print_text(f"Wrote {len(NAMES)} files to {save}.")
        return
    if plot is not None:
        output.check_picture(check_output(plot))
    powers = 10 ** (_POWER_DB / 10)
    y = sd.simulate(_ARRAY, _AZIMUTH, _ELEVATION, frequency=_FREQUENCY, powers=powers, snapshots=_SNAPSHOTS, seed=seed)
    result = sd.estimate(y, _ARRAY, frequency=_FREQUENCY, elevation=(0, 90))
    if plot is not None:
        sd.plot.save(sd.plot.spectrum(y, _ARRAY, result, frequency=_FREQUENCY), plot)
    if json:
        truth = [
            {"azimuth": a, "elevation": e, "power": p} for a, e, p in zip(_AZIMUTH, _ELEVATION, powers, strict=True)
        ]
        output.print_json(output.describe(result, None) | {"notes": result.notes, "truth": truth})
        return
    print(f"A ring of {len(_ARRAY)} antennas at 2.44 GHz, {_SNAPSHOTS} snapshots, noise 0 dB.")
    print(f"Two sources share one beam. With no start and no count given, {result.count} were found:\n")
    found = sd.unit_vector(result.azimuth, result.elevation)
    nearest = separation(found[:, None], sd.unit_vector(_AZIMUTH, _ELEVATION)).argmin(axis=1)
    rows = [
        [
            f"{_AZIMUTH[k]:g}",
            angle_text(result.azimuth[m], result.azimuth_std[m]),
            f"{_ELEVATION[k]:g}",
            angle_text(result.elevation[m], result.elevation_std[m]),
            f"{_POWER_DB[k]:g}",
            decibels(result.power[m]),
        ]
        for m, k in enumerate(nearest)
    ]
    output.print_table(["Azimuth (°)", "found ± 1σ", "Elev. (°)", "found ± 1σ", "Power (dB)", "found"], rows)
    output.print_notes(result.notes)


def _play_a_hunt(watching: Watching, seed: int) -> None:
    from sagedoa.cli.commands.scan import SNR, columns_of, rows_of_signal
    from sagedoa.cli.station import MovingColumns
    from sagedoa.geometry.route import Route
    from sagedoa.studies import hunt
    from sagedoa.tables.utc import utc_text

    band = hunt.Band(seed)
    station = MovingColumns(None, Route(hunt.route_points(), True, True, "Car", 0.0), has_places=True)
    output.say(f"A car hunts two simulated transmitters. The first is at {hunt.TRANSMITTER[0]}, {hunt.TRANSMITTER[1]}.")
    columns = columns_of(station, {}, ["utc"])
    with watching.feed("A simulated hunt", band, columns, station, level_name=SNR, pace=_PACE) as feed:
        signals = sd.scan(band, hunt.RING, elevation=0, threshold=0, route=station.route)
        feed.follow(signals.waterfall)
        for number, found in enumerate(signals):
            shared = station.cells(found.result, found.station) | {
                "utc": utc_text(hunt.START.timestamp() + found.start)
            }
            feed.add(found, found.result, rows_of_signal(number, found, found.result, shared), (found.start, found.end))
