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
DEMO_BEDS = 10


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
                device=self.device,
                patient=self.patient,
                ward=self.ward,
                bed=self.bed,
                sensor_model="simulator",
            )
        )


def demo_conditions(count: int) -> list[str]:
    """Each bed's scenario. Beds after those of DEMO_CONDITIONS are healthy."""
    return [*DEMO_CONDITIONS[:count], *["healthy"] * (count - len(DEMO_CONDITIONS))]


def demo_ward(count: int = DEMO_BEDS, seed: int = 0) -> Sequence[Bed]:
    """Beds on which a few different conditions show within two minutes."""
    beds = []
    for index, condition in enumerate(demo_conditions(count)):
        number = f"{index + 1:02}"
        band = Wristband(f"band-{number}", SCENARIOS[condition], seed=seed)
        beds.append(Bed("Demo", number, f"demo-{number}", condition, band))
    return beds
