"""Maximum-likelihood direction finding for any sensor array."""

from sagedoa._checks import InputError
from sagedoa.estimation.calibration import calibrate
from sagedoa.estimation.crb import Bound, crb
from sagedoa.estimation.narrowband import estimate
from sagedoa.estimation.problems import Covariance
from sagedoa.estimation.result import History, Note, Result
from sagedoa.estimation.start import Start
from sagedoa.geometry.angles import broadside_angle, compass_bearing, unit_vector
from sagedoa.geometry.array import Array
from sagedoa.io.read import read
from sagedoa.io.recording import Recording

__version__ = "0.1.0"

__all__ = [
    "Array",
    "Bound",
    "Covariance",
    "History",
    "InputError",
    "Note",
    "Recording",
    "Result",
    "Start",
    "broadside_angle",
    "calibrate",
    "compass_bearing",
    "crb",
    "estimate",
    "read",
    "unit_vector",
]
