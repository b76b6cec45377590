"""The vitals that only optical bands have, added to a batch once its beats are measured."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pulsefleet.beats.oximetry import Oximetry
from pulsefleet.beats.pressure_from_rate import PressureFromRate
from pulsefleet.beats.settings import BeatsSettings
from pulsefleet.beats.two_sites import TwoSites
from pulsefleet.messages.batches import BeatBatch, FrameBatch

_COLUMNS = (
    *("spo2_percent", "spo2_uncalibrated_percent", "formula_map_estimate"),
    *("fuzzy_sbp_estimate", "fuzzy_dbp_estimate", "fuzzy_map_estimate"),
)


class OpticalVitals:
    def __init__(self, settings: BeatsSettings) -> None:
        self.sensor_models: dict[str, str] = {}
        self._guess_pressure = settings.pressure_from_rate
        self._oximetry = Oximetry(settings)
        self._pressure = PressureFromRate()
        self._two_sites = TwoSites()

    def fill(self, source: FrameBatch, batch: BeatBatch) -> BeatBatch:
        for name in _COLUMNS:
            batch.beats[name] = np.nan
        batch.beats["spo2_below_range"], batch.bands["pwv_m_per_s"] = False, np.nan
        self._oximetry.fill(batch, self.sensor_models)
        self._two_sites.fill(source, batch)
        if self._guess_pressure:
            self._pressure.fill(batch)
        return batch

    def forget(self, before_s: float) -> None:
        for part in (self._oximetry.ratios, self._pressure.rates, self._two_sites):
            part.forget(before_s)

    def save(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        sites, arrays = self._two_sites.save()
        document = {"sensor_models": self.sensor_models, "sites": sites}
        document |= {"ratios": self._oximetry.ratios.streams, "rates": self._pressure.rates.streams}
        return document, arrays

    def load(self, document: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        self.sensor_models = document["sensor_models"]
        self._oximetry.ratios.streams = document["ratios"]
        self._pressure.rates.streams = document["rates"]
        self._two_sites.load(document["sites"], arrays)
