"""Reads single cells of a table: numbers, times and column labels, as people spell them."""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Iterable

from pulsefleet.recordings.files.source import Channel

MISSING = frozenset(
    [
        "",
        "nan",
        "-nan",
        "na",
        "n/a",
        "#n/a",
        "<na>",
        "null",
        "none",
        "nat",
        "-",
        "--",
        "—",
        "?",
        ".",
    ]
)
TIME_UNITS_S = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "μs", "usec", "micros", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nanoseconds"], 1e-9),
    **dict.fromkeys(["min", "minutes"], 60.0),
    **dict.fromkeys(["h", "hours"], 3600.0),
}
MMHG_PER_UNIT = {
    "mmhg": 1.0,
    "torr": 1.0,
    "kpa": 7.50062,
    "hpa": 0.750062,
    "mbar": 0.750062,
    "pa": 0.00750062,
    "cmh2o": 0.735559,
    "psi": 51.7149,
}
RAW_UNITS = frozenset(
    ["counts", "count", "adc", "adu", "lsb", "raw", "nu", "au", "v", "mv", "uv", "μv", "ohm", "ω"]
)

_SPACING = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff\x1a"), None)
_SPACING |= {ord("\u2212"): "-", ord("\u2013"): "-"}  # type: ignore[dict-item]
_NUMBER = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([ '\u2019{group}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_CLOCK = re.compile(
    r"(?:(?P<date>.*[^\d:.,][^:]*?)[ T,]+)?"
    r"(?:(?P<h>\d+):)?(?P<m>\d+):(?P<s>\d\d(?:[.,]\d+)?) ?(?P<half>[AaPp][Mm])?(?: ?(?:Z|UTC))?"
)
_EPOCH = dt.datetime(2020, 1, 1, tzinfo=dt.UTC)  # Near enough to keep microseconds in a float.
_DAY_S = 86_400.0


def tidy(cell: object) -> str:
    """A cell as text, without padding, invisible marks or a spreadsheet's text quoting."""
    text = "" if cell is None else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    text = text.translate(_SPACING).strip()
    return text.removeprefix("=").strip("'\" ") if text[:1] in "='\"" else text


def is_missing(text: str) -> bool:
    return text.lower() in MISSING


def marks_of(text: str) -> set[str]:
    """The decimal marks under which the text is a number."""
    return {mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)}


def is_clock(text: str) -> bool:
    return ":" in text and not math.isnan(Clock().seconds(text))


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The mark that most of these cells insist on. 12 and 1,234 insist on neither."""
    votes = [marks.pop() for text in texts if len(marks := marks_of(text)) == 1]
    return max(".,", key=votes.count) if votes else None


class Numbers:
    """Reads one column. `mark` is None until a cell settles it."""

    def __init__(self, mark: str | None) -> None:
        self.mark = mark

    def __call__(self, cell: object) -> float:
        """Raises ValueError, with the end of a sentence about the cell."""
        if type(cell) in (float, int):
            return float(cell)  # type: ignore[arg-type]
        text = tidy(cell)
        if is_missing(text) or text.lower().lstrip("+-") in ("inf", "infinity"):
            return math.nan
        marks = marks_of(text)
        if not marks:
            raise ValueError("is not a number; leave a missing sample empty")
        if self.mark is None and len(marks) == 1:
            self.mark = next(iter(marks))
        if self.mark is None and "," in text:
            raise ValueError("may have a decimal comma or a thousands separator; save it without")
        mark = self.mark or "."
        if mark not in marks:
            raise ValueError(f"does not have the decimal mark of the other rows ({mark})")
        return float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))


class Clock:
    """Reads a column of dates or times of day as seconds, counting on past midnight.

    A date that is not ISO 8601 may have its day and month either way round, so only its changes
    are used: each is taken as one midnight.
    """

    def __init__(self) -> None:
        self._date: str | None = None
        self._last_s = self._passed_s = 0.0

    def __call__(self, cell: object) -> float:
        text = tidy(cell)
        seconds = self.seconds(text)
        if math.isnan(seconds) and not is_missing(text):
            raise ValueError("is not a time")
        return seconds

    def seconds(self, text: str) -> float:
        text = text.strip("[]")
        if text[4:5] == "-":
            try:
                moment = dt.datetime.fromisoformat(text)
                return (moment.replace(tzinfo=moment.tzinfo or dt.UTC) - _EPOCH).total_seconds()
            except ValueError:
                pass
        if len(text) > 60 or not (match := _CLOCK.fullmatch(text)):
            return math.nan
        if match["date"] and not re.search(r"\d", match["date"]):
            return math.nan
        hours = int(match["h"] or 0)
        if match["half"]:
            hours = hours % 12 + 12 * (match["half"].lower() == "pm")
        seconds = 3600 * hours + 60 * int(match["m"]) + float(match["s"].replace(",", "."))
        turn_s = _DAY_S if match["h"] else 3600.0
        if self._date is not None and match["date"] != self._date:
            self._passed_s += _DAY_S
        elif self._last_s - seconds > turn_s / 2:
            self._passed_s += turn_s
        self._date, self._last_s = match["date"], seconds
        return self._passed_s + seconds


def unit_key(text: str) -> str:
    return re.sub(r"[\s.()\[\]]", "", tidy(text)).lower()


def is_unit(text: str) -> bool:
    key = unit_key(text)
    return key in TIME_UNITS_S or key in MMHG_PER_UNIT or key in RAW_UNITS or "mm:ss" in key


def split_label(label: str) -> Channel:
    """`ABP (mmHg)`, `ABP [mmHg]`, `abp_mmHg` and `ABP in mmHg` name a channel and its unit."""
    label = " ".join(tidy(label).lstrip("#% ").split())[:200]
    if match := re.fullmatch(r"(.*?) ?[(\[]([^()\[\]]*)[)\]]", label):
        return Channel(match[1] or match[2], match[2])
    match = re.fullmatch(r"(.+?)(?: in |[ _/,.-]+)(mm[ _]?hg|[^ _/,.-]+)", label, re.IGNORECASE)
    if match and is_unit(match[2].replace("_", "")):
        return Channel(label, match[2].replace("_", ""))
    # PA alone is the pulmonary artery.
    return Channel(label, label if is_unit(label) and unit_key(label) != "pa" else "")
