"""`sagedoa track`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import sagedoa as sd
from sagedoa.cli import output, values
from sagedoa.cli.inputs import Inputs, Plot, Search, given, text_option
from sagedoa.cli.rows import rows_to, say_once
from sagedoa.io.csv_text import csv_line
from sagedoa.io.recording import with_progress
from sagedoa.wideband.band import is_among

_WIDEBAND_SECONDS, _NARROWBAND_SECONDS, _NARROWBAND_SAMPLES = 0.5, 0.1, 1024


def track(
    inputs: Inputs,
    options: Search,
    block: Annotated[
        str | None,
        text_option(
            "SIZE", "Samples, as 4096, or a time, as 0.25s. By default 0.1 s, 0.5 s for wideband, or 1024 samples."
        ),
    ] = None,
    gate: Annotated[float, Option(metavar="DEGREES", help="A larger jump gets a new label.")] = 10.0,
    memory: Annotated[int, Option(metavar="BLOCKS", help="How long a silent source keeps its label.")] = 10,
    json: Annotated[bool, Option("--json", help="Write JSON Lines in place of CSV.")] = False,
    out: Annotated[Path | None, text_option("FILE", "Write the rows here, not to standard output.")] = None,
    plot: Plot = None,
) -> None:
    """Follow sources block by block, and print a row for each as it is found."""
    opened, array = inputs.open()
    if plot is not None:
        output.check_picture(inputs.output(plot))
    output.check_distinct(out, plot)
    wideband, heading = options.is_wideband(opened), options.heading_of(array)
    arguments = options.wideband(inputs, opened) if wideband else inputs.carrier(opened)
    arguments |= options.limits() | options.fitting() | given(noise=options.noise)
    size = _block_size(block, opened.sample_rate, wideband)
    columns = [
        "block",
        "time",
        "label",
        *output.csv_fields(heading is not None),
        "notes",
        "echo_of",
        *output.fitted_fields(arguments),
        *output.position_fields(arguments),
    ]
    drawn, times, said, tracked = [], [], set[str](), None

    with (
        rows_to(None if out is None else inputs.output(out), is_live=opened.length is None) as stream,
        with_progress(opened, wanted=not stream.isatty()) as recording,
    ):
        for tracked in sd.track(recording.blocks(size), array, gate=gate, memory=memory, **arguments):
            time = None if opened.sample_rate is None else opened._position(tracked.number * size) / opened.sample_rate
            if tracked.number == 0 and not json:
                stream.write(csv_line(columns))
            for row in _rows(tracked, time, heading):
                cells = (" ".join(row[name]) if name == "notes" else row[name] for name in columns)
                stream.write(output.to_json(row) + "\n" if json else csv_line(cells))
            stream.flush()
            say_once(tracked.result.notes, f", first in block {tracked.number}", said)
            if plot is not None:
                drawn.append(tracked)
                times.append(time or 0.0)
        if tracked is None:
            raise sd.InputError("the stream ended before any samples came; check the program that feeds it")
    say_once(opened.notes, "", said)
    if plot is not None and is_among(array, arguments.get("distance")):
        sd.plot.save(sd.plot.plan(array, [block.result for block in drawn]), plot)
    elif plot is not None:
        sd.plot.save(sd.plot.bearings(drawn, times=times if opened.sample_rate else None, heading=heading), plot)


def _block_size(text: str | None, rate: float | None, wideband: bool) -> int:
    if text is not None and text.isdecimal():
        return int(text)
    if rate is None:
        if text is not None:
            raise sd.InputError(
                f"--block {text} needs the sample rate; give --sample-rate, or a whole number of samples"
            )
        return _NARROWBAND_SAMPLES
    if text is None:
        return max(_samples(_WIDEBAND_SECONDS if wideband else _NARROWBAND_SECONDS, rate), 1)
    return _samples(values.quantity("--block", text, "seconds"), rate)


def _samples(seconds: float, rate: float) -> int:
    return round(min(seconds * rate, 1e18))  # which keeps an absurd size finite, for `blocks` to refuse


def _rows(tracked: sd.TrackedBlock, time: float | None, heading: float | None) -> Iterator[dict[str, Any]]:
    codes = [note.code for note in tracked.result.notes if note.code != "mirror"]  # that one never changes
    sources = output.describe(output.with_heading(tracked.result, heading))["sources"]
    for label, source in sorted(zip(tracked.labels, sources, strict=True), key=lambda pair: pair[0]):
        echo_of = -1 if source["echo_of"] < 0 else tracked.labels[source["echo_of"]]  # rows go by label
        yield {"block": tracked.number, "time": time, "label": label} | source | {"notes": codes, "echo_of": echo_of}
