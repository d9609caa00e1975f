"""Where sensors stand, as a table or a station service gives it."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sagedoa._checks import MAX_SENSORS, InputError, numbers, whole
from sagedoa._types import Floats

EAST = 90.0
_NEAR = 45.0  # degrees, within which a channel points the opposite way to its usual one

StationCode = tuple[str, float | None, float | None]  # with the POSIX times from and to which it holds


class Epoch(NamedTuple):
    """The time, in POSIX seconds, for which one of a seismic station's channels stood at a sensor's place."""

    channel: str  # empty for any
    start: float | None
    end: float | None
    is_reversed: bool

    @property
    def span(self) -> tuple[float, float]:
        """Its start and end, infinite where they are open."""
        return -math.inf if self.start is None else self.start, math.inf if self.end is None else self.end


class Sites(NamedTuple):
    positions: Floats  # (N, up to 3), in metres
    heading: float | None = None  # the compass bearing of +x, if they are on a map
    stations: tuple[StationCode, ...] | None = None
    epochs: tuple[tuple[Epoch, ...], ...] | None = None  # each sensor's


class ChannelEntry(NamedTuple):
    code: str  # network.station, and .location if it is known
    channel: str
    place: tuple[float, ...]  # latitude, longitude and elevation
    start: float | None
    end: float | None
    azimuth: float | None
    dip: float | None  # -90 where up is positive


def geographic_sites(places: Floats, stations: Sequence[StationCode] | None) -> Sites:
    """Metres east, north and up from their middle, for rows of latitude, longitude and height on WGS 84."""
    import pymap3d

    latitude, longitude, height = numbers("the coordinates", places).T
    if np.abs(latitude).max() > 90 or np.abs(longitude).max() > 360:
        raise InputError("latitudes must lie within ±90 degrees and longitudes within ±360; are the two swapped?")
    middle = latitude.mean(), np.degrees(np.angle(np.exp(1j * np.radians(longitude)).sum())), height.mean()
    positions = np.column_stack(pymap3d.geodetic2enu(latitude, longitude, height, *middle))
    return Sites(positions, EAST, None if stations is None else tuple(stations))


def is_reversed(channel: str, azimuth: float | None, dip: float | None) -> bool:
    """Whether a seismic channel points down, south or west, so that its samples have the opposite sign."""
    if dip is not None and abs(dip) > _NEAR:
        return dip > 0
    usual = {"N": 0.0, "E": 90.0}.get(channel[-1:])
    return usual is not None and azimuth is not None and abs((azimuth - usual) % 360 - 180) < _NEAR


def sites_of_entries(entries: Iterable[ChannelEntry]) -> Sites:
    """A sensor for each station and location, and for each place that one of its channels has stood at."""
    sensors: dict[tuple[str, tuple[float, ...]], list[Epoch]] = {}
    for one in entries:
        epoch = Epoch(one.channel, one.start, one.end, bool(is_reversed(one.channel, one.azimuth, one.dip)))
        sensors.setdefault((one.code, one.place), []).append(epoch)
    whole("the number of stations", len(sensors), 2, MAX_SENSORS)
    stations = []
    for (code, _), epochs in sensors.items():
        start = min(epoch.span[0] for epoch in epochs)
        end = max(epoch.span[1] for epoch in epochs)
        stations.append((code, None if math.isinf(start) else start, None if math.isinf(end) else end))
    sites = geographic_sites(np.array([place for _, place in sensors]), stations)
    return sites._replace(epochs=tuple(map(tuple, sensors.values())))
