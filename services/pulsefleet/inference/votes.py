"""Meghraoui's (2024) redundancy vote: the commonest of a band's last classes."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from pulsefleet.inference.signature import Signature, Tensors
from pulsefleet.messages.batches import SCREENING, AorticBatch
from pulsefleet.messages.columns import Rows, blank
from pulsefleet.messages.patterns import PPG_TASKS

PPG_MODEL = "ppg_screen"
PPG = Signature({"shape": 24, "spectrum": 44}, PPG_TASKS)

MOST_VOTES, LEAST_VOTES = 25, 15
_PPG_GAP_S = 30.0  # After this long without a good beat, the vote starts afresh.
_WINDOWS_GAP = 6  # The same for pressure, in windows.
_IDLE_S = 3600.0


def vote(classes: Sequence[int], probabilities: Sequence[float] = ()) -> tuple[int, float]:
    """The winner and its share, or 0 with too few votes. A tie goes to the surer class."""
    if len(classes) < LEAST_VOTES:
        return 0, float("nan")
    counts = Counter(classes)
    most = max(counts.values())
    tied = [each for each, count in counts.items() if count == most]

    def sureness(wanted: int) -> float:
        return sum(p for each, p in zip(classes, probabilities, strict=False) if each == wanted)

    return (tied[0] if len(tied) == 1 else max(tied, key=sureness)), most / len(classes)


def ppg_inputs(batch: AorticBatch) -> Tensors:
    return {name: batch.optical[name].copy() for name in PPG.inputs}


class Votes:
    def __init__(self) -> None:
        self.ballots: dict[str, list[Any]] = {}
        """By band, lane and task: the wearer, the latest signal and log times, and the votes."""
        self._swept_s = 0.0

    def count_windows(self, batch: AorticBatch, rows: Rows) -> None:
        """Fill in the voted pattern of the assessments of the batch's windows."""
        if not (self.ballots or batch.windows["pattern"].any()):
            return
        names = ("device", "backlog", "wearer", "start_s", "duration_s", "pattern")
        results = []
        for device, backlog, wearer, start_s, duration_s, pattern in zip(
            *(batch.windows[name].tolist() for name in names), strict=True
        ):
            key = f"{batch.devices[device]}/{backlog:d}"
            classes = self._open(key, wearer, start_s, _WINDOWS_GAP * duration_s, batch.clock_s)[0]
            if pattern:
                classes.append(pattern)
                del classes[:-MOST_VOTES]
            results.append((*vote(classes), len(classes)))
        columns = ("pulse_pattern", "pulse_pattern_share", "pulse_pattern_votes")
        for name, values in zip(columns, zip(*results, strict=True), strict=True):
            rows[name] = values

    def count_beats(self, batch: AorticBatch, model: str, outputs: Tensors) -> Rows:
        rows = blank(SCREENING, len(batch.optical))
        for name in ("device", "wearer", "backlog", "onset_s"):
            rows[name] = batch.optical[name]
        rows["model"] = model
        for index, row in enumerate(rows):
            source = f"{batch.devices[row['device']]}/{int(row['backlog'])}"
            when = int(row["wearer"]), float(row["onset_s"]), _PPG_GAP_S, batch.clock_s
            for task, probabilities in outputs.items():
                classes, sureness = self._open(f"{source}/{task}", *when)
                classes.append(int(probabilities[index].argmax()) + 1)
                sureness.append(float(probabilities[index].max()))
                del classes[:-MOST_VOTES], sureness[:-MOST_VOTES]
                row[task], row[f"{task}_share"] = vote(classes, sureness)
                row["votes"] = len(classes)
        return rows

    def forget_idle(self, clock_s: float) -> None:
        if abs(clock_s - self._swept_s) >= 60:
            self._swept_s = clock_s
            self.ballots = {k: b for k, b in self.ballots.items() if clock_s - b[2] < _IDLE_S}

    def _open(self, key: str, wearer: int, time_s: float, gap_s: float, clock_s: float) -> Any:
        ballot = self.ballots.get(key)
        if not ballot or ballot[0] != wearer or not 0 <= time_s - ballot[1] <= gap_s:
            ballot = self.ballots[key] = [wearer, time_s, clock_s, [], []]
        ballot[1:3] = time_s, clock_s
        return ballot[3:]
