"""From reports to sources: group them, fit them, and say what is doubtful."""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from sagedoa._checks import InputError, finite
from sagedoa._types import Floats, Integers
from sagedoa.geometry.stations import check_one_kind, surface_under
from sagedoa.locating import notes
from sagedoa.locating.bands import UNRELATED, band_loss
from sagedoa.locating.fitting import Fitted, fitted, legs_of
from sagedoa.locating.fixes import Fix
from sagedoa.locating.groups import Group, Grouping
from sagedoa.locating.matching import MOST
from sagedoa.locating.relations import Relations
from sagedoa.locating.reports import Report
from sagedoa.locating.sightings import Ground, Sightings, grouped
from sagedoa.locating.threads import threads_of
from sagedoa.results.result import Note

_POORLY_RANGED = 0.25
_UNRANGED = 1.0  # the position's error bar over its distance


class Source(NamedTuple):
    """Its fixes name the reports that they rest on as their `stations`, and have their places in `position`."""

    fixes: list[Fix]
    reports: list[Report]
    rival: Floats | None = None

    @property
    def is_placed(self) -> bool:
        return any(math.isfinite(fix.height) for fix in self.fixes)


def sources_in(reports: Sequence[Report], height: float | None) -> list[Source]:
    """The surest first, and then by band and time. Places are in the stations' common coordinates."""
    check_one_kind(report.station for report in reports)
    if len({report.has_date for report in reports if not math.isnan(report.times[0])}) > 1:
        raise InputError("some rows have dates and some only seconds, so they cannot be matched; give all one kind")
    ground = Ground(surface_under(reports[0].station), None if height is None else finite("height", height))
    sources = sorted(_Survey(reports, ground).sources(), key=_rank)
    return [
        source._replace(fixes=[dataclasses.replace(fix, source=number) for fix in source.fixes])
        for number, source in enumerate(sources)
    ]


def _rank(source: Source) -> tuple[Any, ...]:
    is_warned = all(any(note.warning for note in fix.notes) for fix in source.fixes)
    first = np.nan_to_num(source.reports[0].times[0])
    return not source.is_placed, is_warned, source.fixes[0].band or (), first, -len(source.reports)


class _Survey:
    def __init__(self, reports: Sequence[Report], ground: Ground) -> None:
        self.reports = reports
        self.ground = ground
        self.has_dates = any(report.has_date for report in reports)
        self.sightings = Sightings.of(reports)
        self.threads = threads_of(self.sightings, reports, ground.surface)
        self.relations = Relations(self.sightings, reports, self.threads)
        grouping = Grouping(self.sightings, self.relations, ground)
        self.groups = grouping.groups
        self.left_over = grouping.left_over()
        self.placed_labels = {self._label_of(rows[0]) for group in self.groups for rows in group.rows}
        self.names = {receiver: reports[row].name for row, receiver in enumerate(self.sightings.receiver.tolist())}

    def sources(self) -> Iterator[Source]:
        rows = []
        legs = []
        for group in self.groups:
            own = np.concatenate(group.rows)
            guesses = np.repeat(group.guesses, list(map(len, group.rows)), axis=0)
            order = np.lexsort((own, self.sightings.time[own]))
            rows.append(own[order])
            legs.append(legs_of(self.sightings.take(own[order]), guesses[order], self.ground, group.widening))
        fits = iter(fitted([leg for own in legs for leg, _ in own]) if legs else [])
        for group, own, parts in zip(self.groups, rows, legs, strict=True):
            yield self._placed(group, own, [(next(fits), times) for _, times in parts])
        yield from self._unplaced()

    def _placed(self, group: Group, rows: Integers, parts: list[tuple[Fitted, Floats]]) -> Source:
        shared = [*self._left_out(group, rows, [fit for fit, _ in parts]), *[notes.CROWDED] * group.is_crowded]
        if group.rival is not None:
            shared.append(notes.rival_note(group.rival, self.ground.surface))
        blank = self._blank(rows, notes.NO_CROSSING)
        fixes = [fix for fit, times in parts for fix in self._fixes(fit, times, blank, shared)]
        return Source(fixes, [self.reports[row] for row in rows], group.rival)

    def _fixes(self, fit: Fitted, times: Floats, blank: Fix, shared: list[Note]) -> Iterator[Fix]:
        leg = fit.leg
        size = len(leg.axes)
        places = leg.places(times)
        coordinates = self.ground.surface.coordinates(places).tolist()
        basis = leg.basis(times)
        spread = fit.estimate.covariance.reshape(basis.shape[1], size, basis.shape[1], size)
        covariances = np.zeros((len(times), 3, 3))
        covariances[:, :size, :size] = np.einsum("tk,kilj,tl->tij", basis, spread, basis, optimize=len(times) > 1)
        velocities = np.pad(leg.basis(times, 1) @ leg.coefficients, ((0, 0), (0, 3 - size)))
        is_alone = len(set(leg.sightings.site)) == 1
        own_notes = (*shared, *notes.error_notes(fit, self.names))
        for k, time in enumerate(times.tolist()):
            fix = blank if leg.knots is None else dataclasses.replace(blank, time=self._moment(time))
            distance = float(leg.sightings.distances(places[k]).mean())
            range_error = math.sqrt(abs(np.linalg.eigvalsh(covariances[k, :2, :2])[-1])) / (distance + 1e-100)
            if range_error > _UNRANGED or (is_alone and self.ground.height is None):
                yield fix
                continue
            of_range = [notes.BY_ELEVATION] if is_alone else [notes.NEARLY_PARALLEL] * (range_error > _POORLY_RANGED)
            yield dataclasses.replace(
                fix,
                position=places[k],
                covariance=covariances[k],
                latitude=fix.latitude and coordinates[k][0],
                longitude=fix.longitude and coordinates[k][1],
                height=coordinates[k][2],
                notes=(*of_range, *own_notes),
                velocity=None if leg.knots is None else velocities[k],
            )

    def _left_out(self, group: Group, rows: Integers, fits: list[Fitted]) -> Iterator[Note]:
        """Of the directions that it was matched among, in its band, and that no source explains."""
        relations = self.relations
        beside = np.array(sorted(group.beside | group.threads))
        beside = beside[band_loss(relations.band[beside], group.band) < UNRELATED]
        unexplained = [row for thread in np.intersect1d(beside, self.left_over) for row in relations.rows[thread]]
        is_own = np.isin(self.sightings.receiver[unexplained], self.sightings.receiver[rows])
        strays = [row for row in np.compress(is_own, unexplained).tolist() if not self._is_vouched_for(row)]
        in_fit = np.concatenate([fit.leg.sightings.receiver[~fit.trust.weights.any(axis=1)] for fit in fits]).tolist()
        count = len(strays) + min(len(in_fit), len(rows))
        is_doubtful = count + np.sum(~is_own) > (1 - MOST) * relations.sizes[beside].sum()
        if not is_own.all():
            leg = fits[0].leg
            sites = np.unique(leg.sightings.site, return_index=True)[1]
            is_unchecked = np.isfinite(leg.sightings.bars[sites]).sum() <= len(leg.axes)
            names = [self.reports[row].name for row in np.compress(~is_own, unexplained)]
            yield notes.outlier_note(names, bool(is_doubtful or is_unchecked))
        if count:
            names = [self.names[receiver] for receiver in (*self.sightings.receiver[strays].tolist(), *in_fit)]
            yield notes.strays_note(count, names, bool(is_doubtful))

    def _is_vouched_for(self, row: int) -> bool:
        """Whether it is an echo, or has a label that is no source's in its band, so that it is no stray."""
        report = self.reports[row]
        return report.seen.is_echo or (report.label is not None and self._label_of(row) not in self.placed_labels)

    def _label_of(self, row: int) -> tuple[Any, ...]:
        return self.sightings.receiver[row], self.reports[row].label, self.relations.channel[self.threads[row]]

    def _unplaced(self) -> Iterator[Source]:
        """Each band that has no source, and each label that is part of none."""
        relations = self.relations
        for threads in grouped(relations.channel[self.left_over]):
            own = self.left_over[threads]
            rows = np.concatenate([relations.rows[thread] for thread in own])
            if len(own) == np.count_nonzero(relations.channel == relations.channel[own[0]]):
                yield self._without_place(rows, notes.NO_CROSSING)
                continue
            rows = rows[~self.sightings.is_echo[rows]]
            labelled: dict[Any, list[int]] = {}
            for row in rows.tolist():
                if self.reports[row].label is not None:
                    labelled.setdefault((self.sightings.receiver[row], self.reports[row].label), []).append(row)
            unshared = (np.array(some) for some in labelled.values() if self._is_vouched_for(some[0]))
            yield from (self._without_place(some, notes.UNSHARED) for some in unshared)

    def _without_place(self, rows: Integers, note: Note) -> Source:
        rows = rows[np.argsort(self.sightings.time[rows], kind="stable")]
        return Source([self._blank(rows, note)], [self.reports[row] for row in rows])

    def _blank(self, rows: Integers, note: Note) -> Fix:
        """A fix with all but its place."""
        unknown = math.nan if self.reports[0].station.is_geographic else None
        labels = Counter(self.reports[row].label for row in np.sort(rows) if self.reports[row].label is not None)
        bands = self.sightings.band[rows][~np.isnan(self.sightings.band[rows, 0])]
        is_alone = note is notes.NO_CROSSING and len(set(self.sightings.site[rows])) == 1
        return Fix(
            position=np.full(3, math.nan),
            covariance=np.full((3, 3), math.nan),
            latitude=unknown,
            longitude=unknown,
            height=math.nan,
            stations=tuple(np.sort(rows).tolist()),
            notes=(notes.ONE_STATION if is_alone else note,),
            time=self._moment(float(np.fmin.reduce(self.sightings.times[rows, 0]))),
            label=labels.most_common(1)[0][0] if labels else None,
            band=(float(bands[:, 0].min()), float(bands[:, 1].max())) if len(bands) else None,
        )

    def _moment(self, seconds: float) -> float | datetime | None:
        if math.isnan(seconds):
            return None
        return datetime.fromtimestamp(seconds, UTC) if self.has_dates else seconds
