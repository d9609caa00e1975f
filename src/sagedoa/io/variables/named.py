"""The named arrays of a NumPy, MATLAB or Octave file."""

from pathlib import Path

from sagedoa.io.files import read_text
from sagedoa.io.variables import matlab, numpy_files
from sagedoa.io.variables.stored import Stored

_NUMPY = {".npy": numpy_files.open_npy, ".npz": numpy_files.open_npz}
_TEXT = {".csv", ".tsv", ".txt", ".mat"}  # the last unless it is binary


def variables_in(file: Path) -> dict[str, Stored] | None:
    """None for a file of any other kind."""
    suffix = file.suffix.lower()
    if suffix in _NUMPY:
        return _NUMPY[suffix](file)
    if suffix == ".mat" and matlab.is_binary(file):
        return matlab.open_mat(file)
    if suffix in _TEXT and file.is_file() and matlab.is_octave(text := read_text(file)):
        return matlab.open_octave(file, text)
    return None
