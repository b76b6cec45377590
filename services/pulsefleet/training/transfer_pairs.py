"""Paired beats: the same heartbeat at the arm and in the aorta."""

from dataclasses import dataclass

from pulsefleet.recordings.pwdb import Subject
from pulsefleet.transfer.waves import Floats


@dataclass(frozen=True, eq=False)
class Pair:
    """Two rows of equal length, each of one period from its own foot."""

    subject: str
    period_s: float
    peripheral: Floats
    aortic: Floats

    @classmethod
    def brachial(cls, subject: Subject) -> "Pair":
        return cls(str(subject.number), subject.period_s, subject.brachial, subject.aortic)
