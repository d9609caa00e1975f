"""A receiver's own products: I/Q images, intermodulation and the harmonics of clipping.

All are one kind. For strong signals s₁, s₂, … and whole numbers k, each channel gains Π sᵢ^kᵢ, where a negative power
stands for the conjugate. Its frequency is Σ kᵢfᵢ and its steering vector the same product of theirs. An image has
k = -1. A weak signal is such a product if its frequency, its steering vector and its waveform all say so.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from sagedoa._types import Complexes, Floats, Integers
from sagedoa.scanning.patch import Patch
from sagedoa.scanning.stretches import Framing, Stretch

_WEAKER = 0.15  # the most power that a product has of its strongest parent's; a hard limiter gives 0.11
# The highest order, Σ|k|, that is tried among the strongest two, three and six signals. Clipping reaches high ones.
_ORDERS = {2: 41, 3: 9, 6: 3}
_MILD_ORDER = 3  # a receiver that makes no product of this order makes no higher one
_MOST_TRIED = 6  # products, whose waveforms are compared with one signal
_MOST_FRAMES = 128  # in which they are
_MOST_VALUES = 256  # of each waveform
_GLANCE = 16  # frames, that show which of two bands is the stronger
_SAME_STEERING = 0.3  # of a signal's power; several products may share a band
_EXPLAINED = 0.4  # of it
# Times its mean share, that noise rarely passes. An image is one hypothesis, on channels that each confirm it.
_BEYOND_CHANCE = 10.0
_BEYOND_CHANCE_FOR_AN_IMAGE = 2.5


class _Signal(NamedTuple):
    patch: Patch
    centre: float  # in bins of the transform
    spread: float  # rms
    phases: Floats  # (N,), of its steering vector


def without_products(new: list[Patch], patches: list[Patch], stretch: Stretch, framing: Framing) -> list[Patch]:
    """Those of the `new` that are no products of any of a stretch's `patches`."""
    if not new:
        return []
    products, weak = _products_among(new, patches, stretch, framing)
    for signal in weak:
        signal.patch.is_suspect = bool(stretch.clipped and products)
    products += [signal for signal in weak if any(_is_fringe(signal, product) for product in products)]
    return [patch for patch in new if not any(patch is product.patch for product in products)]


def _products_among(
    new: list[Patch], patches: list[Patch], stretch: Stretch, framing: Framing
) -> tuple[list[_Signal], list[_Signal]]:
    """The products, and the other signals that are weak enough to be some."""
    signals: list[_Signal] = []
    products: list[_Signal] = []
    weak: list[_Signal] = []
    for patch in sorted(patches, key=lambda patch: -patch.power):
        signal = _described(patch, framing)
        if patch not in new:
            signals.append(signal)
            continue
        parents = [one for one in signals if _frames_shared([one.patch, patch]) > patch.duration / 2]
        is_weak = bool(parents) and patch.power < _WEAKER * parents[0].patch.power
        order = math.inf if stretch.clipped or products else _MILD_ORDER
        candidates = _candidates(signal, parents, framing.length, order) if is_weak else []
        if _is_image(patch, stretch, framing) or _is_product(patch, parents, candidates, stretch, framing):
            products.append(signal)
        else:
            signals.append(signal)
            weak += [signal] if is_weak else []
    return products, weak


def _is_fringe(weak: _Signal, product: _Signal) -> bool:
    """Whether it lies beside a product, with its steering vector. So small a part of a waveform cannot be compared."""
    (low, high) = weak.patch.bins
    (first, last) = product.patch.reach
    width = last - first + 1
    is_beside = first - width <= low and high <= last + width and _frames_shared([weak.patch, product.patch]) > 0
    is_alike = _along(weak.patch, product.phases[None])[0] > 2 * _SAME_STEERING
    return bool(is_beside and is_alike and weak.patch.energy < product.patch.energy)


def _frames_shared(patches: list[Patch]) -> int:
    return min(patch.last for patch in patches) + 1 - max(patch.first for patch in patches)


def _described(patch: Patch, framing: Framing) -> _Signal:
    bins = (framing.frequencies - framing.signal.carrier) / framing.width
    weights = patch.spectrum / patch.energy
    centre = float(bins @ weights)
    spread = math.sqrt((bins - centre) ** 2 @ weights)
    return _Signal(patch, centre, spread, np.angle(np.linalg.eigh(patch.covariance)[1][:, -1]))


@functools.cache
def _exponents(parents: int, highest: float) -> Integers:
    """(products, parents), of odd order from three, lowest first."""
    found: set[tuple[int, ...]] = set()
    for strongest, most in _ORDERS.items():
        used = min(strongest, parents)
        order = int(min(most, highest))
        every = np.indices((2 * order + 1,) * used).reshape(used, -1).T - order
        orders = np.abs(every).sum(axis=1)
        found |= set(
            map(
                tuple,
                np.pad(every[(orders % 2 == 1) & (orders > 1) & (orders <= order)], ((0, 0), (0, parents - used))),
            )
        )
    return np.array(sorted(found, key=lambda k: (sum(map(abs, k)), k)))


def _is_image(patch: Patch, stretch: Stretch, framing: Framing) -> bool:
    """Its parent is whatever lies at the opposite frequencies, and its size and phase are each channel's own."""
    bins = _bins(patch, framing)
    if _energy(_cells(stretch, patch, bins, _GLANCE)) > _WEAKER * _energy(_cells(stretch, patch, -bins, _GLANCE)):
        return False
    own = _cells(stretch, patch, bins)
    opposite = _cells(stretch, patch, -bins)
    return _share_along(own, opposite.conj(), len(own)) > _needed(patch)


def _is_product(
    patch: Patch, parents: list[_Signal], candidates: list[Integers], stretch: Stretch, framing: Framing
) -> bool:
    waveform = functools.cache(functools.partial(_waveform, stretch, framing, patch))
    shares = 0.0
    for exponents in candidates[:_MOST_TRIED]:
        factors = [_power_of(waveform(parents[m].patch), k) for m, k in enumerate(exponents.tolist()) if k]
        shares += _share_along(waveform(patch), np.prod(factors, axis=0), 1)
    return shares > _needed(patch)


def _needed(patch: Patch) -> float:
    """The share of its energy, noise included."""
    return _EXPLAINED * patch.snr / (1 + patch.snr)


def _power_of(wave: Complexes, k: int) -> Complexes:
    """A limiter's harmonics do not grow as high powers of the envelope would."""
    sizes = np.abs(wave)
    return (sizes / (sizes.max() + 1e-300)) ** min(abs(k), 2) * np.exp(1j * k * np.angle(wave))


def _candidates(weak: _Signal, parents: list[_Signal], length: int, order: float) -> list[Integers]:
    """The products that have its frequency and steering vector, likeliest first."""
    parents = parents[: max(_ORDERS)]
    exponents = _exponents(len(parents), order)
    centres, spreads = np.array([[one.centre, one.spread] for one in parents]).T
    apart = np.abs((exponents @ centres - weak.centre + length / 2) % length - length / 2)  # they alias
    exponents = exponents[apart < 1 + 2 * weak.spread + np.sqrt(exponents**2 @ spreads**2)]
    along = _along(weak.patch, exponents @ np.array([one.phases for one in parents]))
    return [exponents[k] for k in np.argsort(-along) if along[k] > _SAME_STEERING]


def _along(patch: Patch, phases: Floats) -> Floats:
    """How alike its correlations are to those of steering vectors with these phases (K, N), from -1 to 1."""
    steering = np.exp(1j * phases)
    scale = np.sqrt(patch.covariance.diagonal().real) + 1e-100
    correlations = patch.covariance / np.outer(scale, scale) - np.eye(len(scale))
    along = np.sum(steering.conj() @ correlations * steering, axis=1).real
    return along / (np.linalg.norm(correlations) * math.sqrt(len(scale) * (len(scale) - 1)) + 1e-300)


def _bins(patch: Patch, framing: Framing) -> Integers:
    low, high = patch.bins
    return framing.bins[max(low - 1, 0) : high + 2]


def _cells(stretch: Stretch, weak: Patch, bins: Integers, frames: int = _MOST_FRAMES) -> Complexes:
    """In some of the weak patch's frames."""
    first = weak.first - stretch.first
    stop = weak.last + 1 - stretch.first
    return stretch.cells[:, first : stop : -(-(stop - first) // frames), bins].astype(complex)


def _waveform(stretch: Stretch, framing: Framing, weak: Patch, patch: Patch) -> Complexes:
    """(N, frames, times): a patch's signal in those frames, about as often as the weak one changes."""
    bins = _bins(patch, framing)
    cells = _cells(stretch, weak, bins)
    count = min((weak.bins[1] - weak.bins[0]) // 2 + 1, _MOST_VALUES // cells.shape[1])
    times = 0.2 + 0.6 * (np.arange(count) + 0.5) / count  # of a frame, where its window is open
    turns = np.outer(bins, np.round(times * framing.length)) / framing.length
    return cells @ np.exp(2j * np.pi * turns) / np.sin(np.pi * times) ** 2


def _energy(wave: Complexes) -> float:
    return float(np.vdot(wave, wave).real)


def _share_along(wave: Complexes, product: Complexes, factors: int) -> float:
    """Of the wave's energy, with so many free factors, if that is beyond chance."""
    moments = wave[0].size
    wave = wave.reshape(factors, -1)
    product = product.reshape(factors, -1)
    along = np.abs(np.sum(wave * product.conj(), axis=1)) ** 2 / (np.sum(np.abs(product) ** 2, axis=1) + 1e-300)
    share = float(along.sum() / (_energy(wave) + 1e-300))
    return share if share * moments > (_BEYOND_CHANCE if factors == 1 else _BEYOND_CHANCE_FOR_AN_IMAGE) else 0.0
