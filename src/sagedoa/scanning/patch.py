"""One signal's box in time and frequency, and what is kept of its cells. Its size does not grow with its length."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Floats, Samples
from sagedoa.results.result import Result
from sagedoa.scanning.detect import Piece
from sagedoa.scanning.stretches import Framing, Stretch

_TAIL = 0.005  # of the energy, at each side of the box
_PROBES = 8
_KEPT_STRETCHES = 3


class Probes(NamedTuple):
    """The covariances of the strongest narrow parts, in units of the channels' levels."""

    frequencies: Floats
    covariances: Complexes
    cells: Floats
    levels: Floats
    energy: float


@dataclass(eq=False)
class Patch:
    first: int  # frames, counted through the recording
    last: int
    spectrum: Floats  # (F,), its energy over the background
    reach: tuple[int, int]  # the bins that it touches, with its skirts
    covariance: Complexes  # (N, N), summed over its cells
    cells: int
    background: float  # the energy of the noise in them
    probes: Probes
    samples: dict[int, Samples]  # of its first stretches, by their first frame, if it may be wideband
    clipped: frozenset[int]  # the channels that clip in its stretches
    is_steady: bool = False  # in any stretch
    is_suspect: bool = False  # of being one of clipping's products, which are too many to know each
    result: Result | None = None  # as of `solved_energy`
    solved_energy: float = 0.0
    sources: Floats | None = None  # (M, 3), that its probes show
    stronger: Floats | None = None  # the same of a neighbour that may leak into it

    @property
    def energy(self) -> float:
        return float(self.spectrum.sum())

    @property
    def duration(self) -> int:
        return self.last - self.first + 1

    @property
    def power(self) -> float:
        return self.energy / self.duration

    @property
    def snr(self) -> float:
        return self.energy / (self.background + 1e-300)

    @property
    def bins(self) -> tuple[int, int]:
        return _ends(self.spectrum)

    def join(self, other: "Patch") -> None:
        self.first = min(self.first, other.first)
        self.last = max(self.last, other.last)
        self.spectrum = self.spectrum + other.spectrum
        self.reach = min(self.reach[0], other.reach[0]), max(self.reach[1], other.reach[1])
        self.covariance = self.covariance + other.covariance
        self.cells = self.cells + other.cells
        self.background = self.background + other.background
        self.clipped |= other.clipped
        self.is_steady |= other.is_steady
        if other.probes.energy > self.probes.energy:
            self.probes = other.probes
            self.sources = other.sources
        self.samples = dict(sorted((other.samples | self.samples).items())[:_KEPT_STRETCHES])


def _ends(energy: Floats) -> tuple[int, int]:
    total = np.cumsum(np.maximum(energy, 0.0))
    low, high = np.searchsorted(total, [_TAIL * total[-1], (1 - _TAIL) * total[-1]]).tolist()
    return low, high


def without_bursts(stretch: Stretch, pieces: list[Piece], hop: int) -> Samples:
    """The samples, faded out wherever bursts hold most of the power."""
    loud = np.zeros(len(stretch.power))
    for piece in pieces:
        loud[piece.frames] += 0.0 if piece.is_steady else piece.excess.sum(axis=1)
    is_calm = loud < stretch.power.sum(axis=1) / 3
    if is_calm.all():
        return stretch.samples
    gains = np.convolve(~is_calm, np.ones(3), "same") == 0
    fade = np.interp(np.arange(stretch.samples.shape[1]) / hop - 1, np.arange(len(gains)), gains)
    return (stretch.samples - stretch.samples.mean(axis=1, keepdims=True)) * np.sin(np.pi / 2 * fade).astype(
        np.float32
    ) ** 2


def patch_of(piece: Piece, stretch: Stretch, framing: Framing, narrow: float, calm: Samples) -> Patch | None:
    """`narrow` is the bins over which the array's response is the same. A steady signal keeps the `calm` samples."""
    energy = np.maximum(piece.excess.sum(axis=0, dtype=float), 0.0)
    low, high = _ends(energy)
    bins = framing.bins[piece.bins][low : high + 1]
    own = piece.own[:, low : high + 1]
    if not own.any():
        return None
    cells = np.multiply(stretch.cells[:, piece.frames].take(bins, axis=2), own, dtype=complex)
    spectrum = np.zeros(len(framing.bins))
    step = int(min(max(narrow, 1), len(bins)))
    spectrum[piece.bins] = energy * stretch.levels.mean()
    weights = energy[low : high + 1] + 1e-300
    frequencies = framing.frequencies[piece.bins][low : high + 1]
    groups = sorted((slice(k, k + step) for k in range(0, len(bins), step)), key=lambda group: -weights[group].sum())
    covariances = np.array([_covariance(cells[..., group]) for group in groups[:_PROBES]])
    probes = Probes(
        np.array([np.average(frequencies[group], weights=weights[group]) for group in groups[:_PROBES]]),
        covariances / np.sqrt(np.outer(stretch.levels, stretch.levels)),
        np.array([own[:, group].sum() for group in groups[:_PROBES]], float),
        stretch.levels,
        float(spectrum.sum()),
    )
    first, last = _while_heard(piece.excess.sum(axis=1, dtype=float))
    return Patch(
        first=stretch.first + piece.frames.start + first,
        last=stretch.first + piece.frames.start + last,
        spectrum=spectrum,
        reach=(piece.bins.start, piece.bins.stop - 1),
        covariance=covariances.sum(axis=0) if len(groups) <= _PROBES else _covariance(cells),
        cells=int(own.sum()),
        background=float(own.sum(axis=0) @ piece.background[low : high + 1] * stretch.levels.mean()),
        probes=probes,
        samples={stretch.first: calm if piece.is_steady else stretch.samples} if narrow < len(framing.bins) else {},
        clipped=stretch.clipped,
        is_steady=piece.is_steady,
    )


def _while_heard(energy: Floats) -> tuple[int, int]:
    heard = np.flatnonzero(energy >= TUNING.faint_power * energy.mean())
    return int(heard[0]), int(heard[-1])


def _covariance(cells: Complexes) -> Complexes:
    flat = cells.reshape(len(cells), -1)
    return flat @ flat.conj().T
