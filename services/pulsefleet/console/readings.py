"""What may be shown as current. Every view reads through here, so none can show a frozen number."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pulsefleet.console.fleet import Fleet
from pulsefleet.console.latest import Table
from pulsefleet.messages.codes import wearer_of
from pulsefleet.messages.columns import Rows

PULSELESS_S = 4  # No rate or pressure is shown beside a `no_pulse` alarm.
WINDOW_KEPT_S = 60  # Windows are skipped while the wrist moves.
LATE_S = 30  # Signal that took longer to reach the bridge is an upload, not the present.


@dataclass(frozen=True)
class Readings:
    """A row per band in each table; blank where the latest is stale or another wearer's."""

    age_s: NDArray[np.float64]
    """Of the latest signal; NaN when there has been none from this wearer."""
    live: NDArray[np.bool_]
    band: Rows
    beat: Rows
    usable_beat: Rows
    aortic: Rows
    window: Rows
    assessment: Rows


def read(fleet: Fleet, devices: Sequence[str]) -> Readings:
    latest = fleet.latest
    slots = latest.find(devices)
    wearers = np.array([wearer_of(fleet.registry.band(d).patient) for d in devices], np.uint64)
    band = latest.band.take(slots, wearers)
    age_s = fleet.clock() - np.minimum(band["received_s"], latest.heard_s[slots])
    late_s = band["received_s"] - band["time_s"]
    age_s += np.where(late_s > LATE_S, late_s, 0)
    live = age_s <= fleet.stale_s
    pulsing = live & (band["time_s"] - band["last_pulse_s"] <= PULSELESS_S)
    calibrated = pulsing & np.isfinite(band["gain_mmhg"])

    def current(table: Table, shown: NDArray[np.bool_], kept_s: float) -> Rows:
        recent = band["time_s"] - table.times(slots) <= kept_s
        return table.take(np.where(shown & recent, slots, 0), wearers)

    usable_beat = current(latest.usable_beat, pulsing, fleet.stale_s)
    for column in ("sbp", "dbp", "map"):
        usable_beat[column][~calibrated] = np.nan
    return Readings(
        age_s=np.maximum(age_s, 0),
        live=live,
        band=latest.band.take(np.where(live, slots, 0), wearers),
        beat=current(latest.beat, pulsing, fleet.stale_s),
        usable_beat=usable_beat,
        aortic=current(latest.aortic, calibrated, fleet.stale_s),
        window=current(latest.window, calibrated, WINDOW_KEPT_S),
        assessment=current(latest.assessment, calibrated, WINDOW_KEPT_S),
    )


def numbers(column: NDArray[np.floating], digits: int) -> list[float | None]:
    """Rounded values for JSON, with None for NaN."""
    values: list[float | None] = column.astype(np.float64).round(digits).tolist()
    for index in np.flatnonzero(~np.isfinite(column)):
        values[index] = None
    return values
