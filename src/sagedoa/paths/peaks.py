"""The best further path: the highest peak over delay and direction, refined."""

import numpy as np

from sagedoa._types import Complexes, Floats, Integers, Samples
from sagedoa.paths.fitting import Fitted, Fitter
from sagedoa.paths.space import Space

_FIRST_DELAYS = 16  # that are scanned before any are ruled out
_ALL_DELAYS = 1 << 17  # products, up to which all are scanned at once
_MOST_WORK = 4000  # products for each value. On a larger array, only the delays that hold most are scanned.
_RIVAL = 0.8  # of the highest peak on the grid, from which another may be higher off it
_MOST_RIVALS = 4


def beam_energies(space: Space, at_delays: Samples, delays: Integers | slice) -> Samples:
    """(G, delays): what a path at each point of the grid would take."""
    beams = space.beams @ at_delays.reshape(-1, at_delays.shape[-1])[:, delays]
    return (beams.real**2 + beams.imag**2) / np.float32(space.values)


def highest_peak(space: Space, at_delays: Samples, needed: Floats) -> tuple[int, Samples]:
    """The delay at which a path takes most for what is `needed` there, and its energies (G,) over the directions.

    No beam holds more than its delay does, so few delays need to be scanned while the best path is strong.
    """
    worth = space.is_searched / needed
    if space.beams.size * len(worth) <= _ALL_DELAYS:
        energies = beam_energies(space, at_delays, slice(None))
        best = int((energies.max(axis=0) * worth).argmax())
        return best, energies[:, best]
    squares = np.sum(at_delays.real**2 + at_delays.imag**2, axis=1)
    bounds = np.sqrt(squares).sum(axis=0) ** 2 / len(space.frequencies) * worth
    waiting = np.argsort(-bounds)[: max(_MOST_WORK * space.values // space.beams.size, _FIRST_DELAYS)]
    scores = np.zeros(len(worth))
    size = _FIRST_DELAYS
    while len(waiting):
        scores[waiting[:size]] = beam_energies(space, at_delays, waiting[:size]).max(axis=0) * worth[waiting[:size]]
        waiting = waiting[size:][bounds[waiting[size:]] > scores.max()]
        size = min(4 * size, _FIRST_DELAYS**2)
    best = int(scores.argmax())
    return best, beam_energies(space, at_delays, np.array([best]))[:, 0]


def high_directions(space: Space, energies: Samples) -> Floats:
    """(K, 3): the peaks that are nearly the highest, which comes first."""
    high = np.flatnonzero(energies >= _RIVAL * energies.max())
    peaks = high[energies[high] >= energies[space.sampling.neighbours[high]].max(axis=1)]
    return space.sampling.directions[peaks[np.argsort(-energies[peaks])[:_MOST_RIVALS]]]


def fitted_at(fitter: Fitter, data: Complexes, directions: Floats, delay: float) -> list[Fitted]:
    """One path from each of these directions, the best first."""
    length = min(max(fitter.space.length_at(delay), fitter.space.bounds.far), fitter.space.bounds.near)
    return sorted(
        (fitter.solved(data, length * direction[None], np.zeros(1)) for direction in directions),
        key=lambda one: one.energy,
    )
