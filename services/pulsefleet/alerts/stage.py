"""The alerts stage: beats, assessments, commands and the registry in; alerts out.

Kernels judge the conditions of every band in a batch. Python runs only for those that changed.
"""

import math
from collections.abc import Iterator

from pulsefleet.alerts.advisories import scan_assessments
from pulsefleet.alerts.book import Alarm, AlarmBook, Condition
from pulsefleet.alerts.faults import Faults
from pulsefleet.alerts.roster import Roster
from pulsefleet.alerts.scan import Change, scan
from pulsefleet.alerts.settings import AlertsSettings
from pulsefleet.alerts.silence import Silence
from pulsefleet.messages.batches import AssessmentBatch, BeatBatch
from pulsefleet.messages.codes import FLEET
from pulsefleet.messages.events import Alert, Command, Registration
from pulsefleet.messages.topics import Message
from pulsefleet.runtime import snapshots

SNAPSHOT_VERSION = 1


class AlertsStage:
    def __init__(self, settings: AlertsSettings) -> None:
        self._settings = settings
        self._roster = Roster()
        self._book = AlarmBook(settings, self._roster.place_of)
        self._silence = Silence(settings, self._roster, self._book)
        self._faults = Faults(self._book)

    @property
    def log_s(self) -> float:
        """The clock of the latest batch of beats; 0 before the first."""
        return self._silence.log_s

    @property
    def resumed_s(self) -> float:
        """When the log last went on after an outage; 0 if this stage has seen none."""
        return self._silence.resumed_s

    @property
    def bands_lost(self) -> bool:
        """Most bands fell silent at once. They raise no alarms of their own: report a fault."""
        return self._silence.lost_together > 0

    def open_alarms(self) -> Iterator[Alarm]:
        return iter(self._book)

    def next_due(self) -> tuple[float, str] | None:
        """When a timer next runs out, and the device to send a Wake for if the log has stalled."""
        timer, lapse_s = self._book.next_due(), self._faults.next_lapse_s()
        lapse = None if lapse_s is None else (lapse_s, FLEET)
        return min((due for due in (timer, lapse) if due), default=None)

    def process(self, message: Message) -> list[Alert]:
        if isinstance(message, BeatBatch):
            self._read_beats(message)
        elif isinstance(message, AssessmentBatch):
            self._read_assessments(message)
        elif isinstance(message, Command):
            self._obey(message)
        elif isinstance(message, Registration):
            self._register(message)
        return self._book.take_events()

    def snapshot(self) -> bytes:
        roster, arrays = self._roster.save()
        document = {
            "roster": roster,
            "book": self._book.save(),
            "faults": self._faults.reports,
            "log_s": self._silence.log_s,
            "lost_together": self._silence.lost_together,
        }
        return snapshots.dump(SNAPSHOT_VERSION, document, arrays)

    def restore(self, snapshot: bytes) -> None:
        document, arrays = snapshots.load(SNAPSHOT_VERSION, snapshot)
        self._roster.load(document["roster"], arrays)
        self._book.load(document["book"])
        self._faults.reports = document["faults"]
        self._silence.log_s = document["log_s"]
        self._silence.lost_together = document["lost_together"]

    def _read_beats(self, batch: BeatBatch) -> None:
        clock_s, roster, settings = float(batch.clock_s), self._roster, self._settings
        if not math.isfinite(clock_s):
            return
        sweep = self._silence.move_clock(clock_s)
        if len(batch.bands) or len(batch.beats):
            slots = roster.slots(batch.devices, clock_s)
            changes = scan(
                batch.beats,
                batch.bands,
                slots,
                roster.watches,
                roster.tracks,
                clock_s,
                float(settings.late_after_s),
                float(settings.poor_signal_after_s),
            )
            self._apply(changes)
        self._advance(clock_s)
        if sweep:
            self._silence.sweep()

    def _read_assessments(self, batch: AssessmentBatch) -> None:
        if len(batch.assessments):
            roster, period_s = self._roster, float(self._settings.risk_period_s)
            slots = roster.slots(batch.devices, self.log_s)
            self._apply(
                scan_assessments(batch.assessments, slots, roster.watches, roster.tallies, period_s)
            )

    def _apply(self, changes: list[Change]) -> None:
        for at_s, slot, lane, kind, level, time_s, *numbers in sorted(changes, key=lambda c: c[0]):
            self._book.advance(at_s)
            device = self._roster.devices[slot]
            self._book.observe(Condition(device, kind, level, time_s, lane, tuple(numbers)))

    def _advance(self, now_s: float) -> None:
        self._book.advance(now_s)
        self._faults.expire()

    def _obey(self, command: Command) -> None:
        if not math.isfinite(command.issued_s):
            return
        match command.WhichOneof("action"):
            case "acknowledge" | "pause":
                self._book.answer(command)
            case "wake":
                self._advance(command.issued_s)
            case "fault":
                self._book.advance(command.issued_s)
                self._faults.report(command.fault)

    def _register(self, entry: Registration) -> None:
        if entry.HasField("ward"):
            self._roster.register_ward(entry.ward)
        elif entry.band.device:
            band, before = entry.band, self._roster.place_of(entry.band.device)
            if band.patient != before.patient:
                self._book.withdraw(band.device, "the band was reassigned", entry.actor)
            self._roster.register_band(band, self.log_s)
            if (band.ward, band.bed) != (before.ward, before.bed):
                self._book.moved(band.device, entry.actor)
