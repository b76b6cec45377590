"""The transfer stage: peripheral beats in, estimates of the aortic pulse out."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pulsefleet.messages.batches import AORTIC_BEAT, AorticBatch, BeatBatch
from pulsefleet.messages.codes import Signal
from pulsefleet.messages.columns import Rows, blank
from pulsefleet.messages.events import Command, Registration
from pulsefleet.messages.topics import Message
from pulsefleet.runtime import snapshots
from pulsefleet.runtime.jit import kernel
from pulsefleet.transfer.cuffs import Reading
from pulsefleet.transfer.pressures import Pressures
from pulsefleet.transfer.screening.patterns import name_windows
from pulsefleet.transfer.settings import TransferSettings
from pulsefleet.transfer.shapes import Shapes
from pulsefleet.transfer.streams import IDLE_S

SNAPSHOT_VERSION = 1
SWEEP_S = 10.0  # How often idle streams are looked for.
PERIOD_S = (0.1, 5.0)  # Wider than any beat that the beats stage reports.
PRESSURE, BIOIMPEDANCE = int(Signal.PRESSURE), int(Signal.BIOIMPEDANCE)


class TransferStage:
    def __init__(self, settings: TransferSettings) -> None:
        self._settings = settings
        self._pressures, self._shapes = Pressures(settings), Shapes(settings)
        self._streams = {"pressure": self._pressures.streams, "impedance": self._shapes.streams}
        self._clock_s = self._swept_s = 0.0
        self._segments = None
        if settings.ppg_screening:
            from pulsefleet.transfer.screening.segments import Segments  # It needs SciPy.

            self._segments = Segments(settings.ppg_least_skewness)

    def process(self, message: Message) -> list[AorticBatch]:
        """Answer a beat batch with one aortic batch. Commands and registrations have no answer."""
        if isinstance(message, BeatBatch):
            return [self._read(message)]
        if isinstance(message, Command):
            self._shapes.cuffs.obey(message)
        elif isinstance(message, Registration):
            self._shapes.cuffs.register(message)
        return []

    def flush(self) -> list[AorticBatch]:
        """Close every open window, at the end of a recording."""
        devices: list[str] = []
        windows, shapes = self._pressures.flush(devices), self._shapes.flush(devices)
        return [self._batch(devices, blank(AORTIC_BEAT), windows, shapes)]

    def snapshot(self) -> bytes:
        cuffs = self._shapes.cuffs.readings
        document = {"clock_s": self._clock_s, "swept_s": self._swept_s, "cuffs": cuffs}
        arrays: dict[str, Rows] = {}
        for kind, streams in self._streams.items():
            document[kind], saved = streams.save()
            arrays |= {f"{kind}_{index}": array for index, array in enumerate(saved)}
        if self._segments:
            document["optical"], optical = self._segments.save()
            arrays |= optical
        return snapshots.dump(SNAPSHOT_VERSION, document, arrays)

    def restore(self, snapshot: bytes) -> None:
        document, arrays = snapshots.load(SNAPSHOT_VERSION, snapshot)
        self._clock_s, self._swept_s = document["clock_s"], document["swept_s"]
        self._shapes.cuffs.readings = {d: Reading(*r) for d, r in document["cuffs"].items()}
        if self._segments:
            self._segments.load(document.get("optical", {}), arrays)
        for kind, streams in self._streams.items():
            streams.load(document[kind], [a for name, a in arrays.items() if name.startswith(kind)])

    def _read(self, batch: BeatBatch) -> AorticBatch:
        for streams in self._streams.values():
            streams.move_clock(batch.clock_s - self._clock_s)
        clock_s = self._clock_s = batch.clock_s
        devices, kinds = list(batch.devices), _kinds(batch.beats)
        central, windows = self._pressures.add(
            devices, _chosen(batch.beats, kinds == PRESSURE), clock_s
        )
        impedance = (kinds == BIOIMPEDANCE) & (self._settings.impedance_map != "off")
        shapes = self._shapes.add(devices, _chosen(batch.beats, impedance), clock_s)
        if abs(clock_s - self._swept_s) >= SWEEP_S:
            self._swept_s = clock_s
            self._shapes.cuffs.forget_lapsed(clock_s - IDLE_S)
            for streams in self._streams.values():
                streams.evict_idle(clock_s)
            if self._segments:
                self._segments.forget(clock_s - IDLE_S)
        answer = self._batch(devices, central, windows, shapes)
        return replace(answer, optical=self._segments.add(batch)) if self._segments else answer

    def _batch(self, devices: list[str], beats: Rows, windows: Rows, shapes: Rows) -> AorticBatch:
        if self._settings.pulse_patterns and len(windows):
            name_windows(windows)
        method, site = self._settings.method, self._settings.site
        return AorticBatch(self._clock_s, devices, beats, windows, method, site, shapes)


@kernel
def _kinds(beats: Rows) -> NDArray[np.uint8]:
    """Each beat's Signal; 0 if it is unusable, malformed, or pressure without a calibration."""
    kinds = np.zeros(len(beats), np.uint8)
    for row in range(len(beats)):
        beat = beats[row]
        wave, signal = beat["wave"], beat["signal"]
        calibrated = signal == PRESSURE and beat["map"] > 0
        if beat["usable"] and (calibrated or signal == BIOIMPEDANCE):
            finite, flat = np.isfinite(beat["onset_s"]), True
            for k in range(len(wave)):
                finite, flat = finite & np.isfinite(wave[k]), flat & (wave[k] == wave[0])
            if finite and not flat and PERIOD_S[0] <= beat["period_s"] <= PERIOD_S[1]:
                kinds[row] = signal
    return kinds


def _chosen(beats: Rows, mask: NDArray[np.bool_]) -> Rows:
    """Copied as whole rows, which is many times quicker than field by field."""
    chosen: Rows = beats.view((np.void, beats.itemsize))[mask].view(beats.dtype)
    return chosen
