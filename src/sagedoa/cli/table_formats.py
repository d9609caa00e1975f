"""The format that the name given to `--out` asks for."""

from collections.abc import Collection
from pathlib import Path

from sagedoa._checks import InputError
from sagedoa.io.recordings.formats import raw, sound

ANNOTATIONS = ("rttm", "raven")
_WRITTEN = {".json": "json", ".jsonl": "json", ".ndjson": "json", ".rttm": "rttm", ".selections.txt": "raven"}
_NOT_WRITTEN = sound.SUFFIXES | {
    f".{suffix}"
    for kind in (
        "mp3 ogg opus m4a mp4 iqf sigmf sigmf-data sigmf-meta sigmf-collection mseed miniseed sac sofa",
        "npy npz mat h5 hdf5 nc parquet feather arrow pkl pickle sqlite db xls xlsx ods tsv",
        "kml kmz gpx geojson gpkg shp nmea textgrid eaf srt vtt",
        "xml html htm yaml yml toml doc docx pdf png jpg jpeg svg gif tif tiff zip gz bz2 xz zst tar",
    )
    for suffix in kind.split()
}


def format_of(out: Path | None, is_json: bool, others: Collection[str] = ()) -> str:
    """Either "csv", "json", or one of the `others` that the command writes. A name that says nothing gets CSV."""
    name = "" if out is None else out.name.lower()
    suffix = Path(name).suffix
    named = next((kind for ending, kind in _WRITTEN.items() if name.endswith(ending)), None)
    is_foreign = suffix in _NOT_WRITTEN or raw.sample_type_named(suffix[1:]) is not None
    if is_foreign or named not in (None, "json", *others):
        endings = ", ".join([".csv", *(ending for ending, kind in _WRITTEN.items() if kind in others)])
        raise InputError(f"{out} names a format that this command does not write; end it in {endings} or .json")
    if is_json and named in ANNOTATIONS:
        raise InputError(f"--json does not apply to {out}, whose name gives its format; leave it out")
    return named or ("json" if is_json else "csv")
