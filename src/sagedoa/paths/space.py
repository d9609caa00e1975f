"""Everything about a search for paths that does not depend on the data."""

import functools
import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Samples
from sagedoa.geometry.array import Array, noise_profile, response_of, traits_of
from sagedoa.geometry.region import Limit
from sagedoa.geometry.response import PlaneWave, Response, band_responses
from sagedoa.geometry.sampling import STEPS_PER_TURN
from sagedoa.paths.delays import DelayGrid
from sagedoa.paths.kernels import Band
from sagedoa.search.layout import survey

_SQUINT = 0.3  # radians, rms, by which a part of the band may differ from its middle across the array
_SHORTEST = 2.0  # the length of a path's vector at the least delay
_MOST_SURFACES = 256


class Request(NamedTuple):
    array: Array
    frequencies: bytes
    speed: float
    azimuth: Limit
    elevation: Limit
    delay: tuple[float, float] | None


class Space:
    """Paths' delays are those at the array's centre."""

    def __init__(self, request: Request) -> None:
        self.array = array = request.array
        self.frequencies = frequencies = np.frombuffer(request.frequencies)
        self.speed = request.speed
        self.wavelength = request.speed / frequencies.mean()
        self.region, _, self.sampling, bounds, self.frame = survey(
            array, self.wavelength, request.azimuth, request.elevation, 1.0, None
        )
        self.centre = self.region.axes @ array.positions.mean(axis=0) * (traits_of(array).table is None)
        self.asked_delays = request.delay
        lead = float(np.linalg.norm(self.centre)) / request.speed
        self.grid = DelayGrid(frequencies, request.delay and (request.delay[0] - lead, request.delay[1] + lead))

        # A step in delay turns the phases as far as one in angle does. Without limits, a path may leave the grid.
        low, high = self.grid.limits
        self.is_cyclic = high - low >= self.grid.period * (1 - 1e-9)
        margin = 8 * self.grid.cell * (self.is_cyclic or request.delay is None)
        self.length_a_second = bounds.trust_radius / 1.5 * STEPS_PER_TURN / math.sqrt(12) / self.grid.cell
        self.zero = low - margin - _SHORTEST / self.length_a_second  # the delay at a length of zero
        self.bounds = bounds._replace(coordinates=bounds.angles + 1, far=_SHORTEST, near=self.length_at(high + margin))
        self.is_searched = self.grid.delays <= high + self.grid.step / 2

        noise = noise_profile(array)
        self.weights = np.ones(len(array)) if noise is None else noise**-0.5
        known = frequencies[:: math.ceil(len(frequencies) / _MOST_SURFACES)]
        self.ratios = frequencies / frequencies.mean()
        self.surfaces = np.searchsorted((known[1:] + known[:-1]) / 2, frequencies)
        self.response = response_of(
            array, self.wavelength, self.region.axes, bounds.angles, False, tuple(known.tolist())
        )
        self.parts, self.beams = self._beams()
        self._from_zero = np.exp(2j * np.pi * self.grid.offsets * self.zero)
        self._to_parts = self.parts[:, None] * self._from_zero.conj()

    @property
    def values(self) -> int:
        return len(self.array) * len(self.frequencies)

    def length_at(self, delay: float) -> float:
        return (delay - self.zero) * self.length_a_second

    def delays_of(self, paths: Floats) -> Floats:
        return self.zero + np.sqrt(np.einsum("mi,mi->m", paths, paths)) / self.length_a_second

    def advanced(self, values: Complexes) -> Complexes:
        """(NF,): responses (N, F) as the kernels take them, whitened and with their delays counted from `zero`."""
        return (values * self.weights[:, None] * self._from_zero).ravel()

    def at_delays(self, values: Complexes) -> Samples:
        """(S, N, delays): such values in each part of the band, transformed to the grid's delays."""
        return self.grid.transform(values.reshape(len(self.array), -1) * self._to_parts)

    def _beams(self) -> tuple[Samples, Samples]:
        """Which frequencies (S, F) are steered as one, and the conjugate responses (G, SN) toward the grid's points."""
        size = float(np.linalg.norm(self.response.untuned.std(axis=1)))
        count = math.ceil(2 * math.pi * size * np.ptp(self.ratios) / math.sqrt(12) / _SQUINT) or 1
        part = np.minimum((self.ratios - self.ratios[0]) / np.ptp(self.ratios) * count, count - 1).astype(np.int64)
        parts = np.unique(part)[:, None] == part
        middles = [np.flatnonzero(own)[own.sum() // 2] for own in parts]
        steering = band_responses(self.response, self.sampling.directions, self.ratios[middles], self.surfaces[middles])
        beams = (steering * self.weights).conj().swapaxes(0, 1).reshape(len(self.sampling.directions), -1)
        return parts.astype(np.float32), beams.astype(np.complex64)

    def for_kernels(self) -> tuple[Response, Band]:
        """With scratch of their own, so that threads may share the space."""
        count = len(self.frequencies)
        turns = np.zeros((3, count))
        turns[0] = -self.grid.offsets / self.length_a_second
        wave: Complexes = np.zeros(len(self.array), complex)
        weights = self.weights.repeat(count)
        band = Band(
            self.ratios,
            self.surfaces,
            turns,
            np.ones(count),
            self.weights,
            weights,
            np.zeros(count, complex),
            wave,
            wave.copy(),
        )
        if not isinstance(self.response, PlaneWave):
            return self.response.fresh(), band
        positions = np.multiply.outer(self.response.untuned, self.ratios).reshape(3, -1)
        return PlaneWave(self.response.angles, positions, positions), band

    def level_of_chance(self, false_alarm: float) -> float:
        """The energy, in noise variances, that the best path in noise passes with this chance (Rice's formula)."""
        turn = 2 * math.pi / STEPS_PER_TURN
        delays = max((self.grid.limits[1] - self.grid.limits[0]) / self.grid.cell, 1.0) * 2 * math.pi / math.sqrt(12)
        size = max(self.sampling.cells * turn**self.bounds.angles, 1.0) * delays
        level = math.log(size / false_alarm)
        for _ in range(3):
            level = math.log(size / false_alarm) + self.bounds.coordinates / 2 * math.log(max(level / math.pi, 1.0))
        return level


space_for = functools.lru_cache(maxsize=4)(Space)
