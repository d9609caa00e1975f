"""Writes one signal a block at a time: sound as WAV, and complex baseband as SigMF."""

import contextlib
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Samples
from sagedoa.io.files import replacing
from sagedoa.io.recordings.recording import Recording, utc_of

Write = Callable[[Samples], object]
_LARGEST_WAV = 1 << 30  # samples, in 4 GiB


@contextlib.contextmanager
def sound_file(path: Path, sample_rate: float, length: int) -> Iterator[Write]:
    """A function that appends samples to a WAV file, in floating point so that nothing clips."""
    import soundfile

    if sample_rate % 1:
        raise InputError(f"a WAV file needs a whole number of samples a second, not {sample_rate:g}; use sd.separate")
    kind = "WAV" if length < _LARGEST_WAV - 100 else "RF64"
    try:
        with (
            replacing(path) as partial,
            soundfile.SoundFile(partial, "w", int(sample_rate), 1, "FLOAT", format=kind) as file,
        ):
            yield file.write
    except soundfile.SoundFileError as error:
        raise InputError(f"cannot write {path}: {error}") from None


@contextlib.contextmanager
def sigmf_files(
    path: Path,
    sample_rate: float | None,
    frequency: float | None,
    stated: dict[str, Any],
    captures: Sequence[dict[str, Any]] = ({"core:sample_start": 0},),
) -> Iterator[Write]:
    """A function that appends samples to the SigMF data at `path`. `stated` has further global fields.

    The metadata appears after the data, so that it never describes half a file.
    """
    with replacing(path) as partial, partial.open("wb") as handle:
        yield lambda signal: handle.write(np.asarray(signal, "<c8").tobytes())
    fields = {"core:datatype": "cf32_le", "core:version": "1.2.0", **stated}
    metadata = {
        "global": fields | ({} if sample_rate is None else {"core:sample_rate": sample_rate}),
        "captures": [one | ({} if frequency is None else {"core:frequency": frequency}) for one in captures],
        "annotations": [],
    }
    with replacing(path.with_suffix(".sigmf-meta")) as partial:
        partial.write_text(json.dumps(metadata, indent=2) + "\n")


def captures_of(recording: Recording) -> list[dict[str, Any]]:
    """SigMF's captures for a signal that keeps this recording's times and pauses."""
    captures = []
    for start in (0, *recording._source.layout.gaps):
        position = recording._position(start)
        utc = utc_of(recording, recording.sample_rate and position / recording.sample_rate)
        capture = {"core:sample_start": start, "core:global_index": position}
        captures.append(capture | ({"core:datetime": utc["utc"]} if utc else {}))
    return captures
