"""The codes in the `pressure_class` column of a beat. Numbers are stored: never reuse one."""

from enum import IntEnum


class PressureClass(IntEnum):
    """The bands that Shrotriya (2021) uses. They were set for arm readings at rest."""

    UNKNOWN = 0
    LOW = 1
    NORMAL = 2
    ELEVATED = 3
    STAGE_1 = 4
    STAGE_2 = 5
    CRISIS = 6


CLASS_NAMES = {int(code): code.name.lower().replace("_", " ") for code in PressureClass if code}
