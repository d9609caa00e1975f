"""A recording that has been opened, and its spectra and search region in any band."""

import copy
import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sagedoa._checks import InputError
from sagedoa._types import Samples
from sagedoa.channels.clipping import clipped_channels
from sagedoa.geometry.array import Array, subarray, traits_of
from sagedoa.geometry.region import Limit, Sector, limit, span
from sagedoa.search.layout import survey
from sagedoa.wideband.peaks.finder import PeakFinder
from sagedoa.wideband.peaks.space import MOST_POINTS, Space
from sagedoa.wideband.spectra.band import (
    MOST_WAVELENGTHS,
    Band,
    Bands,
    check_band,
    default_bands,
    is_among,
    suited_band,
    survey_frame,
)
from sagedoa.wideband.spectra.opening import Setting, open_samples
from sagedoa.wideband.spectra.speed import UnknownSpeed, flattened
from sagedoa.wideband.spectra.transform import (
    Spectra,
    hann,
    in_single_precision,
    short_time_spectra,
    taper,
    transforms,
    without_trend,
)

_HEAD_VALUES = 1 << 23
_MOST_TABLE_WORK = 3e11  # multiplications, about a minute, for a response that has no delays to look up


class Analysis:
    """The head of a recording is held, and can be analysed in several bands. The rest can be read only once."""

    def __init__(self, samples: Any, array: Array, setting: Setting) -> None:
        self.array = array
        self.setting = setting
        blocks, self.signal, self._length = open_samples(samples, array, setting)
        self.clipped: set[int] = set()  # this and the next are of all that has been read
        self.is_constant = np.ones(len(array), np.bool_)
        self.first_values: Samples = np.zeros(len(array))
        self._transformed: dict[int, list[Samples]] = {}
        self._rest = self._watched(blocks)
        self.head: list[Samples] = []
        values = 0
        while values < _HEAD_VALUES and (block := next(self._rest, None)) is not None:
            self.head.append(block)
            values += block.size
        self._head_length = values // len(array)
        self.is_all_held = values < _HEAD_VALUES

    def _watched(self, blocks: Iterator[Samples]) -> Iterator[Samples]:
        """Blocks without the channels' first values, whose offsets single precision could not carry."""
        for number, block in enumerate(blocks):
            block = np.ascontiguousarray(block)
            if number == 0:
                self.first_values = block[:, 0].astype(np.result_type(block, np.float32))
            self.clipped |= clipped_channels(block)
            block = in_single_precision(block - self.first_values[:, None])
            if self.is_constant.any():
                self.is_constant &= ~block.any(axis=1)
            yield block

    def with_options(self, **options: Any) -> "Analysis":
        """The same recording, searched with other fields of the `Setting`."""
        other = copy.copy(self)
        other.setting = self.setting._replace(**options)
        return other

    def space(self, top: float, channels: tuple[int, ...] | None = None) -> Space:
        """The search region at the highest frequency, for all of the channels or for some."""
        array = self.array
        if channels is not None and len(channels) < len(array):
            array = subarray(array, list(channels))
        return space_for(array, self.signal.speed, top, self.setting)

    def bands(self) -> Bands:
        if self.setting.band is not None:
            return Bands(check_band(self.setting.band, self.signal))
        suited = suited_band(self.array, self.signal)
        length = survey_frame(len(taper(suited, self.array, self.signal, self._head_length)), self._head_length)
        cells = [] if self.signal.is_complex or not length else self._head_cells(length)
        return default_bands(cells, self.array, self.signal, self.is_among)

    @property
    def is_among(self) -> bool:
        return is_among(self.array, span("distance", self.setting.distance, "metres"))

    def _head_cells(self, length: int) -> list[Samples]:
        """Its transforms with a Hann window, kept since the survey's often suit the fit too."""
        if length not in self._transformed:
            self._transformed = {length: list(transforms(self.head, hann(length), self.signal.is_complex))}
        return self._transformed[length]

    def spectra(self, band: Band, *, whole: bool, all_bins: bool = False) -> Spectra:
        """Of the whole recording, or of its head."""
        is_head = self.is_all_held or not whole
        length = self._head_length if is_head else self._length
        window = taper(band, self.array, self.signal, length)
        blocks = self.head if is_head else itertools.chain(self.head, self._rest)
        cells: Iterable[Samples]
        if len(window) == length:
            cells = transforms(without_trend(blocks), window, self.signal.is_complex)
        elif is_head:
            cells = self._head_cells(len(window))
        else:
            cells = transforms(blocks, window, self.signal.is_complex)
        return short_time_spectra(cells, self.array, self.signal, band, window, all_bins)


def analyse(samples: Any, array: Array, setting: Setting) -> tuple[Space, Spectra]:
    """In the band that was given, or else in the one that holds the sound."""
    analysis = Analysis(samples, array, setting)
    bands = analysis.bands()
    band = bands.first[0], (bands.higher or bands.first)[1]
    return analysis.space(band[1]), analysis.spectra(band, whole=True)


def space_for(array: Array, speed: float, top: float, setting: Setting) -> Space:
    """The setting's search region at the frequency `top`."""
    limits = limit("azimuth", setting.azimuth), limit("elevation", setting.elevation)
    distance = span("distance", setting.distance, "metres")
    return _space(array, speed, top, limits, distance, setting.unknown_speed, setting.is_hasty)


@functools.lru_cache(maxsize=128)
def _space(
    array: Array,
    speed: float,
    top: float,
    limits: tuple[Limit, Limit],
    distance: Sector | None,
    unknown: UnknownSpeed | None,
    is_hasty: bool,
) -> Space:
    heights = array.positions[:, 2] * top / speed
    array = array if unknown is None else flattened(array)
    traits = traits_of(array)
    wavelength = speed / top
    has_delays = traits.table is None and traits.coupling is None
    most = MOST_POINTS if has_delays else math.inf
    region, response, sampling, bounds, frame = survey(array, wavelength, *limits, 1.0, distance, most)
    positions = response.untuned
    finder = PeakFinder(positions, frame.size / wavelength, region, bounds, sampling, is_hasty) if has_delays else None
    across = float(np.linalg.norm(np.ptp(positions, axis=1)))
    if across > MOST_WAVELENGTHS:
        raise InputError(
            f"at {top:g} Hz the array is {across:,.0f} wavelengths across, and the correlations between its sensors "
            f"can be held only up to {MOST_WAVELENGTHS:,.0f}; check that positions are in metres and the speed is "
            "right, or lower the band"
        )
    if len(sampling.directions) * len(array) * (1 << 16) > _MOST_TABLE_WORK:
        raise InputError(
            f"at {top:g} Hz this measured or coupled response needs {len(sampling.directions):,} directions, each "
            "tried in every cell, which would take minutes; narrow azimuth and elevation, or lower the band"
        )
    return Space(array, top, wavelength, region, positions, sampling, bounds, frame, unknown, heights, finder)
