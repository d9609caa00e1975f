"""Maximum-likelihood direction finding for any sensor array."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sagedoa import plot as plot
    from sagedoa._checks import InputError
    from sagedoa._precompile import precompile
    from sagedoa.calibration.calibrate import calibrate
    from sagedoa.diagnostics.crb import Bound, crb
    from sagedoa.geometry.angles import broadside_angle, compass_bearing, unit_vector
    from sagedoa.geometry.array import Array
    from sagedoa.geometry.stations import Station
    from sagedoa.io.arrays.array_file import read_array, write_array
    from sagedoa.io.recordings.read import read
    from sagedoa.io.recordings.recording import Recording
    from sagedoa.io.rows.route_files import read_route
    from sagedoa.io.rows.study_table import StudyResult
    from sagedoa.locating.fixes import Fix
    from sagedoa.locating.locate import locate
    from sagedoa.locating.reports import Direction
    from sagedoa.narrowband.estimate import estimate
    from sagedoa.paper.start import Start
    from sagedoa.paths.estimate import estimate_paths
    from sagedoa.results.result import History, Note, Result
    from sagedoa.samples.sources import Covariance
    from sagedoa.scanning.scan import FoundSignal, scan
    from sagedoa.separating.separate import separate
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
    "Direction",
    "Fix",
    "FoundSignal",
    "History",
    "InputError",
    "Method",
    "Note",
    "Recording",
    "Result",
    "Scene",
    "Start",
    "Station",
    "StudyResult",
    "TrackedBlock",
    "broadside_angle",
    "calibrate",
    "compass_bearing",
    "crb",
    "estimate",
    "estimate_paths",
    "estimate_wideband",
    "locate",
    "precompile",
    "read",
    "read_array",
    "read_route",
    "scan",
    "separate",
    "simulate",
    "study",
    "track",
    "unit_vector",
    "write_array",
]

# Each name's module is imported when the name is first used, so that a program pays only for what it needs.
_HOMES = {
    "Array": "geometry.array",
    "Bound": "diagnostics.crb",
    "Covariance": "samples.sources",
    "Direction": "locating.reports",
    "Fix": "locating.fixes",
    "FoundSignal": "scanning.scan",
    "History": "results.result",
    "InputError": "_checks",
    "Method": "studies.design",
    "Note": "results.result",
    "Recording": "io.recordings.recording",
    "Result": "results.result",
    "Scene": "studies.design",
    "Start": "paper.start",
    "Station": "geometry.stations",
    "StudyResult": "io.rows.study_table",
    "TrackedBlock": "tracking.track",
    "broadside_angle": "geometry.angles",
    "calibrate": "calibration.calibrate",
    "compass_bearing": "geometry.angles",
    "crb": "diagnostics.crb",
    "estimate": "narrowband.estimate",
    "estimate_paths": "paths.estimate",
    "estimate_wideband": "wideband.estimate",
    "locate": "locating.locate",
    "precompile": "_precompile",
    "read": "io.recordings.read",
    "read_array": "io.arrays.array_file",
    "read_route": "io.rows.route_files",
    "scan": "scanning.scan",
    "separate": "separating.separate",
    "simulate": "studies.simulation",
    "study": "studies.run",
    "track": "tracking.track",
    "unit_vector": "geometry.angles",
    "write_array": "io.arrays.array_file",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES, "plot"})


if not TYPE_CHECKING:  # so that a type checker still sees a misspelt name

    def __getattr__(name: str) -> Any:
        if name == "plot":
            return importlib.import_module("sagedoa.plot")
        if name not in _HOMES:
            raise AttributeError(f"module 'sagedoa' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"sagedoa.{_HOMES[name]}"), name)
        return globals()[name]
