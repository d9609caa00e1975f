"""Whether the data would fit with two channels swapped, with one reversed, or with other phases in the channels."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Floats
from sagedoa.diagnostics.record import FIELD, POOR_FIT, SUSPECT_WAVE, FinishedFit, note_for
from sagedoa.diagnostics.wavefield import Wavefield
from sagedoa.results.result import Note
from sagedoa.search.layout import angles_in

MOST_SUSPECTS = 8  # the channels that fit worst
_ECHO_PASSES = 0.02  # the chance that a real echo is taken for errors of phase

_PHASES = (
    "The channels' amplitudes agree but their phases fit no single wave. An echo would change both alike, so a phase "
    "step between boards, unequal cables or misplaced sensors are likelier. Calibrate the array."
)


class Rewiring(NamedTuple):
    channels: tuple[int, ...]  # two to swap, or one to reverse
    source: Floats  # that then fits


def miswired(fit: FinishedFit) -> Iterator[Note]:
    """A note on poor fits that swapped channels, or errors in their phases, would explain."""
    messages = {}
    is_examined = not fit.channels.copies and len(fit.channels.left_out) == len(fit.channels.faults)
    for b in np.flatnonzero(fit.flagged(POOR_FIT | SUSPECT_WAVE, unless=FIELD) & is_examined).tolist():
        field = fit.wavefield(b)
        if field is None or field.spare_values(field.sensors, field.bounds.coordinates) < 1:
            continue
        if rewirings := find_rewirings(field, fit.geometry.array.gains):
            messages[b] = _describe(fit, rewirings)
        elif (fit.estimates.echo_of[b] >= 0).any() and has_phase_errors(field):
            messages[b] = _PHASES
    return note_for("wiring", np.isin(np.arange(len(fit.estimates.flags)), list(messages)), messages.__getitem__)


def find_rewirings(field: Wavefield, gains: Complexes | None) -> list[Rewiring]:
    """The changes after which a wave fits, best first. A symmetric array can have several."""
    before = field.best_wave[0]
    suspects = sorted(field.suspects[:MOST_SUSPECTS])
    changes: list[tuple[int, ...]] = [*((n,) for n in suspects), *itertools.combinations(suspects, 2)]
    orders = np.tile(np.arange(field.sensors), (len(changes), 1))
    factors = np.ones(orders.shape, complex)
    for order, factor, channels in zip(orders, factors, changes, strict=True):
        if len(channels) == 1:
            factor[channels[0]] = -1
        else:
            order[list(channels)] = channels[::-1]
    rewired = field.subspaces[:, orders].swapaxes(0, 1) * factors[:, None, :, None]
    if gains is not None:  # which stay with the receiver's channels
        rewired = np.linalg.qr(rewired * (gains[orders] / gains)[:, None, :, None])[0]
    after, sources = field.best_waves(rewired)
    # A mismatch that ordinary errors could make must all but vanish, or sink into the noise.
    enough = TUNING.ordinary_mismatch * (1.0 if before > TUNING.ordinary_mismatch else before) + field.by_chance
    fits = after < min(enough, before / TUNING.far_better, TUNING.far_better * max(after.min(), 1e-4))
    return [Rewiring(changes[k], sources[k]) for k in np.argsort(after.round(6), kind="stable") if fits[k]]


def has_phase_errors(field: Wavefield) -> bool:
    """Whether one signal's mismatch lies in its phases, and far less in its amplitudes than an echo's would."""
    mismatch, source = field.best_wave
    if field.subspaces.shape[2] > 1 or mismatch < TUNING.ordinary_mismatch:
        return False
    amplitudes = np.abs(field.subspaces[..., 0]), np.abs(field.steering(source[None])[:, 0])
    of_amplitude = 1 - np.mean(np.sum(amplitudes[0] * amplitudes[1], axis=1) ** 2) / field.sensors
    freedom = field.sensors - 1, field.sensors - 1 - field.bounds.coordinates
    chance = scipy.special.betainc(freedom[0] / 2, max(freedom[1], 1) / 2, max(of_amplitude, 0) / mismatch)
    return bool(of_amplitude < TUNING.ordinary_mismatch and chance < _ECHO_PASSES)


def _describe(fit: FinishedFit, rewirings: list[Rewiring]) -> str:
    def change(rewiring: Rewiring) -> str:
        numbers = [fit.channels.used[n] for n in rewiring.channels]
        fault = "channels {} and {} swapped" if len(numbers) == 2 else "channel {} reversed in sign"
        return f"{fault.format(*numbers)} ({fit.wording.place(*angles_in(fit.geometry.frame, rewiring.source))})"

    options = "; or with ".join(map(change, rewirings[:4]))
    return f"Plane waves would fit far better with {options}, counting from 0. Check the cables and the channel list."
