"""WAV, FLAC and the other formats of libsndfile."""

import re
from pathlib import Path

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Samples
from sagedoa.io.files import reading
from sagedoa.io.source import Segment, Source, no_samples
from sagedoa.verdict.result import Note


def open_sound(path: Path) -> Source:
    import soundfile

    with reading(path, "sound"):
        info = soundfile.info(path)
    if info.frames <= 0:
        raise no_samples(path)

    def fetch(offset: int, count: int) -> Samples:
        with reading(path, "sound"):
            values = soundfile.read(path, count, offset, dtype="float32", always_2d=True)[0]
        if len(values) < count:
            raise InputError(
                f"{path} is cut off after {(offset + len(values)) / info.samplerate:.2f} s; take a time range"
            )
        return np.asarray(values.T)

    notes = []
    if re.search(r"^data : \d+ \(should be", info.extra_info, re.MULTILINE):
        notes.append(Note("cut_off", f"{path} is shorter than its header says; what it holds was read."))
    segment = Segment(0, info.frames, None, fetch)
    return Source(info.channels, [segment], False, float(info.samplerate), is_sound=True, notes=notes)
