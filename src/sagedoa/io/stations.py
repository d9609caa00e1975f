"""Seismic stations' metadata as an array, and which of its sensors each trace belongs to."""

import math
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sagedoa._checks import MAX_SENSORS, InputError, whole
from sagedoa.geometry.array import Array, Epoch, described, traits_of
from sagedoa.io.files import reading
from sagedoa.io.geographic import geographic_array

_NEAR = 45.0  # degrees, within which a channel points the opposite way to its usual one


def import_obspy() -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            import obspy
    except ImportError:
        raise InputError(
            'seismic files need ObsPy; install sagedoa with its extra, as in pip install ".[seismic]"'
        ) from None
    return obspy


class ChannelEntry(NamedTuple):
    code: str  # network.station, and .location if it is known
    channel: str
    place: tuple[float, ...]  # latitude, longitude and elevation
    start: float | None
    end: float | None
    azimuth: float | None
    dip: float | None  # -90 where up is positive


def is_reversed(channel: str, azimuth: float | None, dip: float | None) -> bool:
    if dip is not None and abs(dip) > _NEAR:
        return dip > 0
    usual = {"N": 0.0, "E": 90.0}.get(channel[-1:])
    return usual is not None and azimuth is not None and abs((azimuth - usual) % 360 - 180) < _NEAR


def is_inventory(value: object) -> bool:
    return type(value).__module__.startswith("obspy.") and hasattr(value, "networks")


def read_stations(path: Path) -> Array:
    obspy = import_obspy()
    with reading(path, "StationXML"), path.open("rb") as handle:
        return array_of_inventory(obspy.read_inventory(handle, "STATIONXML", "channel"))


def array_of_inventory(inventory: Any) -> Array:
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
    return array_of_entries(entries)


def array_of_entries(entries: Iterable[ChannelEntry]) -> Array:
    """A sensor for each station and location, and for each place that one of its channels has stood at."""
    sensors: dict[tuple[str, tuple[float, ...]], list[Epoch]] = {}
    for one in entries:
        epoch = Epoch(one.channel, one.start, one.end, bool(is_reversed(one.channel, one.azimuth, one.dip)))
        sensors.setdefault((one.code, one.place), []).append(epoch)
    whole("the number of stations", len(sensors), 2, MAX_SENSORS)
    stations = []
    for (code, _), epochs in sensors.items():
        start, end = min(_span(epoch)[0] for epoch in epochs), max(_span(epoch)[1] for epoch in epochs)
        stations.append((code, None if math.isinf(start) else start, None if math.isinf(end) else end))
    array = geographic_array(np.array([place for _, place in sensors]), stations)
    return described(array.positions, None, traits_of(array)._replace(epochs=tuple(map(tuple, sensors.values()))))


def sensors_of(array: Array, code: str, channel: str, moment: float) -> dict[int, Epoch]:
    """Those that a trace of network.station.location could come from. Its own channel's entries count first."""
    stations, epochs = traits_of(array).stations or (), traits_of(array).epochs
    network, station, _ = code.split(".", 2)
    for name in (code, f"{network}.{station}", station):
        current = [
            (n, epoch)
            for n, (own, start, end) in enumerate(stations)
            if own == name
            for epoch in (epochs[n] if epochs else [Epoch("", start, end, False)])
            if _span(epoch)[0] <= moment < _span(epoch)[1]
        ]
        if current:
            exact = {n: epoch for n, epoch in current if epoch.channel == channel}
            return exact or {n: epoch._replace(channel="", is_reversed=False) for n, epoch in current}
    return {}


def _span(epoch: Epoch) -> tuple[float, float]:
    return -math.inf if epoch.start is None else epoch.start, math.inf if epoch.end is None else epoch.end
