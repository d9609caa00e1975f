"""Turns the kernels' flags into notes that say what happened and what to try."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sagedoa._types import Booleans
from sagedoa.narrowband.options import Options
from sagedoa.narrowband.solve import Solved
from sagedoa.samples.problems import FAULTS, Problems
from sagedoa.search.layout import Layout
from sagedoa.search.workspace import deterministic_workspace
from sagedoa.verdict import assess as flag
from sagedoa.verdict.alias import Lobes, find_aliases
from sagedoa.verdict.messages import (
    LOOKS_LIKE_COVARIANCE,
    UNKNOWN_SNAPSHOTS,
    alias_message,
    copied_message,
    dead_message,
    direction_text,
    edge_message,
    has_mirror,
    merged_message,
    mirror_message,
    weak_message,
)
from sagedoa.verdict.result import Note

# A lobe within this share of the source's own is lost in ordinary calibration errors.
_SAME_LOBE = 0.02
# A lower lobe is a rival too if noise could lift it: if it is expected to trail by less log-likelihood than this.
_RIVAL_LIKELIHOOD = 3.0
_ODD_SPACING = 5.0  # wavelengths


def collect_notes(layout: Layout, options: Options, problems: Problems, solved: Solved) -> tuple[Note, ...]:
    notes = tuple(_Collector(layout, options, solved, problems.is_batch).notes())
    return (LOOKS_LIKE_COVARIANCE, *notes) if _looks_like_covariance(problems) else notes


def _looks_like_covariance(problems: Problems) -> bool:
    if problems.is_covariance or problems.snapshots != len(problems.array):
        return False
    matrix = problems.values[0]
    return bool(np.isfinite(matrix).all() and matrix.any() and np.allclose(matrix, matrix.conj().T, atol=0))


class _Collector:
    def __init__(self, layout: Layout, options: Options, solved: Solved, is_batch: bool) -> None:
        self.layout, self.options, self.solved, self.is_batch = layout, options, solved, is_batch
        self.verdict = solved.verdict

    def notes(self) -> Iterator[Note]:
        solved, options = self.solved, self.options
        if self.is_batch:
            raised, all_converged = int(np.bitwise_or.reduce(self.verdict.flags)), solved.converged.all()
            yield from self._where("bad_data", solved.status != 0, self._bad_data)
        else:
            raised, all_converged = int(self.verdict.flags[0]), solved.converged[0]
        for bit, code, describe in _FLAGGED:
            if raised & bit:
                yield from self._where(code, self.verdict.flags & bit != 0, describe.__get__(self))
        if not all_converged:
            yield from self._where("not_converged", ~solved.converged & (solved.status == 0), self._stopped)
        if options.sources is None:
            yield from self._where("no_sources", (solved.sources == 0) & (solved.status == 0), self._nothing)
        if raised & flag.HIGH_LOBE or self.layout.spacing > _ODD_SPACING:
            yield from self._grating_lobes()
        if self.layout.region.shape != "solid":
            yield from self._mirror()
        if options.rule.snapshots == math.inf:
            yield UNKNOWN_SNAPSHOTS

    def _where(self, code: str, concerned: Booleans, describe: Callable[[int], str]) -> Iterator[Note]:
        """One note for all the problems concerned, which describes the first."""
        if not self.is_batch:
            if concerned[0]:
                yield Note(code, describe(0))
        elif concerned.any():
            rows = np.flatnonzero(concerned).tolist()
            lead = f"In {len(rows):,} of {len(concerned):,} problems; the first is problem {rows[0]}. "
            yield Note(code, lead + describe(rows[0]), tuple(rows))

    def _sources(self, b: int, bit: int) -> str:
        slots = np.flatnonzero(self.verdict.source_flags[b] & bit)
        return "; ".join(direction_text(self.verdict.azimuth[b, m], self.verdict.elevation[b, m]) for m in slots)

    def _bad_data(self, b: int) -> str:
        return f"It has no result, because its data {FAULTS[int(self.solved.status[b])]}."

    def _dead(self, b: int) -> str:
        return dead_message(self.verdict.dead[b])

    def _copied(self, b: int) -> str:
        return copied_message(self.verdict.copies[b])

    def _poor_fit(self, b: int) -> str:
        more = "ask for more sources, " if self.options.sources is not None else ""
        more += "" if self.layout.region.asked == (None, None) else "look for a source outside the sector, "
        model = " For coherent sources use model='deterministic'." if self.options.stochastic else ""
        noise = "" if self.options.per_sensor else ", or try noise='nonuniform'"
        return (
            f"The fit leaves structure in the data ({self.verdict.misfit_share[b]:.0%} of its power), so the error "
            f"bars are too short and the directions may be wrong. Echoes do that; otherwise {more}check the "
            f"order of the channels, the positions and the wavelength, calibrate the array{noise}.{model}"
        )

    def _weak(self, b: int) -> str:
        return weak_message(self._sources(b, flag.WEAK))

    def _merged(self, b: int) -> str:
        return merged_message(self._sources(b, flag.MERGED))

    def _edge(self, b: int) -> str:
        return edge_message(self._sources(b, flag.EDGE))

    def _stopped(self, b: int) -> str:
        return (
            f"The stopping rule was not met in {self.solved.iterations[b]} iterations. "
            "Raise max_iterations or tol, or ask for fewer sources."
        )

    def _nothing(self, b: int) -> str:
        return "Nothing stands above the noise. If a weak source is there, record for longer or give sources."

    def _mirror(self) -> Iterator[Note]:
        region = self.layout.region
        images = self.verdict.mirror_azimuth, self.verdict.mirror_elevation
        mirrored = has_mirror(region, self.verdict.azimuth, self.verdict.elevation, images)

        def describe(b: int) -> str:
            return mirror_message(region, images[0][b][mirrored[b]], images[1][b][mirrored[b]])

        yield from self._where("mirror", np.logical_or.reduce(mirrored, axis=1), describe)

    def _grating_lobes(self) -> Iterator[Note]:
        solved, layout = self.solved, self.layout
        rows, slots = np.nonzero(self.verdict.source_flags & flag.HIGH_LOBE)
        lobes = Lobes._make(np.zeros((3, len(rows))))
        directions = solved.fits.directions[rows, self.verdict.order[rows, slots]]
        model, search = deterministic_workspace(layout, 1)
        find_aliases(model, search, flag.bench_for(layout, 1), layout.frame, directions, lobes)
        snr = np.maximum(self.verdict.power[rows, slots] * (1 / solved.fits.noise[rows]).sum(axis=1), 1e-9)
        weak = self.verdict.source_flags[rows, slots] & flag.WEAK != 0
        noise_margin = np.where(weak, 0.0, _RIVAL_LIKELIHOOD * (1 + 1 / snr) / (snr * self.options.rule.snapshots))
        rival = lobes.shortfall < np.maximum(_SAME_LOBE, noise_margin)
        odd = layout.spacing > _ODD_SPACING
        concerned = (solved.status == 0) & odd
        concerned[rows[rival]] = True

        def describe(b: int) -> str:
            text = "The array has many grating lobes."
            for k in np.flatnonzero(rival & (rows == b))[:1]:
                source = direction_text(self.verdict.azimuth[b, slots[k]], self.verdict.elevation[b, slots[k]])
                text = alias_message(source, direction_text(lobes.azimuth[k], lobes.elevation[k]))
            if odd:
                text += (
                    f" The closest sensors are {layout.spacing:,.0f} wavelengths apart: are the positions and the "
                    "wavelength both in metres?"
                )
            return text

        yield from self._where("grating_lobe", concerned, describe)


_FLAGGED = (
    (flag.DEAD_CHANNEL, "dead_channel", _Collector._dead),
    (flag.COPIED_CHANNEL, "duplicate_channel", _Collector._copied),
    (flag.POOR_FIT, "poor_fit", _Collector._poor_fit),
    (flag.WEAK, "not_significant", _Collector._weak),
    (flag.MERGED, "merged", _Collector._merged),
    (flag.EDGE, "edge", _Collector._edge),
)
