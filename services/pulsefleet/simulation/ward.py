"""Wards of virtual patients."""

from collections.abc import Sequence
from dataclasses import dataclass

from pulsefleet.messages.events import Registration
from pulsefleet.simulation.scenarios import SCENARIOS
from pulsefleet.simulation.wristband import Wristband

DEMO_CONDITIONS = (
    *("tachycardia", "healthy", "hypotension", "cvd_risk"),
    *("fibrillation", "ppg", "oximeter", "bioimpedance"),
    *("silent", "healthy", "bradycardia", "desaturation"),
    *("hypertension", "low_battery", "motion", "detached"),
)
"""The scenarios of a demo ward's first beds. Any further beds are healthy."""


@dataclass(frozen=True)
class Bed:
    ward: str
    bed: str
    patient: str
    condition: str
    band: Wristband

    @property
    def device(self) -> str:
        return self.band.device

    def registration(self) -> Registration:
        return Registration(
            band=Registration.Band(
                device=self.device, patient=self.patient, ward=self.ward, bed=self.bed
            )
        )


def demo_ward(count: int = 10, seed: int = 0) -> Sequence[Bed]:
    """Beds on which a few different conditions show within two minutes."""
    beds = []
    for index in range(count):
        number = f"{index + 1:02}"
        condition = DEMO_CONDITIONS[index] if index < len(DEMO_CONDITIONS) else "healthy"
        band = Wristband(f"band-{number}", SCENARIOS[condition], seed=seed)
        beds.append(Bed("Demo", number, f"demo-{number}", condition, band))
    return beds
