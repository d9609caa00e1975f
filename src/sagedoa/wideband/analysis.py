"""A recording that has been opened, and its spectra and search region in any band."""

import functools
import itertools
from typing import Any

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Samples
from sagedoa.geometry.array import Array
from sagedoa.geometry.region import Limit, Sector, limit, span
from sagedoa.search.layout import survey
from sagedoa.wideband.band import Band, Bands, check_band, default_bands
from sagedoa.wideband.model import Space
from sagedoa.wideband.setting import Setting, open_samples
from sagedoa.wideband.spectra import Spectra, short_time_spectra, taper, without_trend

_HEAD_VALUES = 1 << 23
_MOST_SCAN_WORK = 3e11  # multiplications: about a minute


class Analysis:
    """The head of a recording is held, and can be analysed in several bands. The rest can be read only once."""

    def __init__(self, samples: Any, array: Array, setting: Setting) -> None:
        self.array, self.setting = array, setting
        self._rest, self.signal, self._length = open_samples(samples, array, setting)
        self.head: list[Samples] = []
        values = 0
        while values < _HEAD_VALUES and (block := next(self._rest, None)) is not None:
            self.head.append(block)
            values += block.size
        self._head_length = values // len(array)
        self.is_all_held = values < _HEAD_VALUES

    def bands(self) -> Bands:
        if self.setting.band is not None:
            return Bands(check_band(self.setting.band, self.signal))
        return default_bands(self.head, self.array, self.signal, self._head_length)

    def spectra(self, band: Band, *, whole: bool) -> Spectra:
        """Of the whole recording, or of its head."""
        blocks, length = iter(self.head), self._head_length if self.is_all_held or not whole else self._length
        if whole:
            blocks = itertools.chain(blocks, self._rest)
        window = taper(band, self.array, self.signal, length)
        if len(window) == length:
            blocks = iter(without_trend(blocks))
        return short_time_spectra(blocks, self.array, self.signal, band, window)


def space_for(array: Array, speed: float, top: float, setting: Setting) -> Space:
    limits = limit("azimuth", setting.azimuth), limit("elevation", setting.elevation)
    return _space(array, speed, top, limits, span("distance", setting.distance, "metres"))


def analyse(samples: Any, array: Array, setting: Setting) -> tuple[Space, Spectra]:
    """In the band that was given, or else in the one that holds the sound."""
    analysis = Analysis(samples, array, setting)
    bands = analysis.bands()
    band = bands.evident or bands.first
    return space_for(array, analysis.signal.speed, band[1], setting), analysis.spectra(band, whole=True)


@functools.lru_cache(maxsize=4)
def _space(array: Array, speed: float, top: float, limits: tuple[Limit, Limit], distance: Sector | None) -> Space:
    region, response, sampling, bounds, frame = survey(array, speed / top, *limits, 1.0, distance)
    positions = response.untuned
    if len(sampling.directions) * len(array) * (1 << 16) > _MOST_SCAN_WORK:
        raise InputError(
            f"at {top:g} Hz the array is {np.ptp(positions, axis=1).max():,.0f} wavelengths across, which is too fine "
            "to search; check that positions are in metres and the speed is right, or lower the band"
        )
    return Space(array, top, speed / top, region, positions, sampling, bounds, frame)
