"""The classes of Meghraoui's (2024) screening. Numbers are stored; 0 means too little signal."""

from enum import IntEnum


class Pattern(IntEnum):
    BISFERIENS = 1
    WATER_HAMMER = 2
    DICROTIC = 3
    DEEP = 4
    PARVUS_ET_TARDUS = 5
    TARDUS = 6
    BOUNDING = 7
    SHALLOW_HIGH = 8
    SHALLOW = 9
    NORMAL = 10
    UNIDENTIFIED = 11


LAST_UNUSUAL = Pattern.SHALLOW_HIGH.value
"""Many healthy pulses fall in the classes after this one, so those never alert."""

PATTERN_NAMES = {pattern.value: pattern.name.lower().replace("_", " ") for pattern in Pattern}
LEVEL_NAMES = {1: "under 120/80", 2: "120/80 to 140/90", 3: "140/90 or more"}

BAND_EDGES_MMHG = {
    "sbp_band": range(90, 171, 5),
    "dbp_band": range(40, 101, 5),
    "map_band": range(40, 121, 5),
}
"""Band 1 lies below the first edge, and the last band above the last."""

PPG_TASKS = {
    "pattern": len(Pattern),
    "level": len(LEVEL_NAMES),
    **{task: len(edges) + 1 for task, edges in BAND_EDGES_MMHG.items()},
}
"""What the PPG model tells, and the number of classes of each."""


def band_names(task: str) -> dict[int, str]:
    edges = BAND_EDGES_MMHG[task]
    inner = [f"{edge} to {edge + edges.step}" for edge in edges[:-1]]
    return dict(enumerate([f"under {edges[0]}", *inner, f"{edges[-1]} or more"], 1))
