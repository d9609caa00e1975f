"""Reports that keep coming, in bounded memory."""

from sagedoa.locating.reports import Report


class Thinned:
    """Once there are too many, the older half loses every other moment of each station."""

    def __init__(self, most: int) -> None:
        self.most = most
        self.reports: list[Report] = []
        self.added = 0

    def add(self, report: Report) -> None:
        self.reports.append(report)
        self.added += 1
        if len(self.reports) > self.most:
            older = self.reports[: self.most // 2]
            kept = _every_other_moment(older)
            self.reports = [*(kept if len(kept) < 0.9 * len(older) else older[::2]), *self.reports[len(older) :]]


def _every_other_moment(reports: list[Report]) -> list[Report]:
    moments: dict[object, dict[str, int]] = {}
    kept = []
    for report in reports:
        own = moments.setdefault((report.name, report.label), {})
        if own.setdefault(repr(report.times), len(own)) % 2 == 0:
            kept.append(report)
    return kept
