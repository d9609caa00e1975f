"""Holds a likelihood's fit against the plain beamformer, which is less precise but far harder to mislead.

A likelihood trusts the array's response. Where real arrivals stray too far from it, it can count nothing or settle
on a sidelobe. The beamformer then supplies the source or names the rival, and each channel's own arrival time shows
whether one of them is to blame.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Floats
from sagedoa.channels.bursts import has_shared_burst
from sagedoa.channels.record import Channels, Fault
from sagedoa.diagnostics import record
from sagedoa.geometry.array import traits_of
from sagedoa.order.thresholds import chance_in_one_direction
from sagedoa.order.weighting import is_rival
from sagedoa.wideband.count.search import rough_tolerance
from sagedoa.wideband.models.diffuse import diffuse_field
from sagedoa.wideband.models.joint import JointModel
from sagedoa.wideband.models.lobes import Rival
from sagedoa.wideband.models.model import Candidate, Model
from sagedoa.wideband.peaks.arrivals import Arrivals, faulty_channels, measure_arrivals
from sagedoa.wideband.peaks.beamformer import FEWEST_FRAMES, CrossSpectra
from sagedoa.wideband.peaks.correlations import Correlations
from sagedoa.wideband.peaks.finder import Peaks
from sagedoa.wideband.peaks.space import FALSE_ALARM
from sagedoa.wideband.spectra.transform import Spectra

_FALSE_ALARM = 1e-3  # of the beamformer's own test
_WORTH_NAMING = 0.02  # the same for a peak that is named in a warning, and not reported
_AFTER_A_BURST = 0.5  # the same once a signal is known to be there: the peak is then likelier right than not
_PEAKS = 12
_GLANCE = 48  # the loudest frames, which are enough to check a source that was found


class BandFit(NamedTuple):
    model: Model
    best: Candidate
    significant: int  # how many of its sources are
    rivals: list[Rival]
    channels: Channels
    flags: int = 0  # that the beamformer check raises
    mismatch: float = 0.0  # of the strongest source's arrival times, as a share of its power


class BeamformerCheck:
    def __init__(self, fit: BandFit) -> None:
        self.fit = fit
        self.model = fit.model
        self.space = fit.model.space
        spectra = fit.model.spectra
        top = self.space.top
        if fit.significant:
            self.cross = CrossSpectra(spectra, top, min(_loud_frames(spectra), _GLANCE)).emphasised()
        else:
            self.cross = CrossSpectra(spectra, top)
        self.finder = self.space.finder
        self.chance = chance_in_one_direction(_FALSE_ALARM, self.space.sampling.cells, self.space.bounds.coordinates)

    @functools.cached_property
    def _direct(self) -> CrossSpectra:
        return self.cross.without_diffuse(diffuse_field(self.space, self.model.spectra.frequencies).coherence)

    @functools.cached_property
    def _correlations(self) -> Correlations:
        assert self.finder is not None
        return self.finder.correlations(self._direct.matrices, self.cross.ratios)

    @functools.cached_property
    def _peaks(self) -> Peaks:
        """Of the beamformer. A measured or coupled response has none."""
        return (
            Peaks(np.zeros((1, 3)), np.zeros(1))
            if self.finder is None
            else self.finder.peaks(self._correlations, _PEAKS)
        )

    def _best_without_one(self) -> tuple[int, Floats, float] | None:
        """The channel without which the others are most coherent, their source, and that coherence."""
        sensors = self.model.sensors
        finder = self.finder
        if finder is None or finder.pairs.shape[1] < sensors * (sensors - 1) // 2:
            return None
        sources = self.space.sampling.directions if finder.has_grid else self._peaks.sources
        values = finder.on_grid(self._correlations) if finder.has_grid else self._correlations.at(finder.leads(sources))
        is_without = (finder.pairs[..., None] != np.arange(sensors)).all(axis=0).T
        without = (is_without / is_without[0].sum()).astype(np.float32) @ values
        channel, point = map(int, np.unravel_index(without.argmax(), without.shape))
        return channel, sources[point], float(without.max())

    @functools.cached_property
    def _strongest(self) -> tuple[int, Arrivals]:
        """The source with the most steered power, and how its wave arrives."""
        a = self.model.vectors(self.fit.best.directions)
        m = int(np.sum(a.conj() * (self.cross.matrices @ a), axis=(0, 1)).real.argmax())
        return m, measure_arrivals(self.cross, a[..., m], 1.0)

    def faulty_channels(self) -> dict[int, Fault]:
        sensors = self.model.sensors
        is_found = self.fit.significant > 0
        if sensors < 3 or traits_of(self.space.array).is_ambisonic or (is_found and self._strongest[1].are_ordinary):
            return {}
        suspect = self._best_without_one()  # since the fit may be on a lobe that the faulty channel made
        if not is_found and (suspect is None or suspect[2] < self.cross.by_chance(self.chance / sensors, sensors - 1)):
            return {}
        if suspect is None:
            m, arrivals = self._strongest
            suspect = int(arrivals.as_fitted.argmin()), self.fit.best.directions[m], 0.0
        doubted, source, coherence = suspect
        steering = self.model.vectors(source[None])[..., 0]
        longest = min(2 * float(np.linalg.norm(np.ptp(self.space.positions, axis=1))) + 2, len(steering) / 2 + 2)
        arrivals = measure_arrivals(self.cross, steering, longest, doubted)
        faults = faulty_channels(arrivals, self.model.lead_slopes(source, np.array([len(steering) // 2]))[0])
        is_hidden = not is_found and self._peaks.heights[0] < self.cross.by_chance(self.chance)
        if is_hidden and not faults and coherence > TUNING.high_lobe:
            return {doubted: Fault.DISAGREES}  # the others agree on a wave that this one hides
        return faults

    def revised(self, wanted: int | None) -> BandFit:
        if not self.fit.significant:
            return self._with_missed_source(wanted)
        m, arrivals = self._strongest
        if self.model.sensors < 3 or arrivals.are_ordinary or self.finder is None:
            return self.fit
        fit = self._with_rival(m, arrivals)
        return fit._replace(flags=fit.flags | record.CLOSE_PATHS)

    def _with_missed_source(self, wanted: int | None) -> BandFit:
        """The beamformer's peak if it beats chance, or untested if only a burst shows that something is there."""
        space = self.space
        spectra = self.model.spectra
        peak = self._peaks.sources[0]
        height = self._peaks.heights[0] if wanted in (None, 1) else 0.0
        is_significant = height > self.cross.by_chance(self.chance)
        if wanted and not is_significant:
            return self.fit
        is_coherent = self.cross.is_coherent(self.finder, FALSE_ALARM)
        has_burst = not is_significant and _has_burst(spectra, is_independent=not is_coherent)
        stands_out = height > self.cross.by_chance(self.chance / _FALSE_ALARM * _AFTER_A_BURST)
        if is_significant or (has_burst and stands_out):
            model = JointModel(space, spectra, 1)
            best = model.fitted(peak[None], None, rough_tolerance(model))
            fit = BeamformerCheck(self.fit._replace(model=model, best=best, significant=1, rivals=[])).revised(wanted)
            return fit if is_significant else fit._replace(significant=0)
        if has_burst or (is_coherent and self._direct.is_coherent(self.finder, FALSE_ALARM)):
            return self.fit._replace(flags=record.UNPLACED)
        if height > self.cross.by_chance(self.chance / _FALSE_ALARM * _WORTH_NAMING):
            return self.fit._replace(flags=record.MARGINAL, rivals=[Rival(0, peak, False)])
        return self.fit._replace(flags=record.FIELD if is_coherent else 0)

    def _with_rival(self, m: int, arrivals: Arrivals) -> BandFit:
        """Name the beamformer's highest other peak, if mismatch of the size that is seen could have put it second."""
        fit = self.fit
        metric = self.space.sampling.metric
        own = float(arrivals.as_fitted.mean())
        attainable = float(arrivals.coherence.mean())
        freedom = self.model.sensors - 1 - self.space.bounds.coordinates
        mismatch = 1 - max(own, 0.0) / attainable
        by_noise = TUNING.significant_score * arrivals.deviation * math.sqrt(max(1 - attainable**2, 0.0))
        is_gross = mismatch > TUNING.gross_mismatch and attainable - own > by_noise
        if is_gross and len(fit.best.directions) == 1 and freedom < 3:
            fit = fit._replace(flags=record.POOR_FIT, mismatch=mismatch)  # too few sensors to say which is at fault
        if fit.rivals or self.model.spectra.is_tone.any() or self.finder is None:  # a tone's lobes have been tried
            return fit
        peaks, heights = self._peaks
        steps = np.linalg.norm((peaks[:, None] - fit.best.directions) @ metric.T, axis=2).min(axis=1)
        others = np.flatnonzero(steps * arrivals.wavenumber / (2 * math.pi) > TUNING.same_peak_steps)
        if not len(others):
            return fit
        height = float(self._correlations.at(self.finder.leads(fit.best.directions)).mean(axis=0).max())
        rival = heights[others[0]]
        is_high = rival > max(TUNING.high_lobe * height, self.cross.by_chance(FALSE_ALARM))
        if is_high and is_rival(max(height - rival, 0.0), attainable - own + 1e-300, max(freedom / 2, 0.5)):
            return fit._replace(rivals=[Rival(m, peaks[others[0]], False)])
        return fit


def _loud_frames(spectra: Spectra) -> int:
    """How many hold nearly all of the energy. The rest may belong to a faint source that was not asked for."""
    energy = np.cumsum(np.sort(spectra.power)[::-1])
    return int(np.searchsorted(energy, (1 - TUNING.faint_power) * energy[-1])) + 1


def _has_burst(spectra: Spectra, is_independent: bool) -> bool:
    """In any bin; or, where there are few frames, in the envelopes within them."""
    cells = spectra.values.astype(complex)
    if cells.shape[2] < FEWEST_FRAMES:
        envelopes = np.abs(np.fft.ifft(cells, axis=0)).transpose(1, 2, 0) ** 2
        middle = envelopes[..., len(cells) // 8 : len(cells) - len(cells) // 8]  # the taper empties the ends
        return len(cells) > FEWEST_FRAMES and bool(
            has_shared_burst(middle.reshape(len(middle), -1), FALSE_ALARM, is_independent)
        )
    return bool(has_shared_burst(np.abs(cells) ** 2, FALSE_ALARM / len(cells), is_independent).any())
