"""Seismic stations' metadata as an array, and which of its sensors each trace belongs to."""

import warnings
from pathlib import Path
from typing import Any

from sagedoa._checks import InputError
from sagedoa.geometry.array import Array, array_at, traits_of
from sagedoa.io.files import reading
from sagedoa.tables.sites import ChannelEntry, Epoch, sites_of_entries


def import_obspy() -> Any:
    """ObsPy, or an error that says how to install it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            import obspy
    except ImportError:
        raise InputError(
            'seismic files need ObsPy; install sagedoa with its extra, as in pip install ".[seismic]"'
        ) from None
    return obspy


def is_inventory(value: object) -> bool:
    return type(value).__module__.startswith("obspy.") and hasattr(value, "networks")


def read_stations(path: Path) -> Array:
    """The array of the stations in a StationXML file."""
    obspy = import_obspy()
    with reading(path, "StationXML"), path.open("rb") as handle:
        return array_of_inventory(obspy.read_inventory(handle, "STATIONXML", "channel"))


def array_of_inventory(inventory: Any) -> Array:
    """The array of the stations in an ObsPy inventory."""

    def entry(code: str, channel: str, one: Any) -> ChannelEntry:
        place = float(one.latitude), float(one.longitude), float(one.elevation)
        start, end = (None if date is None else date.timestamp for date in (one.start_date, one.end_date))
        return ChannelEntry(code, channel, place, start, end, getattr(one, "azimuth", None), getattr(one, "dip", None))

    entries = []
    for network in inventory:
        for station in network:
            code = f"{network.code}.{station.code}"
            own = [entry(f"{code}.{one.location_code}", one.code, one) for one in station.channels]
            entries += own or [entry(code, "", station)]
    return array_at(sites_of_entries(entries))


def sensors_of(array: Array, code: str, channel: str, moment: float) -> dict[int, Epoch]:
    """The sensors that a trace of network.station.location could come from. Its own channel's entries count first."""
    stations = traits_of(array).stations or ()
    epochs = traits_of(array).epochs
    network, station, _ = code.split(".", 2)
    for name in (code, f"{network}.{station}", station):
        current = [
            (n, epoch)
            for n, (own, start, end) in enumerate(stations)
            if own == name
            for epoch in (epochs[n] if epochs else [Epoch("", start, end, False)])
            if epoch.span[0] <= moment < epoch.span[1]
        ]
        if current:
            exact = {n: epoch for n, epoch in current if epoch.channel == channel}
            return exact or {n: epoch._replace(channel="", is_reversed=False) for n, epoch in current}
    return {}
