"""Peripheral beats in; central pressures per beat and an averaged aortic beat per window out."""

import numpy as np

from pulsefleet.messages.batches import AORTIC_BEAT, WAVE_POINTS, WINDOW, AorticBatch, BeatBatch
from pulsefleet.messages.codes import Signal
from pulsefleet.messages.columns import Rows, blank
from pulsefleet.messages.topics import Message
from pulsefleet.runtime import snapshots
from pulsefleet.transfer.central import augmentation_index
from pulsefleet.transfer.convert import conversion
from pulsefleet.transfer.settings import TransferSettings
from pulsefleet.transfer.streams import Streams
from pulsefleet.transfer.waves import from_foot, spectra_of, waves_of

SNAPSHOT_VERSION = 1


class TransferStage:
    def __init__(self, settings: TransferSettings) -> None:
        self._settings = settings
        self._convert = conversion(settings.method, settings.site)
        self._streams = Streams(settings.window_s, np.dtype([("wearer", "<u8")]))
        self._clock_s = 0.0

    def process(self, message: Message) -> list[AorticBatch]:
        if not isinstance(message, BeatBatch):
            return []
        self._clock_s = message.clock_s
        beats = message.beats
        beats = beats[beats["usable"] & (beats["signal"] == Signal.PRESSURE) & (beats["map"] > 0)]
        _, closed = self._streams.add(message.devices, beats, self._clock_s)
        averages = np.concatenate([closed, self._streams.close_quiet(self._clock_s)])
        batch = self._batch(list(message.devices), self._central(beats), averages)
        self._streams.evict_idle(self._clock_s)
        return [batch]

    def flush(self) -> list[AorticBatch]:
        """Close every open window, at the end of a recording."""
        return [self._batch([], blank(AORTIC_BEAT), self._streams.close_all())]

    def snapshot(self) -> bytes:
        return snapshots.dump(SNAPSHOT_VERSION, *self._streams.state())

    def restore(self, snapshot: bytes) -> None:
        self._streams.restore(*snapshots.load(SNAPSHOT_VERSION, snapshot))

    def _central(self, beats: Rows) -> Rows:
        rows = blank(AORTIC_BEAT, len(beats))
        for column in ("device", "wearer", "backlog", "onset_s", "period_s"):
            rows[column] = beats[column]
        period_s = beats["period_s"].astype(np.float64)
        aortic = self._convert(beats["wave"].astype(np.float64), period_s)
        rows["sbp"], rows["dbp"], rows["map"] = aortic.max(1), aortic.min(1), aortic.mean(1)
        rows["pulse_pressure"] = rows["sbp"] - rows["dbp"]
        rows["amplification"] = (beats["sbp"] - beats["dbp"]) / rows["pulse_pressure"]
        rows["augmentation_index"] = augmentation_index(aortic, period_s)
        return rows

    def _batch(self, devices: list[str], beats: Rows, averages: Rows) -> AorticBatch:
        windows = blank(WINDOW, len(averages))
        if len(averages):
            self._streams.label(windows, averages, devices)
            aortic = self._convert(averages["wave"], averages["period_s"])
            if not self._convert.starts_at_foot:
                aortic = waves_of(from_foot(spectra_of(aortic)), WAVE_POINTS)
            windows["peripheral"], windows["aortic"] = averages["wave"], aortic
        settings = self._settings
        return AorticBatch(self._clock_s, devices, beats, windows, settings.method, settings.site)
