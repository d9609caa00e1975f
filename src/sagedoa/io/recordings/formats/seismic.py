"""miniSEED, SAC and StationXML through ObsPy, with traces put on one clock and matched to their stations."""

import fnmatch
import functools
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
from sagedoa.io.recordings.formats.traces import Trace, segments_of
from sagedoa.io.recordings.source import Source, each_readable
from sagedoa.results.result import Note
from sagedoa.tables.sites import geographic_sites, is_reversed

_SUFFIXES = {".sac": "SAC"} | dict.fromkeys((".mseed", ".miniseed", ".msd", ".ms"), "MSEED")
_MOST_BYTES = MAX_LOADED_BYTES // 4  # since they grow as they are unpacked
_IN_AIR = ("", "F", "O", "I")  # SEED's last letters for infrasound, and for barometers outside and inside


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


def traces_of(stream: Any) -> list[Trace]:
    """Those of an ObsPy stream, cut where they are masked."""
    unmasked = import_obspy().Stream(list(stream)).copy().split()
    return [Trace(one.id, one.stats, functools.partial(np.asarray, one.data)) for one in unmasked if len(one)]


def read_traces(paths: list[Path]) -> tuple[list[Trace], list[Note]]:
    """The files' traces, whose samples are read again when they are needed; and notes on any damage."""
    import_obspy()
    read = functools.lru_cache(1)(_read_file)

    def samples(path: Path, number: int) -> Samples:
        return np.asarray(read(path)[0][number].data)

    opened, notes = each_readable(paths, lambda path: ([(one.id, one.stats) for one in read(path)[0]], read(path)[1]))
    traces = []
    for path, (headers, is_damaged) in opened.items():
        traces += [Trace(*header, functools.partial(samples, path, k), str(path)) for k, header in enumerate(headers)]
        if is_damaged:
            notes.append(Note("cut_off", f"{path} is damaged or cut off in places; what could be read was."))
    return traces, notes


def _read_file(path: Path) -> tuple[list[Any], bool]:
    """Its traces that hold samples, and whether it is damaged."""
    if (size := path.stat().st_size) > _MOST_BYTES:
        raise InputError(f"{path} takes {size >> 20:,} MiB, over the limit of {_MOST_BYTES >> 20} MiB; cut it shorter")
    with reading(path, "seismic data"), path.open("rb") as handle, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        stream = import_obspy().read(handle, seismic_format(path))
    is_damaged = any(re.search("(?i)skip|end of file|not be read|integrity", str(one.message)) for one in said)
    return [trace for trace in stream if len(trace)], is_damaged


def open_traces(
    traces: list[Trace], array: Array | None, pattern: str | None, notes: list[Note]
) -> tuple[Source, Array | None]:
    """The channels, in the array's order; and the array, without the stations that have no data."""
    sensors = _one_channel_each(traces, pattern, notes)
    turned = {code for code, traces in sensors.items() if _is_reversed_in_sac(traces[0].stats)}
    if array is None:
        array = _array_in_headers(sensors)
    else:
        sensors, array = _matched(sensors, array, turned, notes)
    rate = _common_rate(sensors)
    with reading(Path("the traces"), "seismic data"):
        segments = segments_of(list(sensors.values()), [-1 if code in turned else 1 for code in sensors], rate)
    if not segments or set.intersection(*(set(segment.absent) for segment in segments)):
        raise InputError(f"there is no time at which all of {', '.join(sensors)[:300]} have data")
    notes += _notes_on_time(sensors, rate)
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
    rates = {one.stats.sampling_rate: f"{one.origin} {code}".strip() for code, own in sensors.items() for one in own}
    rate = positive("the sample rate", min(rates))
    if max(rates) > rate * (1 + 1e-7):
        listing = ", ".join(f"{code} at {value:.8g} Hz" for value, code in rates.items())
        raise InputError(f"the sample rates differ ({listing[:300]}); resample them to one, as Stream.resample does")
    return rate


def _span(traces: list[Any]) -> tuple[float, float]:
    """Their first and last moments, in seconds since 1970."""
    return min(one.stats.starttime.timestamp for one in traces), max(one.stats.endtime.timestamp for one in traces)


def _notes_on_time(sensors: dict[str, list[Any]], rate: float) -> Iterator[Note]:
    if broken := [code for code, traces in sensors.items() if _has_gaps(traces, rate)]:
        yield Note(
            "gaps",
            f"There are gaps in {', '.join(broken)[:300]}. Tracks and scans leave a station out while it has no data; "
            "one estimate leaves out either those times or those stations.",
        )
    if np.ptp(list(map(_span, sensors.values())), axis=0).max() * rate > 1.5:
        text = "The traces begin or end at different times. Times count from the earliest one's start."
        yield Note("unequal_lengths", text, warning=False)


def _has_gaps(traces: list[Any], rate: float) -> bool:
    starts, ends = np.array(sorted(_span([trace]) for trace in traces)).T
    return bool(((starts[1:] - np.maximum.accumulate(ends)[:-1]) * rate > 1.5).any())


def _is_in_air(channel: str) -> bool:
    return channel[1:2] == "D" and channel[2:] in _IN_AIR


def _is_reversed_in_sac(stats: Any) -> bool:
    """SAC counts its angle from up, and leaves it unset if it is unknown."""
    header = stats.get("sac", {})
    return is_reversed(stats.channel, header.get("cmpaz"), header["cmpinc"] - 90 if "cmpinc" in header else None)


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
