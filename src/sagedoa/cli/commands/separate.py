"""`sagedoa separate`."""

import contextlib
import dataclasses
import itertools
import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np

import sagedoa as sd
from sagedoa.cli import output
from sagedoa.cli.commands.estimate import fit
from sagedoa.cli.inputs import Inputs, Search, refuse, text_option
from sagedoa.io.files import make_folder
from sagedoa.io.recordings.recording import with_progress
from sagedoa.io.recordings.signal_files import captures_of, sigmf_files, sound_file
from sagedoa.results.tables import printable
from sagedoa.separating.separate import separated


def separate(
    inputs: Inputs,
    options: Search,
    out: Annotated[Path, text_option("FOLDER", "For a WAV file or a SigMF recording of each source.")],
) -> None:
    """Find the sources in a recording, and write each one's own signal, named by its direction."""
    refuse("separated signals", station=options.station)
    recording, array = inputs.open()
    if recording.length is None:
        raise sd.InputError("separating reads the samples twice, which a stream does not allow; save it to a file")
    heading = options.heading_of(array)
    folder = make_folder(out)
    inputs.output(folder / "source")
    result = output.with_heading(fit(inputs, options, recording, array, {})[0], heading)
    carrier = inputs.carrier(recording)
    energy = np.zeros(result.count)
    with contextlib.ExitStack() as stack:
        blocks = separated(stack.enter_context(with_progress(recording)), array, result, None, carrier)
        first = next(blocks)
        suffix = ".sigmf-data" if first.dtype.kind == "c" else ".wav"
        paths = [inputs.output(folder / (_name(result, m) + suffix)) for m in range(result.count)]
        writers = [stack.enter_context(_file(path, recording, carrier["frequency"])) for path in paths]
        for block in itertools.chain([first], blocks):
            energy += np.sum(np.abs(block) ** 2, axis=1, dtype=float)
            for write, signal in zip(writers, block, strict=True):
                write(signal)
    if stale := sorted(file.name for file in folder.iterdir() if _is_stale(file, paths)):
        output.say(f"Warning: {', '.join(stale)} in {folder} came from an earlier run, and not from this one.")
    if suffix == ".wav" and recording._source.layout.gaps:
        output.say("Note: a WAV file cannot hold the recording's gaps, so the times after them are early.")
    output.print_result(dataclasses.replace(result, power=energy / recording.length))
    for path in paths:
        print(printable(f"Wrote {path}."))


def _name(result: sd.Result, m: int) -> str:
    kind, angles = ("azimuth", result.azimuth) if result.bearing is None else ("bearing", result.bearing)
    return f"source{m}_{kind}{round(angles[m]) % 360:03d}"


def _is_stale(file: Path, written: list[Path]) -> bool:
    is_ours = re.fullmatch(r"source\d+_(azimuth|bearing)\d{3}\.(wav|sigmf-data)", file.name)
    return bool(is_ours) and file not in written


def _file(path: Path, recording: sd.Recording, frequency: float | None) -> Any:
    if path.suffix == ".wav":
        return sound_file(path, recording.sample_rate or 0.0, recording.length or 0)
    stated = {"core:description": f"{path.stem}, separated by sagedoa"}
    return sigmf_files(path, recording.sample_rate, frequency, stated, captures_of(recording))
