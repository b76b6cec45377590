"""Gathers the services' reports on themselves into one alarm of each kind for the fleet."""

from pulsefleet.alerts.book import AlarmBook, Condition
from pulsefleet.alerts.catalogue import ABSENT, HIGH, MEDIUM, Kind
from pulsefleet.messages.codes import FLEET
from pulsefleet.messages.events import Command

LAPSE_S = 45.0  # A fault that is not repeated ends: its sender may have gone, or moved.
DETAILS_SHOWN = 3
_LEVELS = {Kind.MONITORING_DEGRADED: HIGH, Kind.DELIVERY_FAILING: MEDIUM}


class Faults:
    def __init__(self, book: AlarmBook) -> None:
        self.reports: dict[str, tuple[int, str, float]] = {}
        """By kind and source: the kind, the detail and when it lapses."""
        self._book = book

    def report(self, fault: Command.Fault) -> None:
        delivery = fault.kind == Kind.DELIVERY_FAILING.name.lower()
        kind = Kind.DELIVERY_FAILING if delivery else Kind.MONITORING_DEGRADED
        key = f"{kind.name}/{fault.source}"
        if fault.present:
            self.reports[key] = (kind, fault.detail or fault.source, self._book.now_s + LAPSE_S)
        else:
            self.reports.pop(key, None)
        self._show(kind)

    def next_lapse_s(self) -> float | None:
        return min((lapse_s for _, _, lapse_s in self.reports.values()), default=None)

    def expire(self) -> None:
        lapsed = [key for key, report in self.reports.items() if report[2] <= self._book.now_s]
        for kind in sorted({self.reports.pop(key)[0] for key in lapsed}):
            self._show(Kind(kind))

    def _show(self, kind: Kind) -> None:
        details = sorted({detail for of, detail, _ in self.reports.values() if of == kind})
        text = "; ".join(details[:DETAILS_SHOWN]) + ("; and more" * (len(details) > DETAILS_SHOWN))
        level = _LEVELS[kind] if details else ABSENT
        self._book.observe(Condition(FLEET, kind, level, self._book.now_s, detail=text))
