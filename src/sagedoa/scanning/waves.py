"""The waves that patches' cross-spectra hold, and how well they fit. That takes a fraction of a whole estimate."""

import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Floats
from sagedoa.geometry.array import Array
from sagedoa.scanning.detect import OVERLAP
from sagedoa.scanning.patch import Probes
from sagedoa.scanning.stretches import Framing
from sagedoa.wideband.analysis import space_for
from sagedoa.wideband.count.search import further_fits
from sagedoa.wideband.models.joint import JointModel
from sagedoa.wideband.spectra.opening import Setting
from sagedoa.wideband.spectra.transform import Spectra, cell_power
from sagedoa.wideband.steering import steering_toward

_GRIDS_AN_OCTAVE = 2


class Misfit(NamedTuple):
    share: float  # of the strongest waves, that misses the sources
    by_chance: float  # the share that noise would give


class Waves(NamedTuple):
    array: Array
    framing: Framing
    setting: Setting

    def fit(self, parts: list[Probes], count: int) -> Floats:
        """(M, 3): the sources that the joint likelihood finds in all of these probes together."""
        spectra = self._as_spectra(parts)
        top = 2 ** (math.ceil(_GRIDS_AN_OCTAVE * math.log2(spectra.band[1])) / _GRIDS_AN_OCTAVE)
        top = min(top, self.framing.frequencies[-1])
        space = space_for(self.array, self.framing.signal.speed, top, self.setting._replace(is_hasty=True))
        model = JointModel(space, spectra, count)
        best = model.empty
        for _ in range(count):
            best = next(further_fits(model, best))
        return best.directions @ space.region.axes

    def misfit(self, sources: Floats, probes: Probes) -> Misfit:
        strengths, waves = np.linalg.eigh(probes.covariances)
        noise = strengths[:, :-1].mean(axis=1)
        signal = np.maximum(strengths[:, -1] - noise, 1e-300)
        is_near = self.setting.distance is not None
        speed = self.framing.signal.speed
        a = steering_toward(sources, is_near, self.array, probes.frequencies, speed, self.framing.frequencies)
        basis = np.linalg.qr(a / np.sqrt(probes.levels)[:, None])[0]
        along = np.sum(np.abs(basis.conj().swapaxes(1, 2) @ waves[..., -1:]) ** 2, axis=(1, 2))
        looks = np.maximum(probes.cells * signal**2, 1e-300) / OVERLAP
        by_chance = np.minimum((len(self.array) - 1) * noise * strengths[:, -1] / looks, 1.0)
        weights = signal / signal.sum()
        return Misfit(float(weights @ (1 - along)), float(weights @ by_chance))

    def _as_spectra(self, parts: list[Probes]) -> Spectra:
        """Each probe as one bin, whose frames are the columns of its covariance's square root."""
        roots = []
        for probes in parts:
            strengths, waves = np.linalg.eigh(probes.covariances)
            shares = np.maximum(strengths, 0.0) / (strengths[:, -1:] + 1e-300)
            roots.append(np.sqrt(probes.levels / probes.levels.mean())[:, None] * waves * np.sqrt(shares)[:, None])
        values = np.concatenate(roots)
        if self.array.gains is not None:
            values /= self.array.gains[:, None]
        frequencies = np.concatenate([probes.frequencies for probes in parts])
        power = cell_power(values)
        return Spectra(
            values=values,
            frequencies=frequencies,
            is_tone=np.ones(len(values), np.bool_),  # so few bins leave lobes, as a tone does
            cell_power=power,
            power=power.sum(axis=0),
            rise=np.ones_like(power),
            frames=values.shape[2],
            band=(frequencies.min(), frequencies.max()),
            overlap=1.0,
            seconds=1 / self.framing.width,
            levels=np.ones(len(self.array)),
            widths=np.ones(len(values)),
        )
