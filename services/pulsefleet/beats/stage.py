"""The beats stage: frame batches in, beat batches out."""

import math
from collections.abc import Sequence

import numpy as np
from prometheus_client import Counter

from pulsefleet.beats.calibration import CUFF, PENDING, reseat, take_cuff
from pulsefleet.beats.layouts import layout_of, read_table
from pulsefleet.beats.optical import OpticalVitals
from pulsefleet.beats.ordering import Ordering
from pulsefleet.beats.plan import Frame, Plan, joined
from pulsefleet.beats.roster import TABLES, Roster
from pulsefleet.beats.segmenting import analyse
from pulsefleet.beats.settings import BeatsSettings
from pulsefleet.beats.state import BACKLOG, JOB, LIVE, NO_LANE, RING
from pulsefleet.beats.upstrokes import REFRACTORY_S
from pulsefleet.messages.batches import BAND, BEAT, FRAME, BeatBatch, FrameBatch
from pulsefleet.messages.codes import FLEET, wearer_of
from pulsefleet.messages.columns import Rows, copied, grown
from pulsefleet.messages.events import Command, Registration
from pulsefleet.messages.topics import Message
from pulsefleet.runtime import snapshots

SNAPSHOT_VERSION = 1
SWEEP_S = 10.0  # How often idle bands are looked for.
UNREPORTED_BEATS = 24  # The most that a lane can owe from earlier batches.
REUSED_ROWS = 8192  # Larger outputs get memory of their own, so that a burst is not kept forever.

FRAMES = Counter(
    "pulsefleet_beats_frames",
    "Frames by what became of them: live, backlog, duplicate or invalid.",
    ["outcome"],
)
SKIPPED = Counter("pulsefleet_beats_skipped_frames", "Frames that did not come in time, or at all.")
BEATS = Counter("pulsefleet_beats_found", "Beats reported, usable or not.")
REFUSED_CUFFS = Counter("pulsefleet_beats_refused_cuffs", "Cuff readings that were impossible.")


class BeatsStage:
    def __init__(self, settings: BeatsSettings) -> None:
        self._settings = settings
        self._roster = Roster()
        self._ordering = Ordering(settings, self._roster)
        self._optical = OpticalVitals(settings)
        self._clock_s = self._swept_s = 0.0
        self._jobs: Rows = np.zeros(0, JOB)
        self._scratch = np.empty(2 * RING, np.float32)
        self._beats: Rows = np.zeros(0, BEAT)
        self._bands: Rows = np.zeros(0, BAND)
        self._counters = {
            outcome: FRAMES.labels(outcome)
            for outcome in ("live", "backlog", "duplicate", "invalid")
        } | {"skipped": SKIPPED}

    def process(self, message: Message) -> Sequence[BeatBatch]:
        """Answer a frame batch with one beat batch. Commands and registrations have no answer."""
        if isinstance(message, FrameBatch):
            return [self._read(message)]
        if isinstance(message, Command) and message.device != FLEET:
            self._obey(message)
        elif isinstance(message, Registration) and message.HasField("band"):
            self._register(message)
        return []

    def flush(self) -> Sequence[BeatBatch]:
        """End every band's signal, as at the end of a recording, and report what was waiting."""
        plan = Plan(FrameBatch(self._clock_s), self._roster.names, self._jobs)
        self._ordering.release(plan, math.inf)
        for slot in self._roster.slots.values():
            self._ordering.close(plan, slot, LIVE)
            self._ordering.close(plan, slot, BACKLOG)
        return [self._run(plan)]

    def snapshot(self) -> bytes:
        document, arrays = self._roster.save()
        held = self._ordering.held
        nothing = FrameBatch(0.0)
        rows, samples = joined(
            [frame for frames in held.values() for frame in frames], nothing.frames, nothing.samples
        )
        document["held"] = [[slot, len(f.rows)] for slot, frames in held.items() for f in frames]
        document["clock_s"], document["swept_s"] = self._clock_s, self._swept_s
        tables = arrays | {"held": rows}
        document["layouts"] = {name: layout_of(table.dtype) for name, table in tables.items()}
        arrays = {name: table.view(np.uint8) for name, table in tables.items()}
        arrays["samples"] = samples
        document["optical"], optical_arrays = self._optical.save()
        return snapshots.dump(SNAPSHOT_VERSION, document, arrays | optical_arrays)

    def restore(self, snapshot: bytes) -> None:
        document, arrays = snapshots.load(SNAPSHOT_VERSION, snapshot)
        tables = {
            name: read_table(arrays[name], document["layouts"][name], dtype)
            for name, dtype in (TABLES | {"held": FRAME}).items()
        }
        self._roster.load(document, tables)
        self._optical.load(document["optical"], arrays)
        self._clock_s, self._swept_s = document["clock_s"], document["swept_s"]
        rows, samples = tables["held"], arrays["samples"]
        self._ordering.held = {}
        start = 0
        for slot, channels in document["held"]:
            frame = Frame(rows[start : start + channels], samples, start)
            frame.keep()
            self._ordering.held.setdefault(slot, []).append(frame)
            start += channels

    def _read(self, batch: FrameBatch) -> BeatBatch:
        self._clock_s = batch.clock_s
        plan = Plan(batch, self._roster.names, self._jobs)
        if len(batch.frames):
            self._ordering.admit(plan, self._roster.slots_of(batch.devices))
        self._ordering.release(plan, batch.clock_s)
        if abs(batch.clock_s - self._swept_s) < SWEEP_S:
            return self._run(plan)
        self._swept_s = batch.clock_s
        self._close_idle(plan)
        answer = self._run(plan)
        self._forget_absent()
        self._optical.forget(self._clock_s - self._settings.idle_s)
        return answer

    def _run(self, plan: Plan) -> BeatBatch:
        for outcome, count in self._ordering.outcomes.items():
            self._counters[outcome].inc(count)
        self._ordering.outcomes.clear()
        if not plan.count:
            return BeatBatch(plan.batch.clock_s, plan.devices)
        if len(plan.jobs) <= REUSED_ROWS:
            self._jobs = plan.jobs
        frames, samples = plan.signal()
        # One kind of array, whatever its source, so that the kernel is compiled once.
        samples = np.ascontiguousarray(samples, np.float32).view()
        samples.flags.writeable = False
        lanes = self._roster.lanes
        signal_s = float((frames["count"] / np.fmax(frames["rate_hz"], 1.0)).sum())
        most_seconds = int(signal_s) + 2 * plan.count
        most_beats = int(signal_s / REFRACTORY_S) + plan.count
        most_beats += UNREPORTED_BEATS * min(plan.count, len(lanes))
        if most_beats <= REUSED_ROWS:
            beats = self._beats = grown(self._beats, most_beats)
            bands = self._bands = grown(self._bands, most_seconds)
        else:
            beats, bands = np.zeros(most_beats, BEAT), np.zeros(most_seconds, BAND)
        found, seconds = analyse(
            plan.jobs[: plan.count],
            frames,
            samples,
            lanes,
            lanes.view(np.uint8),
            self._roster.wearing,
            self._scratch,
            beats,
            bands,
        )
        BEATS.inc(found)
        beats, bands = beats[:found], bands[:seconds]
        if most_beats <= REUSED_ROWS:
            beats, bands = copied(beats), copied(bands)
        answer = BeatBatch(plan.batch.clock_s, plan.devices, beats, bands)
        return self._optical.fill(plan.batch, answer)

    def _close_idle(self, plan: Plan) -> None:
        tracks = self._roster.tracks[: 2 * len(self._roster.names)]
        idle = self._clock_s - tracks["heard_s"] > self._settings.idle_s
        for index in np.flatnonzero(idle & tracks["known"] & (tracks["lane"] != NO_LANE)).tolist():
            self._ordering.close(plan, *divmod(index, 2))

    def _forget_absent(self) -> None:
        roster = self._roster
        tracks = roster.tracks[: 2 * len(roster.names)].reshape(-1, 2)
        wearing = roster.wearing[: len(roster.names)]
        silent_s = self._clock_s - tracks["heard_s"].max(axis=1)
        absent = silent_s > max(self._settings.forget_s, self._settings.idle_s)
        cuffed = (wearing["cuff"] == CUFF) | (wearing["cuff"] == PENDING)
        absent &= ~(cuffed & (wearing["expires_s"] > self._clock_s))
        for slot in np.flatnonzero(absent).tolist():
            if roster.names[slot] and slot not in self._ordering.held:
                roster.forget(slot)

    def _obey(self, command: Command) -> None:
        action = command.WhichOneof("action")
        if action not in ("cuff", "reseat") or not command.device:
            return
        slot = self._roster.slot_of(command.device)
        wearing = self._roster.wearing[slot]
        if action == "reseat":
            reseat(wearing, command.issued_s)
        elif not take_cuff(wearing, command.cuff, command.issued_s, self._settings.cuff_valid_s):
            REFUSED_CUFFS.inc()

    def _register(self, registration: Registration) -> None:
        roster, device = self._roster, registration.band.device
        wearer, before = wearer_of(registration.band.patient), roster.wearers.get(device)
        roster.wearers[device] = wearer
        self._optical.sensor_models[device] = registration.band.sensor_model
        if wearer == before or device not in roster.slots:
            return
        wearing = roster.wearing[roster.slots[device]]
        wearing["wearer"] = wearer
        if before is not None:
            # Signal from before the change, however late it comes, is the earlier wearer's.
            since_s = min(registration.updated_s, self._clock_s)
            wearing["wearer_before"], wearing["wearer_from_s"] = before, since_s
            reseat(wearing, since_s)
        elif wearer and registration.updated_s > wearing["cuff_s"]:
            reseat(wearing, min(registration.updated_s, self._clock_s))
