"""A patch's directions, and whether another patch comes from them too."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from sagedoa._checks import MODELS, choice, finite, positive, source_count
from sagedoa._tuning import TUNING
from sagedoa._types import Floats
from sagedoa.diagnostics.checks.channels import clipped_note
from sagedoa.geometry.angles import separation, unit_vector
from sagedoa.geometry.array import Array, described, rms_size, traits_of
from sagedoa.narrowband.estimate import estimate
from sagedoa.narrowband.options import NOISES
from sagedoa.results.editing import only_sources
from sagedoa.results.result import Note, Result
from sagedoa.samples.sources import Covariance
from sagedoa.scanning.detect import OVERLAP, SURGE
from sagedoa.scanning.patch import Patch
from sagedoa.scanning.stretches import Framing
from sagedoa.scanning.waves import Misfit, Waves
from sagedoa.wideband.estimate import WIDEBAND_MODELS, estimate_from
from sagedoa.wideband.spectra.band import highest_searchable
from sagedoa.wideband.spectra.opening import Setting
from sagedoa.wideband.steering import source_vectors

_NARROW = 0.1  # radians, rms, by which a narrow band's phases may differ across the array
_SAME_WAVELENGTH = 1e-5  # so that signals on one channel share their search grid
_UNEQUAL = 1.5  # the channels' noise, past which it is weighted
_MOST_MISFIT = 0.35
_LOUDER = 0.25  # of a long signal's power, past which a brief one is no part of it
_SAME_DIRECTION = 3.0  # error bars, and degrees besides
_BACKGROUND = 10.0  # times longer than a sound, or than its own misfit
_HEAD_SIZE = 0.1  # metres, rms, for a table that has no positions


class Choices(NamedTuple):
    """`scan`'s own arguments."""

    longest: float | None = None
    threshold: float | None = None
    sources: Any = "auto"
    model: str | None = None
    noise: str = "uniform"

    def checked(self) -> "Choices":
        """Now, since a recording may hold no signal to try them on."""
        source_count(self.sources)
        choice("noise", self.noise, NOISES)
        if self.model is not None:
            choice("model", self.model, ("auto", *MODELS, *WIDEBAND_MODELS))
        model = None if self.model == "auto" else self.model
        return self._replace(
            model=model, threshold=None if self.threshold is None else finite("threshold", self.threshold)
        )

    @property
    def are_usual(self) -> bool:
        return (self.sources, self.model, self.noise) == ("auto", None, "uniform")


class Finder:
    def __init__(self, array: Array, framing: Framing, setting: Setting, choices: Choices) -> None:
        self.array = array
        self.framing = framing
        self.setting = setting
        self.waves = Waves(array, framing, setting)
        signal = framing.signal
        self.choices = choices
        seconds = math.inf if choices.longest is None else positive("longest", choices.longest)
        self.most_frames = seconds * signal.sample_rate / framing.hop  # of a signal
        table = traits_of(array).table
        size = rms_size(array)
        if table is not None:
            size = 0.0 if table.sample_rate is None else max(size, _HEAD_SIZE)
        self.narrow = _NARROW * signal.speed / (2 * math.pi * max(size, 1e-30) * framing.width)  # bins, rms

    def result(self, patch: Patch) -> Result:
        if patch.result is None or patch.energy > patch.solved_energy:
            patch.result = self._solved(patch, Choices())
            patch.solved_energy = patch.energy
        return patch.result

    def _solved(self, patch: Patch, choices: Choices) -> Result:
        centre, is_narrow = self._centre(patch)
        return self._narrowband(patch, centre, choices) if is_narrow else self._wideband(patch, choices)

    def _centre(self, patch: Patch) -> tuple[float, bool]:
        """Its mean frequency, and whether that can stand for all of it."""
        framing = self.framing
        low, high = patch.bins
        frequencies = framing.frequencies[low : high + 1]
        weights = patch.spectrum[low : high + 1] + 1e-300
        centre = float(np.average(frequencies, weights=weights))
        spread = math.sqrt(np.average((frequencies - centre) ** 2, weights=weights)) / framing.width
        return centre, (spread <= max(self.narrow, 1.0) and not framing.crossing) or not patch.samples

    def own_sources(self, patch: Patch) -> Result:
        """The final result, without the lesser sources that are a stronger neighbour's."""
        result = self.result(patch) if self.choices.are_usual else self._solved(patch, self.choices)
        other = patch.stronger if self.choices.sources == "auto" else None
        if patch.clipped and self.choices.sources == "auto" and _has_only_faint_others(result):
            result = self._solved(patch, self.choices._replace(sources=1))  # they are its products
        if patch.clipped and all(note.code != "clipped" for note in result.notes):
            result = dataclasses.replace(result, notes=(clipped_note(patch.clipped), *result.notes))
        if other is None or result.count < 2:
            return result
        found = unit_vector(result.azimuth, result.elevation)
        foreign = other / np.linalg.norm(other, axis=1, keepdims=True)
        bars = np.hypot(np.nan_to_num(result.azimuth_std), np.nan_to_num(result.elevation_std))
        reach = _SAME_DIRECTION * (1 + np.minimum(bars, _SAME_DIRECTION))
        is_own = (separation(found[:, None], foreign) > reach[:, None]).all(axis=1)
        is_own[0] = True
        return only_sources(result, is_own)

    def _with_noise(self, levels: Floats) -> Array:
        """The array, knowing its channels' noise to a decibel. Signals with the same levels then share their grid."""
        array = self.array
        if traits_of(array).is_ambisonic:
            return array
        noise = 2.0 ** (np.round(3 * np.log2(levels / levels.mean())) / 3)
        return described(array.positions, array.gains, traits_of(array)._replace(noise=noise))

    def _narrowband(self, patch: Patch, frequency: float, choices: Choices) -> Result:
        setting = self.setting
        levels = patch.probes.levels
        is_unequal = levels.max() > _UNEQUAL * levels.min() and patch.cells > len(levels)
        array = self._with_noise(levels) if is_unequal else self.array
        frequency = math.exp(round(math.log(frequency) / _SAME_WAVELENGTH) * _SAME_WAVELENGTH)
        data = Covariance(patch.covariance / patch.duration, max(round(patch.cells / OVERLAP), 1))
        region = {"azimuth": setting.azimuth, "elevation": setting.elevation, "distance": setting.distance}
        model = choices.model if choices.model in MODELS else "deterministic"
        options: dict[str, Any] = region | {"sources": choices.sources, "model": model, "noise": choices.noise}
        result = estimate(data, array, frequency=frequency, speed=self.framing.signal.speed, **options)
        return dataclasses.replace(result, notes=tuple(note for note in result.notes if note.code != "iq_image"))

    def _wideband(self, patch: Patch, choices: Choices) -> Result:
        framing = self.framing
        (low, high) = patch.bins
        firsts = list(patch.samples)
        joined = np.concatenate(
            [part[:, : -framing.hop] for part in patch.samples.values()]
            + [patch.samples[firsts[-1]][:, -framing.hop :]],
            axis=1,
        )
        ends = patch.first - 2 - framing.crossing // 2, patch.last + 4 + framing.crossing // 2
        first, last = (max(frame - firsts[0], 0) * framing.hop for frame in ends)
        # Signals of much the same band share their search grid.
        top = framing.frequencies[min(math.ceil(2 ** (math.ceil(4 * math.log2(high + 2)) / 4)), len(framing.bins) - 1)]
        bottom = framing.frequencies[max(low - 1, 0)]
        band = bottom, min(top, highest_searchable(self.array, framing.signal, bottom))
        model = choices.model if choices.model in WIDEBAND_MODELS else "auto"
        array = self._with_noise(patch.probes.levels) if choices.noise == "nonuniform" else self.array
        setting = self.setting._replace(band=band, needs_envelopes=framing.crossing > 0)
        result = estimate_from(None, joined[:, first:last], array, choices.sources, model, setting)
        if last > joined.shape[1] + (4 + framing.crossing) * framing.hop:
            text = (
                f"Only the first {(joined.shape[1] - first) / framing.signal.sample_rate:.3g} s were used; try track."
            )
            result = dataclasses.replace(result, notes=(*result.notes, Note("thinned", text, warning=False)))
        return result

    def share_a_source(self, patch: Patch, other: Patch) -> bool:
        """Whether the weaker `other` lies along the patch's directions about as well as the patch itself does.

        Echoes break a sound into fragments that fit no direction well. Those join whatever they lie within.
        """
        brief, long = sorted((patch, other), key=lambda one: one.duration)
        louder = SURGE if self.framing.signal.carrier else _LOUDER  # modulation moves a carrier's whole power about
        is_brief = long.duration > _BACKGROUND * brief.duration
        if is_brief and brief.power > louder * long.power:
            return False
        if self.framing.crossing:  # no frame shows a direction, so it goes by the band
            low, high = patch.bins
            return bool(2 * other.spectrum[low : high + 1].sum() > other.energy)
        waves = self.waves
        sources = self._sources_of(patch)
        if not len(sources):
            return False
        own = waves.misfit(sources, patch.probes)
        misfit = waves.misfit(sources, other.probes)
        if _is_as_good(misfit, own):
            return True
        if self.framing.signal.carrier or is_brief:
            return False
        their_own = waves.misfit(self._sources_of(other)[:1], other.probes)
        is_faint_echo = other.energy < patch.energy / 2 and own.share > TUNING.ordinary_mismatch
        if their_own.share > _MOST_MISFIT or (is_faint_echo and misfit.share < _BACKGROUND * their_own.share):
            return True
        shared = waves.fit([patch.probes, other.probes], 1)  # since either alone may be on a lobe
        return all(_is_as_good(waves.misfit(shared, one.probes), own) for one in (patch, other))

    def _sources_of(self, patch: Patch) -> Floats:
        """(M, 3): one, or two if they fit far better. A radio channel's whole estimate is as quick, and is kept."""
        most = min(len(self.array) // 2, 2)
        if patch.sources is not None:
            return patch.sources
        if self.framing.signal.carrier and self._centre(patch)[1]:
            patch.sources = source_vectors(self.result(patch), self.array)[:most]
            return patch.sources
        patch.sources = self.waves.fit([patch.probes], 1)
        alone = self.waves.misfit(patch.sources, patch.probes)
        if most > 1 and alone.share > TUNING.gross_mismatch + alone.by_chance:
            pair = self.waves.fit([patch.probes], 2)
            if TUNING.far_better * self.waves.misfit(pair, patch.probes).share < alone.share:
                patch.sources = pair
        return patch.sources


def _is_as_good(misfit: Misfit, own: Misfit) -> bool:
    allowed = 2 * own.share + TUNING.ordinary_mismatch + TUNING.significant_score * misfit.by_chance
    return misfit.share < min(allowed, _MOST_MISFIT)


def _has_only_faint_others(result: Result) -> bool:
    return bool(result.count > 1 and result.power[1:].max() < TUNING.faint_power * result.power[0])
