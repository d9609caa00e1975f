"""`sagedoa info`."""

from typing import Any

import sagedoa as sd
from sagedoa.cli import output
from sagedoa.cli.inputs import Json, Reading
from sagedoa.geometry.array import traits_of
from sagedoa.io.recordings.recording import utc_of, with_progress
from sagedoa.results.tables import decibels


def info(inputs: Reading, json: Json = False) -> None:
    """Say what a recording holds, and give each channel's level and faults. Of a stream, only the start is read."""
    opened = inputs.recording()
    with with_progress(opened) as recording:
        channels = recording.survey()
    facts = _facts(opened)
    if json:
        output.print_json(facts | {"levels": [one._asdict() for one in channels], "notes": opened.notes})
        return
    for name, text in _described(facts, opened.array).items():
        output.print_text(f"{name + ':':13}{text}")
    print()
    rows = [
        [str(n), *(decibels(value, 20) for value in (one.rms, one.peak, one.offset)), ", ".join(one.faults) or "none"]
        for n, one in enumerate(channels)
    ]
    output.print_table(["Channel", "RMS (dB)", "Peak (dB)", "Offset (dB)", "Faults"], rows)
    output.print_notes(opened.notes)


def _facts(recording: sd.Recording) -> dict[str, Any]:
    return {
        "channels": recording.channels,
        "length": recording.length,
        "complex": recording._source.is_complex,
        "problems": recording._source.problems,
        "sample_rate": recording.sample_rate,
        "frequency": recording.frequency,
        "utc": utc_of(recording, 0.0).get("utc"),
    }


def _described(facts: dict[str, Any], array: sd.Array | None) -> dict[str, str]:
    length = facts["length"]
    rate = facts["sample_rate"]
    samples = "a stream" if length is None else f"{length:,}" + (f" ({length / rate:.6g} s)" if rate else "")
    lines = {"Channels": f"{facts['channels']}, {'complex' if facts['complex'] else 'real'}", "Samples": samples}
    if facts["problems"]:
        lines["Batch"] = f"{facts['problems']:,} problems"
    lines["Sample rate"] = f"{rate:,.10g} Hz" if rate else "not stated"
    if facts["complex"]:
        lines["Carrier"] = f"{facts['frequency'] / 1e6:,.10g} MHz" if facts["frequency"] else "not stated"
    if facts["utc"]:
        lines["Start"] = facts["utc"]
    lines["Array"] = "not stated" if array is None else repr(array).strip("<>").removeprefix("Array of ")
    if array is not None and (stations := traits_of(array).stations):
        lines["Stations"] = ", ".join(code for code, _, _ in stations)
    return lines
