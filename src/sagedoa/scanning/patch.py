"""One signal's box in time and frequency, and what is kept of its cells. Its size does not grow with its length."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Complexes, Floats, Samples
from sagedoa.diagnostics.result import Result
from sagedoa.scanning.detect import OVERLAP, Piece
from sagedoa.scanning.stretches import Framing, Stretch

_TAIL = 0.005  # of the energy, at each side of the box
_PROBES = 8
_KEPT_STRETCHES = 3
_IMAGE = 0.1  # the most power that an image has, of its original's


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
    probes: Probes
    samples: dict[int, Samples]  # of its first stretches, by their first frame, if it may be wideband
    clipped: frozenset[int]  # the channels that clip in its stretches
    result: Result | None = None  # as of `solved_energy`
    solved_energy: float = 0.0
    stronger: Result | None = None  # of a neighbour that may leak into it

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
    def bins(self) -> tuple[int, int]:
        return _ends(self.spectrum)

    def join(self, other: "Patch", is_part: bool = True) -> None:
        """What is no part of it, but only its leakage, adds nothing but reach."""
        self.reach = min(self.reach[0], other.reach[0]), max(self.reach[1], other.reach[1])
        if is_part:
            self.first, self.last = min(self.first, other.first), max(self.last, other.last)
            self.spectrum, self.covariance = self.spectrum + other.spectrum, self.covariance + other.covariance
            self.cells += other.cells
            self.clipped |= other.clipped
            self.probes = max(self.probes, other.probes, key=lambda probes: probes.energy)
            self.samples = dict(sorted((self.samples | other.samples).items())[:_KEPT_STRETCHES])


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
    """`narrow` is the bins over which the array's response is the same. An I/Q image gives no patch.

    A steady signal keeps the `calm` samples.
    """
    energy = np.maximum(piece.excess.sum(axis=0, dtype=float), 0.0)
    low, high = _ends(energy)
    bins, own = framing.bins[piece.bins][low : high + 1], piece.own[:, low : high + 1]
    cells = (stretch.cells[:, piece.frames].take(bins, axis=2) * own).astype(complex)
    heard = stretch.cells[:, piece.frames]
    if not own.any() or (framing.signal.is_complex and _is_image(cells, heard.take(-bins, axis=2), own)):
        return None
    spectrum, step = np.zeros(len(framing.bins)), int(min(max(narrow, 1), len(bins)))
    spectrum[piece.bins] = energy * stretch.levels.mean()
    weights, frequencies = energy[low : high + 1] + 1e-300, framing.frequencies[piece.bins][low : high + 1]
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
        probes=probes,
        samples={stretch.first: calm if piece.is_steady else stretch.samples} if narrow < len(framing.bins) else {},
        clipped=stretch.clipped,
    )


def _while_heard(energy: Floats) -> tuple[int, int]:
    heard = np.flatnonzero(energy >= TUNING.faint_power * energy.mean())
    return int(heard[0]), int(heard[-1])


def _covariance(cells: Complexes) -> Complexes:
    flat = cells.reshape(len(cells), -1)
    return flat @ flat.conj().T


def _is_image(cells: Complexes, mirrored: Samples, own: Samples) -> bool:
    """Whether the cells are the conjugates of far stronger ones at the opposite frequencies."""
    mirrored = mirrored * own
    if np.vdot(cells, cells).real > _IMAGE * np.vdot(mirrored, mirrored).real:
        return False
    energy, original = (np.sum(np.abs(values).astype(float) ** 2, axis=(1, 2)) for values in (cells, mirrored))
    alike = np.sum(np.abs(np.sum(cells * mirrored, axis=(1, 2))) ** 2 / (original + 1e-300)) / energy.sum()
    strengths = np.linalg.eigvalsh(_covariance(cells))
    signal_share = 1 - len(cells) * strengths[:-1].mean() / strengths.sum()
    return bool(alike > max(signal_share / 2, OVERLAP / math.sqrt(own.sum() * len(cells)) / 2))
