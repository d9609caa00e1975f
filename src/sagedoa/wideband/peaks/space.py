"""The region that a wideband search covers."""

from typing import NamedTuple

import numpy as np

from sagedoa._types import Floats
from sagedoa.geometry.array import Array, noise_profile, response_of
from sagedoa.geometry.frame import Frame
from sagedoa.geometry.region import Region
from sagedoa.geometry.response import Response
from sagedoa.geometry.sampling import Sampling
from sagedoa.geometry.sphere import Bounds
from sagedoa.wideband.peaks.finder import PeakFinder
from sagedoa.wideband.spectra.speed import UnknownSpeed

MOST_COUNTED = 8  # sources
MOST_POINTS = 5000  # of a grid; beyond it, the search from coarse to fine is quicker
OFF_THE_MIRROR = 0.03  # radians, where bars are worked out; on it, no delay changes with the angle from it


class Space(NamedTuple):
    """The search region at the highest frequency."""

    array: Array
    top: float  # that frequency
    wavelength: float  # at it
    region: Region
    positions: Floats  # (3, N), in those wavelengths and in the region's frame
    sampling: Sampling
    bounds: Bounds
    frame: Frame
    unknown_speed: UnknownSpeed | None  # in which case the array has been flattened
    heights: Floats  # (N,), that its sensors had, in wavelengths
    finder: PeakFinder | None  # unless the response is measured or coupled, and so has no delays to look up

    @property
    def has_plane_waves(self) -> bool:
        return self.finder is not None and not self.frame.size

    @property
    def weights(self) -> Floats:
        """(N,), which make the channels' noise equal if a calibration knows it."""
        profile = noise_profile(self.array)
        return np.ones(len(self.array)) if profile is None else profile**-0.5

    def response_at(self, frequencies: Floats) -> Response:
        """With a surface for each frequency, if the array is a table of impulse responses."""
        region = self.region
        is_near = self.frame.size > 0
        return response_of(
            self.array, self.wavelength, region.axes, region.angles, is_near, tuple(frequencies.tolist())
        )
