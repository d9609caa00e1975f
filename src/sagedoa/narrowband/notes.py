"""Turns the kernels' flags into notes that say what happened and what to try."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Booleans
from sagedoa.diagnostics import record as flag
from sagedoa.diagnostics.checks.aliases import Lobes, find_aliases
from sagedoa.diagnostics.checks.messages import (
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
    rival_message,
    weak_message,
    wiring_message,
)
from sagedoa.diagnostics.checks.near_field import UNMEASURED, curved_message, frequency_notes, is_unmeasured
from sagedoa.diagnostics.result import Note
from sagedoa.geometry.array import has_traits, traits_of
from sagedoa.narrowband.options import Options
from sagedoa.narrowband.solve import (
    COMMON_OFFSET,
    EVENED,
    IMAGE,
    LIKE_IMAGE,
    LOPSIDED,
    OFFSETS,
    Chunk,
    Solved,
    any_flags,
)
from sagedoa.order.workspace import bench_for
from sagedoa.samples.problems import FAULTS, Problems
from sagedoa.search.layout import Layout, angles_in
from sagedoa.search.workspace import deterministic_workspace

# A lobe within this share of the source's own is lost in ordinary calibration errors.
_SAME_LOBE = 0.02
_ODD_SPACING = 5.0  # wavelengths

_OFFSETS = "The channels have constant offsets that are no plane wave, and these were taken out."
_OR_A_SIGNAL = (
    " Nothing else stands above the noise. If they are a constant signal, calibrate the array, or tune off it."
)
_COMMON_OFFSET = (
    "All channels share one constant, which was kept. If it is the converters' offset and no steady signal, it "
    "makes a false source at broadside; subtract each channel's mean."
)
_IMAGE = "A faint conjugate of a strong signal, as unequal I and Q paths make, was taken out."
_LIKE_IMAGE = (
    "A faint source lies just opposite a strong one, where unequal I and Q paths put an image. Pass the snapshots "
    "in place of their covariance, which can settle it."
)
_UNEQUAL_NOISE = "The channels' noise differs. Weak sources would be placed better with noise='nonuniform'."
_LOPSIDED_NOISE = "Some channels are so noisy that sources may be missed or merged. Use noise='nonuniform'."
_FAINT_SIGNAL = "The data also holds a faint signal that fits no direction, such as interference or a receiver's spur."


def collect_notes(
    layout: Layout, options: Options, problems: Problems, solved: Solved, chunks: list[Chunk]
) -> tuple[Note, ...]:
    notes = tuple(_Collector(layout, options, solved, problems.is_batch).notes(chunks))
    return (LOOKS_LIKE_COVARIANCE, *notes) if _looks_like_covariance(problems) else notes


def _looks_like_covariance(problems: Problems) -> bool:
    if problems.snapshots != problems.values.shape[1] or not problems.has_all_snapshots:
        return False
    matrix = problems.values[0]
    return bool(np.isfinite(matrix).all() and matrix.any() and np.allclose(matrix, matrix.conj().T, atol=0))


class _Collector:
    def __init__(self, layout: Layout, options: Options, solved: Solved, is_batch: bool) -> None:
        self.layout, self.options, self.solved, self.is_batch = layout, options, solved, is_batch
        self.verdict = solved.verdict

    def notes(self, chunks: list[Chunk]) -> Iterator[Note]:
        solved, options, raised = self.solved, self.options, any_flags(self.verdict.flags)
        all_converged = solved.converged.all() if self.is_batch else solved.converged.item()
        if self.is_batch:
            yield from self._where("bad_data", solved.status != 0, self._bad_data)
        if raised & (flag.POOR_FIT | flag.FEW_CHECKS | flag.CLOSE_PATHS):
            yield from self._causes(chunks)
        if has_traits(self.layout.array):
            yield from self._response()
        if artefacts := any_flags(solved.artefacts):
            yield from self._artefacts()
        if (raised & flag.UNEQUAL_NOISE or artefacts & EVENED) and not options.per_sensor:
            yield from self._unequal_noise()
        if raised:
            yield from self._flagged(raised)
        if not all_converged:
            yield from self._where("not_converged", ~solved.converged & (solved.status == 0), self._stopped)
        if options.sources is None:
            yield from self._where(
                "no_sources", (solved.sources == 0) & (solved.status == 0), self._nothing, warning=False
            )
        if raised & (flag.HIGH_LOBE | flag.AMBIGUOUS) or self.layout.spacing > _ODD_SPACING:
            yield from self._rivals(raised)
        if self.layout.region.shape != "solid":
            yield from self._mirror()
        if options.rule.snapshots == math.inf:
            yield UNKNOWN_SNAPSHOTS

    def _where(
        self, code: str, concerned: Booleans, describe: Callable[[int], str], warning: bool = True
    ) -> Iterator[Note]:
        """One note for all the problems concerned, which describes the first."""
        if not self.is_batch:
            if concerned[0]:
                yield Note(code, describe(0), (), warning)
        elif concerned.any():
            rows = np.flatnonzero(concerned).tolist()
            lead = f"In {len(rows):,} of {len(concerned):,} problems; the first is problem {rows[0]}. "
            yield Note(code, lead + describe(rows[0]), tuple(rows), warning)

    def _causes(self, chunks: list[Chunk]) -> Iterator[Note]:
        rewirings = {b: found for chunk in chunks for b, found in chunk.rewirings.items()}
        curved = {b: metres for chunk in chunks for b, metres in chunk.curved.items()}
        if rewirings:
            yield from self._where("wiring", self._among(rewirings), lambda b: wiring_message(rewirings[b]))
        if curved:
            yield from self._where("near_source", self._among(curved), lambda b: curved_message(curved[b]))

    def _among(self, problems: Iterable[int]) -> Booleans:
        return np.isin(np.arange(len(self.solved.status)), list(problems))

    def _response(self) -> Iterator[Note]:
        layout, verdict = self.layout, self.verdict
        yield from frequency_notes(layout.array, layout.wavelength)
        if (table := traits_of(layout.array).table) is not None:
            gaps = is_unmeasured(table, layout.bounds.trust_radius, verdict.azimuth, verdict.elevation)
            yield from self._where("unmeasured", np.logical_or.reduce(gaps, axis=1), lambda _: UNMEASURED)

    def _flagged(self, raised: int) -> Iterator[Note]:
        flags = self.verdict.flags
        for bit, code, describe in _FLAGGED:
            if raised & bit:
                yield from self._where(code, flags & bit != 0, describe.__get__(self))
        if raised & (flag.POOR_FIT | flag.UNPLACED):
            poor, diffuse = flags & flag.POOR_FIT != 0, flags & flag.DIFFUSE != 0
            yield from self._where("poor_fit", poor & ~diffuse, self._poor_fit)
            yield from self._where("echoes", poor & diffuse, self._echoes, warning=False)
            unplaced = ~poor & (flags & flag.UNPLACED != 0) & (self.options.sources is None)
            yield from self._where("faint_signal", unplaced, lambda _: _FAINT_SIGNAL, warning=False)

    def _artefacts(self) -> Iterator[Note]:
        found, verdict = self.solved.artefacts, self.verdict
        offsets = found & OFFSETS != 0
        nothing_else = (self.solved.sources == 0) | (verdict.source_flags[:, 0] & flag.WEAK != 0)
        yield from self._where("dc_offset", offsets & ~nothing_else, lambda _: _OFFSETS, warning=False)
        yield from self._where("dc_offset", offsets & nothing_else, lambda _: _OFFSETS + _OR_A_SIGNAL)
        yield from self._where("dc_offset", found & COMMON_OFFSET != 0, lambda _: _COMMON_OFFSET)
        yield from self._where("iq_image", found & IMAGE != 0, lambda _: _IMAGE, warning=False)
        yield from self._where("iq_image", found & LIKE_IMAGE != 0, lambda _: _LIKE_IMAGE)

    def _unequal_noise(self) -> Iterator[Note]:
        found = self.solved.artefacts
        unequal, lopsided = (self.verdict.flags & flag.UNEQUAL_NOISE) | (found & EVENED) != 0, found & LOPSIDED != 0
        yield from self._where("unequal_noise", unequal & ~lopsided, lambda _: _UNEQUAL_NOISE, warning=False)
        yield from self._where("unequal_noise", lopsided, lambda _: _LOPSIDED_NOISE)

    def _rivals(self, raised: int) -> Iterator[Note]:
        ambiguous = self.verdict.flags & (flag.AMBIGUOUS | flag.WEAK) == flag.AMBIGUOUS
        if raised & flag.HIGH_LOBE or self.layout.spacing > _ODD_SPACING:
            for note in self._grating_lobes():
                ambiguous[list(note.problems or [0])] = False  # which says the same, and why
                yield note

        def describe(b: int) -> str:
            if not self.solved.rival[b].any():
                return "So many paths of one signal would fit any data from so few sensors. Ask for fewer sources."
            return rival_message(direction_text(*angles_in(self.layout.frame, self.solved.rival[b])))

        yield from self._where("ambiguous", ambiguous, describe)

    def _echoes(self, b: int) -> str:
        return (
            f"Echoes or other signals from all around hold {self.verdict.misfit_share[b]:.0%} of the power. The error "
            "bars include them; a larger array would narrow them."
        )

    def _sources(self, b: int, bit: int) -> str:
        verdict = self.verdict
        rows = verdict.source_flags[b].tolist(), verdict.azimuth[b].tolist(), verdict.elevation[b].tolist()
        return "; ".join(direction_text(*angles) for flags, *angles in zip(*rows, strict=True) if flags & bit)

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
            f"The fit leaves structure in the data ({self.verdict.misfit_share[b]:.0%} of its power). The error "
            f"bars allow for it, but the count or a whole direction may be wrong. Echoes do that; otherwise "
            f"{more}check the order of the channels, the positions and the wavelength, "
            f"calibrate the array{noise}.{model}"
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
        if not self.is_batch and region.asked == (None, None):  # the commonest note, in plain numbers
            if count := self.solved.sources.item():
                text = mirror_message(region, images[0].tolist()[0][:count], images[1].tolist()[0][:count])
                yield Note("mirror", text, (), False)
            return
        mirrored = has_mirror(region, self.verdict.azimuth, self.verdict.elevation, images)

        def describe(b: int) -> str:
            return mirror_message(region, images[0][b][mirrored[b]].tolist(), images[1][b][mirrored[b]].tolist())

        yield from self._where("mirror", np.logical_or.reduce(mirrored, axis=1), describe, warning=False)

    def _grating_lobes(self) -> Iterator[Note]:
        solved, layout = self.solved, self.layout
        rows, slots = np.nonzero(self.verdict.source_flags & flag.HIGH_LOBE)
        lobes = Lobes._make(np.zeros((3, len(rows))))
        directions = solved.fits.directions[rows, self.verdict.order[rows, slots]]
        model, search = deterministic_workspace(layout, 1)
        find_aliases(model, search, bench_for(layout, 1), layout.frame, directions, lobes)
        snr = np.maximum(self.verdict.power[rows, slots] * (1 / solved.fits.noise[rows]).sum(axis=1), 1e-9)
        weak = self.verdict.source_flags[rows, slots] & flag.WEAK != 0
        snapshots = self.options.rule.snapshots / solved.dependence[rows]
        noise_margin = np.where(weak, 0.0, TUNING.rival_likelihood * (1 + 1 / snr) / (snr * snapshots))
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
    (flag.WEAK, "not_significant", _Collector._weak),
    (flag.MERGED, "merged", _Collector._merged),
    (flag.EDGE, "edge", _Collector._edge),
)
