"""miniSEED, SAC and StationXML through ObsPy, with traces put on one clock and matched to their stations."""

import fnmatch
import functools
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sagedoa._checks import InputError, positive
from sagedoa._types import Samples
from sagedoa.geometry.array import Array, array_at, subarray, traits_of
from sagedoa.io.arrays.stations import import_obspy, sensors_of
from sagedoa.io.files import MAX_LOADED_BYTES, reading
from sagedoa.io.recordings.source import Segment, Source
from sagedoa.results.result import Note
from sagedoa.tables.sites import geographic_sites, is_reversed

_SUFFIXES = {".sac": "SAC"} | dict.fromkeys((".mseed", ".miniseed", ".msd", ".ms"), "MSEED")
_MOST_BYTES = MAX_LOADED_BYTES // 4  # since they grow as they are unpacked
_IN_AIR = ("", "F", "O", "I")  # SEED's last letters for infrasound, and for barometers outside and inside
_TAPS = 16  # to each side, of the filter that delays by a fraction of a sample
_SAME_INSTANT = 1e-3  # samples


def seismic_format(path: Path) -> str | None:
    """ObsPy's name for the file's format, or None.

    By its suffix; or miniSEED by its first bytes, since archives name their files by the day.
    """
    if path.suffix.lower() in _SUFFIXES or not re.fullmatch(r"(\.\d+)?", path.suffix) or not path.is_file():
        return _SUFFIXES.get(path.suffix.lower())
    with reading(path, "a recording"), path.open("rb") as handle:
        return "MSEED" if re.match(rb"\d{6}[DRQM][ \0]", handle.read(8)) else None


def is_stream(value: object) -> bool:
    return type(value).__module__.startswith("obspy.") and hasattr(value, "traces")


def read_traces(paths: list[Path]) -> tuple[Any, list[Note]]:
    """An ObsPy stream of the files' traces, and notes on any damage."""
    obspy = import_obspy()
    notes = []
    stream = obspy.Stream()
    if (size := sum(path.stat().st_size for path in paths)) > _MOST_BYTES:
        raise InputError(
            f"the seismic files take {size >> 20:,} MiB, over the limit of {_MOST_BYTES >> 20} MiB; cut them shorter"
        )
    for path in paths:
        with reading(path, "seismic data"), path.open("rb") as handle, warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            stream += obspy.read(handle, seismic_format(path))
        if any(re.search("skip|end of file|not be read|integrity", str(one.message), re.IGNORECASE) for one in said):
            notes.append(Note("cut_off", f"{path} is damaged or cut off in places; what could be read was."))
    return stream, notes


def open_traces(
    stream: Any, array: Array | None, pattern: str | None, notes: list[Note]
) -> tuple[Source, Array | None]:
    """The channels, in the array's order; and the array, without the stations that have no data."""
    sensors = _one_channel_each([trace for trace in stream if len(trace)], pattern, notes)
    turned = {code for code, traces in sensors.items() if _is_reversed_in_sac(traces[0].stats)}
    if array is None:
        array = _array_in_headers(sensors)
    else:
        sensors, array = _matched(sensors, array, turned, notes)
    rate = _common_rate(sensors)
    with reading(Path("the traces"), "seismic data"):
        segments = _common_stretches([_upright(traces, code in turned) for code, traces in sensors.items()], rate)
    if not segments:
        raise InputError(f"there is no time at which all of {', '.join(sensors)[:300]} have data")
    notes += _notes_on_time(sensors, rate, has_gaps=len(segments) > 1)
    if reversed_ones := ", ".join(code for code in sensors if code in turned)[:300]:
        text = f"The metadata says that {reversed_ones} point the opposite way, so their signs were changed."
        notes.append(Note("polarity", text, warning=False))
    is_in_air = all(_is_in_air(traces[0].stats.channel) for traces in sensors.values())
    source = Source(len(sensors), segments, False, rate, is_sound=True, needs_speed=not is_in_air, notes=notes)
    source.start = min(_span(traces)[0] for traces in sensors.values())
    return source, array


def _array_in_headers(sensors: dict[str, list[Any]]) -> Array | None:
    places = [_place(traces[0].stats) for traces in sensors.values()]
    if len(places) < 2 or not all(places):
        return None
    return array_at(geographic_sites(np.array(places), [(code, None, None) for code in sensors]))


def _common_rate(sensors: dict[str, list[Any]]) -> float:
    rates = {trace.stats.sampling_rate: code for code, traces in sensors.items() for trace in traces}
    rate = positive("the sample rate", min(rates))
    if max(rates) > rate * (1 + 1e-7):
        listing = ", ".join(f"{code} at {value:.8g} Hz" for value, code in rates.items())
        raise InputError(f"the sample rates differ ({listing[:300]}); resample them to one, as Stream.resample does")
    return rate


def _span(traces: list[Any]) -> tuple[float, float]:
    """Their first and last moments, in seconds since 1970."""
    return min(one.stats.starttime.timestamp for one in traces), max(one.stats.endtime.timestamp for one in traces)


def _notes_on_time(sensors: dict[str, list[Any]], rate: float, has_gaps: bool) -> Iterator[Note]:
    if has_gaps:
        broken = [code for code, traces in sensors.items() if len(traces) > 1 or np.ma.is_masked(traces[0].data)]
        yield Note(
            "gaps", f"There are gaps in {', '.join(broken)[:300]}; only the times that all channels hold were used."
        )
    if np.ptp(list(map(_span, sensors.values())), axis=0).max() * rate > 1.5:
        text = "The traces were cut to the time that they share. Times count from the earliest one's start."
        yield Note("unequal_lengths", text, warning=False)


def _is_in_air(channel: str) -> bool:
    return channel[1:2] == "D" and channel[2:] in _IN_AIR


def _is_reversed_in_sac(stats: Any) -> bool:
    """SAC counts its angle from up, and leaves it unset if it is unknown."""
    header = stats.get("sac", {})
    return is_reversed(stats.channel, header.get("cmpaz"), header["cmpinc"] - 90 if "cmpinc" in header else None)


def _upright(traces: list[Any], is_turned: bool) -> Any:
    stream = import_obspy().Stream(traces).copy().split().merge(-1)
    for trace in stream if is_turned else ():
        trace.data = -trace.data.astype(float)
    return stream


def _one_channel_each(traces: list[Any], pattern: str | None, notes: list[Note]) -> dict[str, list[Any]]:
    """By sensor. Of several components, the vertical is taken."""
    held = ", ".join(sorted({trace.stats.channel for trace in traces}))[:300]
    traces = [trace for trace in traces if pattern is None or _is_named(trace, pattern)]
    if not traces:
        raise InputError(
            "the data holds no samples" if pattern is None else f"no channel is {pattern!r}; there are {held}"
        )
    vertical = [trace for trace in traces if trace.stats.channel.endswith("Z")]
    if 0 < len(vertical) < len(traces):
        text = f"Of the channels {held}, the vertical ones were taken; --variable picks others."
        notes.append(Note("variable", text, warning=False))
    sensors: dict[str, list[Any]] = {}
    for trace in vertical or traces:
        sensors.setdefault(trace.id.rpartition(".")[0], []).append(trace)
    if _are_mixed(sensors):
        raise InputError(f"the data has several components or bands ({held}); choose one with --variable, as in BHZ")
    return sensors


def _is_named(trace: Any, pattern: str) -> bool:
    return fnmatch.fnmatchcase(trace.stats.channel, pattern) or fnmatch.fnmatchcase(trace.id, pattern)


def _are_mixed(sensors: dict[str, list[Any]]) -> bool:
    components = {trace.stats.channel[2:] for traces in sensors.values() for trace in traces}
    return len(components & set("NE12")) > 1 or any(len({one.id for one in traces}) > 1 for traces in sensors.values())


def _matched(
    sensors: dict[str, list[Any]], array: Array, turned: set[str], notes: list[Note]
) -> tuple[dict[str, list[Any]], Array]:
    """The sensors that the array holds, in its order; and its part that they are."""
    rows = _rows_of(sensors, array, turned, notes)
    if not rows and not any("." in name for name, _, _ in traits_of(array).stations or ()):
        text = f"The positions name none of the stations, and were taken in the order {', '.join(sensors)[:300]}."
        notes.append(Note("assumed_layout", text))
        return sensors, array
    missing = ", ".join(code for code in sensors if code not in rows.values())[:300]
    if len(rows) < min(3, max(len(sensors), 2)):
        raise InputError(f"the positions do not include {missing or 'a second station'} at the time of the data")
    if missing:
        notes.append(Note("skipped", f"{missing} were left out: the positions do not include them at that time."))
    used = array if len(rows) == len(array) else subarray(array, sorted(rows))
    return {rows[n]: sensors[rows[n]] for n in sorted(rows)}, used


def _rows_of(sensors: dict[str, list[Any]], array: Array, turned: set[str], notes: list[Note]) -> dict[int, str]:
    """The code at each row of the array. Where that knows a channel's polarity, it overrules `turned`."""
    rows: dict[int, str] = {}
    for code, traces in sensors.items():
        fitting, later = (sensors_of(array, code, traces[0].stats.channel, moment) for moment in _span(traces))
        if len(fitting) > 1 or fitting.keys() & rows.keys():
            raise InputError(
                f"the positions do not give {code} one place of its own; keep one, or pick with --variable"
            )
        for n, epoch in fitting.items():
            rows[n] = code
            if epoch.channel:
                (turned.add if epoch.is_reversed else turned.discard)(code)
            if later and (n not in later or later[n].is_reversed != epoch.is_reversed):
                text = f"{code} was moved or turned during the data, and its first place was used; cut the data there."
                notes.append(Note("assumed_layout", text))
    return rows


def _place(stats: Any) -> tuple[float, float, float] | None:
    """From a SAC header, or as ObsPy's array tools keep it, with the height in kilometres."""
    header = stats.get("sac", {})
    known = stats.get("coordinates", {})
    if "stla" in header and "stlo" in header:
        return float(header["stla"]), float(header["stlo"]), float(header.get("stel", 0.0))
    if "latitude" in known and "longitude" in known:
        return known["latitude"], known["longitude"], 1000 * known.get("elevation", 0.0)
    return None


def _common_stretches(sensors: list[Any], rate: float) -> list[Segment]:
    """The times that every sensor holds, on a clock that starts with the earliest trace."""
    origin = min(trace.stats.starttime for traces in sensors for trace in traces)
    shared: list[tuple[float, float, list[tuple[Samples, float]]]] = [(0, math.inf, [])]
    for traces in sensors:
        spans = []
        reached = -math.inf
        for trace in sorted(traces, key=lambda trace: trace.stats.starttime):
            start = (trace.stats.starttime - origin) * rate
            first = math.ceil(start - _SAME_INSTANT)
            end = math.floor(start + _SAME_INSTANT) + len(trace)
            spans.append((max(first, reached), end, (trace.data, start)))
            reached = max(reached, end)
        shared = [
            (max(low, first), min(high, end), [*parts, part])
            for low, high, parts in shared
            for first, end, part in spans
            if max(low, first) < min(high, end)
        ]
    return [
        Segment(int(low), int(high - low), None, functools.partial(_fetch, parts, int(low)))
        for low, high, parts in shared
    ]


def _fetch(parts: list[tuple[Samples, float]], first: int, offset: int, count: int) -> Samples:
    rows = np.empty((len(parts), count))
    for row, (data, start) in zip(rows, parts, strict=True):
        nearest = round(first + offset - start)
        fraction = first + offset - start - nearest
        places = np.arange(-_TAPS, _TAPS + 1)
        if abs(fraction) <= _SAME_INSTANT:
            row[:] = data[nearest : nearest + count]
        else:  # a windowed sinc
            taps = np.sinc(places - fraction) * np.cos(np.pi * (places - fraction) / (2 * _TAPS + 2)) ** 2
            around = data.take(np.arange(nearest - _TAPS, nearest + count + _TAPS), mode="clip")
            row[:] = np.correlate(around.astype(float), taps / taps.sum())
    return rows
