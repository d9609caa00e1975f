"""A fit as the plain beamformer sees it, which is less precise than a likelihood but far harder to mislead."""

import functools

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Floats
from sagedoa.wideband.models.lobes import agreement
from sagedoa.wideband.models.model import COARSE_BINS
from sagedoa.wideband.peaks.arrivals import Arrivals, measure_arrivals
from sagedoa.wideband.peaks.beamformer import CrossSpectra
from sagedoa.wideband.peaks.correlations import Correlations
from sagedoa.wideband.peaks.finder import Peaks
from sagedoa.wideband.record import BandFit
from sagedoa.wideband.spectra.transform import Spectra

_GLANCE = 48  # the loudest frames, which are enough to check a source that was found


class Beams:
    def __init__(self, fit: BandFit, false_alarm: float) -> None:
        self.fit = fit
        self.model = fit.model
        self.space = fit.model.space
        self.finder = self.space.finder
        self.false_alarm = false_alarm
        spectra = fit.model.spectra
        if fit.significant:
            self.cross = CrossSpectra(spectra, self.space.top, min(_loud_frames(spectra), _GLANCE)).emphasised()
        else:
            self.cross = CrossSpectra(spectra, self.space.top)

    def by_chance(self, false_alarm: float, sensors: int | None = None) -> float:
        """The coherence that noise passes with this chance, somewhere in the region."""
        return self.cross.by_chance(self.model.chance_in_one_direction(false_alarm), sensors)

    @functools.cached_property
    def direct(self) -> CrossSpectra:
        """Without what arrives from all around."""
        return self.cross.without(self.model.diffuse.coherence)

    @functools.cached_property
    def correlations(self) -> Correlations:
        assert self.finder is not None
        return self.finder.correlations(self.direct.matrices, self.cross.ratios)

    @functools.cached_property
    def peaks(self) -> Peaks:
        """A measured or coupled response has none."""
        if self.finder is None:
            return Peaks(np.zeros((1, 3)), np.zeros(1))
        return self.finder.peaks(self.correlations)

    @functools.cached_property
    def strongest(self) -> tuple[int, Arrivals]:
        """The source with the most steered power, and how its wave arrives."""
        a = self.model.vectors(self.fit.best.directions)
        m = int(np.sum(a.conj() * (self.cross.matrices @ a), axis=(0, 1)).real.argmax())
        return m, measure_arrivals(self.about(self.fit.best.directions[m]), a[..., m], 1.0)

    def about(self, source: Floats) -> CrossSpectra:
        """Without the fit's other sources, which would pass for errors in this one's arrival times."""
        directions = self.fit.best.directions[: self.fit.significant]
        if len(directions) < 2:
            return self.cross
        bins = np.arange(0, len(self.model.ratios), len(self.model.ratios) // COARSE_BINS + 1)
        others = np.delete(directions, agreement(self.model, bins, source, directions).argmax(), axis=0)
        return self.cross.without_waves(self.model.vectors(np.vstack([source, others])))


def _loud_frames(spectra: Spectra) -> int:
    """How many hold nearly all of the energy. The rest may belong to a faint source that was not asked for."""
    energy = np.cumsum(np.sort(spectra.power)[::-1])
    return int(np.searchsorted(energy, (1 - TUNING.faint_power) * energy[-1])) + 1
