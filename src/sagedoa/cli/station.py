"""`--station`: the columns that say where a row was measured, for `sagedoa locate`."""

from typing import Any

from sagedoa._checks import InputError
from sagedoa.cli import values
from sagedoa.geometry.stations import Station
from sagedoa.results.result import Result
from sagedoa.tables.degrees import degrees

_MIRROR = ("mirror_x", "mirror_y", "mirror_z")


class StationColumns:
    """None at all, if no station is given."""

    def __init__(self, text: str | None, heading: float | None) -> None:
        self.place = {} if text is None else _place(text) | {"station_heading": 90.0 if heading is None else heading}
        self.names = [*self.place, *_MIRROR] if self.place else []

    def cells(self, result: Result) -> dict[str, Any]:
        mirror = [None] * 3 if result.mirror is None else (result.mirror.round(12) + 0.0).tolist()
        return self.place | dict(zip(_MIRROR, mirror, strict=True)) if self.place else {}


def _place(text: str) -> dict[str, float]:
    parts = [part.strip() for part in text.split(",")]
    if len(parts) not in (2, 3):
        raise InputError(f"--station cannot be {text[:60]!r}; give LATITUDE,LONGITUDE[,HEIGHT], or metres as 10m,20m")
    height = values.quantity("--station", parts[2], "metres") if len(parts) == 3 else 0.0
    if parts[0].endswith("m") or parts[1].endswith("m"):
        x, y = (values.quantity("--station", part, "metres") for part in parts[:2])
        return {"station_x": x, "station_y": y, "station_z": height}
    try:
        latitude, longitude = (degrees(part, axis) for axis, part in enumerate(parts[:2]))
    except ValueError as error:
        raise InputError(f"--station {text[:60]!r} {error}") from None
    Station.geographic(latitude, longitude, height)  # which checks them
    return {"station_latitude": latitude, "station_longitude": longitude, "station_height": height}
