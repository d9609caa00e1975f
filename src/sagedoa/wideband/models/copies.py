"""Echoes: how much of one source's signal is its own, and not a delayed copy of another's or the work of a flaw."""

import functools
import math

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Floats, Integers, Samples
from sagedoa.wideband.matrices import adjoint, trace
from sagedoa.wideband.models.model import Model


def echoes(model: Model, directions: Floats) -> Integers:
    """For sources that come strongest first: the earlier one whose signal each mostly carries after one delay, or -1.

    The delay is within two frames, since any two knocks are alike at some longer one. A source that would leave no
    sensor to spare is held against the nearest earlier one alone.
    """
    echo_of = np.full(len(directions), -1)
    for m in range(1, len(directions) if model.sensors > 2 else 0):
        nearest = np.linalg.norm(directions[:m] - directions[m], axis=1).argmin(keepdims=True)
        earlier = np.arange(m) if m + 1 < model.sensors else nearest
        shares = Beam(model, directions[[*earlier, m]]).taps[..., :2].max(axis=(0, 2))
        echo_of[m] = earlier[shares.argmax()] if 2 * shares.max() > 1 else -1
    return echo_of


class Beam:
    """The last of some sources, as heard with nulls on the others. Powers are those of a beam of unit length."""

    def __init__(self, model: Model, directions: Floats) -> None:
        self.model = model
        self.directions = directions
        self.spare = model.sensors - len(directions)  # dimensions, which hold only noise
        self.steering = model.vectors(directions)
        gram = adjoint(self.steering) @ self.steering
        self.filters = np.linalg.solve(gram + 1e-6 * np.eye(len(directions)), adjoint(self.steering))  # (F, M, N)
        self.signals = self.filters @ model.spectra.covariances @ adjoint(self.filters)  # (F, M, M)
        self.gain = np.sum(np.abs(self.filters[:, -1]) ** 2, axis=1) + 1e-300
        self.beam = self.filters[:, -1] / np.sqrt(self.gain)[:, None]

        self.total = trace(model.spectra.covariances) + 1e-300
        self.noise = np.maximum(self.total - trace(self.signals @ gram), 1e-12 * self.total) / self.spare
        self.excess = self.signals[:, -1, -1].real / self.gain - self.noise
        self.power = self.noise + np.maximum(self.excess, 0.0)
        # A bin counts by the share of its power that surely is excess, and a little for a source that no bin shows.
        variance = model.spectra.overlap / model.frames
        by_chance = TUNING.significant_score * math.sqrt(variance) * self.noise
        self.weights = np.maximum(self.excess - by_chance, 0.0) / self.power + variance
        self.signal_shares = 1 - self.noise / self.power + 1e-30
        self.whole_tap = float(self.weights @ np.sqrt(self.signal_shares)) ** 2  # if it all were one copy

    def is_mostly_own(self) -> bool:
        """Whether echoes, a diffuse field and flaws account for under half of what the beam holds over the noise."""
        direct, certainty = self._without_diffuse()
        weights = certainty * self.weights / self.power
        excess = max(weights @ self.excess, 1e-30)
        own = min(weights @ direct / excess, 1.0)
        if len(self.directions) > 1:
            own -= weights @ np.clip(self.excess, 0.0, self._flaws()) / excess
        return bool(2 * own > 1 and (len(self.directions) == 1 or 2 * (own - self._copied_share()) > 1))

    @functools.cached_property
    def taps(self) -> Samples:
        """(delays within a frame, M - 1, whole frames): the share of the signal that each other source's predicts.

        The two signals' coherence at each lag of whole frames is transformed over the bins, into an impulse response.
        """
        from scipy import fft

        spectra = self.model.spectra
        signals = fft.fft(self.filters.astype(spectra.values.dtype) @ spectra.values, overwrite_x=True)
        cross = fft.ifft(signals[:, -1:] * signals[:, :-1].conj(), overwrite_x=True) / self.model.frames
        cross[..., 0] -= self.noise[:, None] * (self.filters[:, :-1].conj() @ self.filters[:, -1, :, None])[..., 0]
        # Where another source is as faint as this one's mismatch, that is what its filter hears.
        powers = np.einsum("fmm->fm", self.signals).real[:, :-1]
        others = powers + TUNING.ordinary_mismatch * self.total[:, None] / self.model.sensors
        in_all = self.weights / self.total
        stronger = in_all @ self.excess / (self.model.sensors * in_all @ powers + 1e-300)
        others *= np.maximum(stronger, 1.0)  # and an echo is no stronger than its source
        scales = self.weights[:, None] / np.sqrt(others * (self.power * self.gain * self.whole_tap)[:, None])
        cross *= scales[..., None]
        bins = np.rint((spectra.frequencies - spectra.frequencies.min()) * spectra.seconds).astype(np.int64)
        bins //= max(np.gcd.reduce(bins), 1)
        padded = np.zeros((fft.next_fast_len(2 * int(bins.max()) + 2), *cross.shape[1:]), np.complex64)
        padded[bins] = cross
        return np.abs(fft.fft(padded, axis=0, overwrite_x=True)) ** 2

    def _copied_share(self) -> float:
        """Distinct echoes are the taps that stand above chance, and dense ones raise all of the early taps.

        A copy that would be too faint to show is taken to be there.
        """
        taps = self.taps
        by_noise = np.sum(self.weights**2) / (self.model.frames * self.whole_tap)
        by_chance = self.model.spectra.overlap * by_noise * math.log(taps.size / TUNING.ordinary_mismatch)
        distinct = np.sum(taps * (taps > by_chance), axis=(0, 2), dtype=float)
        early = np.sum(taps[..., :2] - by_noise, axis=(0, 2), dtype=float)
        all_taps = len(taps) * (self.weights**2 @ self.signal_shares) / self.whole_tap  # by Parseval's theorem
        return float(np.maximum(np.maximum(distinct, early) / all_taps, by_chance).sum())

    def _flaws(self) -> Floats:
        """(F,): what the other sources leak into the beam, since a bin is not one frequency, and uneven noise.

        Real noise differs by about half between the spare dimensions, and is judged from their mean.
        """
        model = self.model
        others = self.steering[..., :-1]
        powers = np.sum(others.conj() * (model.spectra.covariances @ others), axis=1).real / model.sensors**2
        a_bin_away = model.vectors(self.directions[:-1], hertz=1 / model.spectra.seconds)
        leaks = np.sum(np.abs(self.beam[:, None] @ a_bin_away)[:, 0] ** 2 * powers, axis=1)
        return leaks + self.noise / (2 * math.sqrt(self.spare))

    def _without_diffuse(self) -> tuple[Floats, Floats]:
        """(F,): the beam's excess once a diffuse field is fitted too, and how well that can tell the two apart.

        In the dimensions that the other sources leave, the covariance is regressed on bbᴴ, I and Γ.
        """
        dimensions = self.spare + 1
        diffuse = self.model.diffuse.whitened
        if len(self.directions) > 1:
            basis = np.linalg.qr(self.steering[..., :-1])[0]
            diffuse = diffuse - basis @ (adjoint(basis) @ diffuse)
            diffuse = diffuse - (diffuse @ basis) @ adjoint(basis)
        level = trace(diffuse) / dimensions
        # Γ's inner products with itself, with bbᴴ and with the data, once I is taken out of each.
        with_itself = np.sum(np.abs(diffuse) ** 2, axis=(1, 2)) - dimensions * level**2 + 1e-9
        with_beam = np.sum((self.beam[:, None] @ diffuse)[:, 0] * self.beam.conj(), axis=1).real - level
        with_data = np.einsum("fmn,fmn->f", diffuse.conj(), self.model.spectra.covariances).real
        with_data -= level * (self.excess + dimensions * self.noise)
        certainty = np.maximum(self.spare / dimensions - with_beam**2 / with_itself, 1e-9)
        return (self.excess * self.spare / dimensions - with_beam * with_data / with_itself) / certainty, certainty
