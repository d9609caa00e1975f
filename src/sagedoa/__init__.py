"""Maximum-likelihood direction finding for any sensor array."""

import importlib
from types import ModuleType

from sagedoa._checks import InputError
from sagedoa.calibration.calibrate import calibrate
from sagedoa.diagnostics.crb import Bound, crb
from sagedoa.diagnostics.result import History, Note, Result
from sagedoa.geometry.angles import broadside_angle, compass_bearing, unit_vector
from sagedoa.geometry.array import Array
from sagedoa.io.array_file import read_array, write_array
from sagedoa.io.read import read
from sagedoa.io.recording import Recording
from sagedoa.io.study_table import StudyResult
from sagedoa.narrowband.estimate import estimate
from sagedoa.paper.start import Start
from sagedoa.samples.problems import Covariance
from sagedoa.scanning.scan import FoundSignal, scan
from sagedoa.studies.design import Method, Scene
from sagedoa.studies.run import study
from sagedoa.studies.simulation import simulate
from sagedoa.tracking.track import TrackedBlock, track
from sagedoa.wideband.estimate import estimate_wideband

__version__ = "0.1.0"

__all__ = [
    "Array",
    "Bound",
    "Covariance",
    "FoundSignal",
    "History",
    "InputError",
    "Method",
    "Note",
    "Recording",
    "Result",
    "Scene",
    "Start",
    "StudyResult",
    "TrackedBlock",
    "broadside_angle",
    "calibrate",
    "compass_bearing",
    "crb",
    "estimate",
    "estimate_wideband",
    "read",
    "read_array",
    "scan",
    "simulate",
    "study",
    "track",
    "unit_vector",
    "write_array",
]


def __getattr__(name: str) -> ModuleType:
    if name == "plot":  # Matplotlib is slow to import
        return importlib.import_module("sagedoa.plot")
    raise AttributeError(f"module 'sagedoa' has no attribute {name!r}")
