"""A recording that has been opened, and its spectra and search region in any band."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Samples
from sagedoa.channels.clipping import clipped_channels
from sagedoa.geometry.array import Array, subarray
from sagedoa.geometry.region import Limit, Sector, limit, span
from sagedoa.search.layout import survey
from sagedoa.wideband.band import Band, Bands, check_band, default_bands
from sagedoa.wideband.model import Space
from sagedoa.wideband.setting import Setting, open_samples
from sagedoa.wideband.spectra import Spectra, short_time_spectra, taper, without_trend
from sagedoa.wideband.speed import UnknownSpeed, flattened

_HEAD_VALUES = 1 << 23
_MOST_SCAN_WORK = 3e11  # multiplications: about a minute


class Analysis:
    """The head of a recording is held, and can be analysed in several bands. The rest can be read only once."""

    def __init__(self, samples: Any, array: Array, setting: Setting) -> None:
        self.array, self.setting = array, setting
        blocks, self.signal, self._length = open_samples(samples, array, setting)
        self.clipped: set[int] = set()  # this and the next are of all that has been read
        self.is_constant = np.ones(len(array), np.bool_)
        self._rest = self._watched(blocks)
        self.head: list[Samples] = []
        values = 0
        while values < _HEAD_VALUES and (block := next(self._rest, None)) is not None:
            self.head.append(block)
            values += block.size
        self._head_length = values // len(array)
        self.is_all_held = values < _HEAD_VALUES

    def _watched(self, blocks: Iterator[Samples]) -> Iterator[Samples]:
        for block in blocks:
            first = (self.head[0] if self.head else block)[:, :1]
            if self.is_constant.any():
                self.is_constant &= (block == first).all(axis=1)
            self.clipped |= clipped_channels(block)
            yield block

    @property
    def first_values(self) -> Samples:
        return self.head[0][:, 0]

    def space(self, top: float, channels: tuple[int, ...] | None = None) -> Space:
        """The search region at the highest frequency, for all of the channels or for some."""
        setting, array = self.setting, self.array
        if channels is not None and len(channels) < len(array):
            array = subarray(array, list(channels))
        limits = limit("azimuth", setting.azimuth), limit("elevation", setting.elevation)
        distance = span("distance", setting.distance, "metres")
        return _space(array, self.signal.speed, top, limits, distance, setting.unknown_speed)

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


def analyse(samples: Any, array: Array, setting: Setting) -> tuple[Space, Spectra]:
    """In the band that was given, or else in the one that holds the sound."""
    analysis = Analysis(samples, array, setting)
    bands = analysis.bands()
    band = bands.evident or bands.first
    return analysis.space(band[1]), analysis.spectra(band, whole=True)


@functools.lru_cache(maxsize=4)
def _space(
    array: Array,
    speed: float,
    top: float,
    limits: tuple[Limit, Limit],
    distance: Sector | None,
    unknown: UnknownSpeed | None,
) -> Space:
    heights = array.positions[:, 2] * top / speed
    array = array if unknown is None else flattened(array)
    region, response, sampling, bounds, frame = survey(array, speed / top, *limits, 1.0, distance)
    positions = response.untuned
    if len(sampling.directions) * len(array) * (1 << 16) > _MOST_SCAN_WORK:
        raise InputError(
            f"at {top:g} Hz the array is {np.ptp(positions, axis=1).max():,.0f} wavelengths across, which is too fine "
            "to search; check that positions are in metres and the speed is right, or lower the band"
        )
    return Space(array, top, speed / top, region, positions, sampling, bounds, frame, unknown, heights)
