"""Times as people write them, with or without a date."""

import contextlib
import math
import re
import unicodedata
from datetime import UTC, datetime, timedelta

import numpy as np

from heartwire.replay.sources.exports.cells import is_missing
from heartwire.replay.sources.exports.rows import Floats
from heartwire.replay.sources.recording import unix_time

SECONDS_PER_DAY = 86_400

_TIME_OF_DAY = re.compile(
    r"(?<![\d:+-])(?:(?P<hours>\d\d?):)?(?P<minutes>\d\d?):(?P<seconds>\d\d?(?:[.,]\d+|:\d{3})?)"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<utc>z\b|utc|gmt)?"
    r"(?:(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?",
    re.IGNORECASE,
)
# Behind a date, as in 20250115T100000 or 15.01.2025 10.00.00.
_WITHOUT_COLONS = re.compile(
    r'[ "]*(20[0-4]\d(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01])|\d{1,4}[-./]\d\d?[-./]\d{2,4}(?=[ T_]))'
    r"[ T_-]?([01]\d|2[0-3])([-._]?)([0-5]\d)\3([0-5]\d)(?:[.,](\d+))?(?!\d)"
)
# How each month begins in the languages of western Europe, without accents.
_MONTHS = (
    *("jan|ene|gen", "fe[bv]", "mar(?!r)|maa?rt|mrz|mrt|maer", "a[pbv]r", "ma[gijy]|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|ago|aou", "se[pt]", "o[cktu]t", "nov", "de[csz]|dic"),
)
_DAY_COUNT = re.compile(r"(?:day )?(\d{1,3})(?: days?)?")
_DAY_FIRST = ("%d %m %Y", "%d %m %y")
_DOTTED = re.compile(r"(?<!\d)\d\d?\.\d\d?\.\d")
_DATE_ORDERS = (
    *("%Y %m %d", "%Y%m%d", *_DAY_FIRST, "%m %d %Y", "%m %d %y", "%y %m %d"),
    *("%d M%m %Y", "%d M%m %y", "M%m %d %Y", "%Y M%m %d"),
)
_LEAP_YEAR = 1904
_LONGEST_DATE = 60
# Without a date, a longer step back is a step on to the next day. Summer time ends with an hour.
_LONGEST_STEP_BACK_S = 3900


class UnknownDateError(ValueError):
    """The date changes, and by how many days cannot be told."""


def is_time_of_day(cell: str) -> bool:
    return _find_time(cell) is not None


def is_date(cell: str) -> bool:
    return bool(_readings(cell))


def written_t(text: str) -> float | None:
    """Return the Unix time of a date with a time of day, unless it can be read in two ways."""
    if not (parts := _find_time(text)):
        return None
    dates = set(_readings(_date_beside(parts)).values())
    if len(dates) != 1:
        return None
    moment = dates.pop() + timedelta(seconds=_seconds_of_day(parts, is_dated=True))
    return unix_time(moment.replace(tzinfo=UTC) if parts["utc"] or parts["zone"] else moment)


class Clock:
    """Reads a column of written times, in seconds from the midnight before the first.

    Whether 01/02 lies in January need not be known. Of the orders that fit every date so far,
    each change of date is read in the one that makes it the shortest step forward.

    Args:
        first: The first time, with its date if it has one in any column.
    """

    def __init__(self, first: str) -> None:
        parts = _find_time(first)
        self._first_date = _date_beside(parts) if parts else ""
        self._dates = _readings(self._first_date)
        self._is_dated = bool(self._dates)
        self._counts_hours = bool(parts and parts["hours"])
        self._day_s = self._minute_s = 0.0
        self._days_s: dict[str, float] = {}
        self._minute: str | None = None
        self._last_s, self._turns_s = math.nan, 0.0

    def seconds(self, cell: str) -> float:
        """Return the time in ``cell``, NaN if it is missing, or raise ValueError."""
        minute, _, seconds = cell.rpartition(":")
        # Thousands of rows share their minute, so only the seconds need reading each time.
        if minute and "." in seconds and seconds[-1].isdigit():
            try:
                if minute != self._minute:
                    self._minute_s, self._minute = self._parse(f"{minute}:00.0"), minute
                return self._minute_s + float(seconds)
            except ValueError:
                pass
        return math.nan if is_missing(cell) else self._parse(cell)

    def day_s(self, date: str) -> float:
        """Return when this date begins. A row without one is on the same day as the last."""
        if (known_s := self._days_s.get(date)) is not None:
            return known_s
        if self._is_dated and (dates := _readings(date)):
            orders = dates.keys() & self._dates.keys()
            steps_s = ((dates[x] - self._dates[x]).total_seconds() for x in orders)
            self._day_s += min(steps_s, key=lambda s: (s < 0, abs(s)), default=0.0)
            self._dates = {order: dates[order] for order in orders} or dates
        elif not (words := _words(date)) or is_missing(date.strip()):
            return self._day_s
        elif words != (first := _words(self._first_date)):
            counts = [
                int(x[1]) for each in (first or "0", words) if (x := _DAY_COUNT.fullmatch(each))
            ]
            if (
                len(counts) < 2
                or (day_s := (counts[1] - counts[0]) * SECONDS_PER_DAY) < self._day_s
            ):
                raise UnknownDateError(date)
            self._day_s = day_s
        self._days_s[date] = self._day_s
        return self._day_s

    def run_on(self, times_s: Floats) -> None:
        """Carry the next times on past midnight, or past the hour if they have none, in place."""
        if self._is_dated or not (known := np.flatnonzero(~np.isnan(times_s))).size:
            return
        turn_s, back_s = SECONDS_PER_DAY, _LONGEST_STEP_BACK_S
        steps_s = np.diff(times_s[known], prepend=self._last_s)
        self._last_s = float(times_s[known[-1]])
        if not self._counts_hours:
            turn_s, back_s = 3600, 60
        # A row that is a moment out of order may lie on the other side of the turn.
        turns = (steps_s < -back_s).astype(int) - (abs(steps_s - turn_s) < 1)
        turns_s = self._turns_s + turn_s * turns.cumsum()
        times_s[known] += turns_s
        self._turns_s = float(turns_s[-1])

    def _parse(self, cell: str) -> float:
        if (parts := _find_time(cell)) is None:
            raise ValueError(cell)
        date = _date_beside(parts)
        # A lone number may as well be the milliseconds.
        has_date = date and (self._is_dated or not _words(date).isdecimal())
        return (self.day_s(date) if has_date else 0.0) + _seconds_of_day(parts, self._is_dated)


def _find_time(text: str) -> re.Match[str] | None:
    if found := _WITHOUT_COLONS.match(text):
        date, hours, _, minutes, seconds, fraction = found.groups("0")
        text = f"{date} {hours}:{minutes}:{seconds}.{fraction}{text[found.end() :]}"
    return _TIME_OF_DAY.search(text)


def _date_beside(time: re.Match[str]) -> str:
    return f"{time.string[: time.start()]} {time.string[time.end() :]}".strip()


def _words(date: str) -> str:
    letters = unicodedata.normalize("NFKD", date[:_LONGEST_DATE].casefold())
    return " ".join(re.findall(r"\d+|[^\W\d_]+", re.sub("[\u0300-\u036f]", "", letters)))


def _readings(date: str) -> dict[str, datetime]:
    """Return the date in each order that it fits."""
    found: list[str] = []
    for word in _words(date).split():
        if word.isdecimal():
            found.append(word)
        elif month := next((i for i, x in enumerate(_MONTHS, 1) if re.match(x, word)), None):
            found = [*filter(str.isdecimal, found), f"M{month}"]  # "mar." may be a Tuesday.
    parts = " ".join(found)
    readings = {}
    if parts.count(" ") == 1:  # Without a year, the steps are still known.
        parts += f" {_LEAP_YEAR}"
    if parts.count(" ") == 2 or len(parts) == len("20250115"):
        for order in _DAY_FIRST if _DOTTED.search(date) else _DATE_ORDERS:
            with contextlib.suppress(ValueError):
                readings[order] = datetime.strptime(parts, order)
    return readings


def _seconds_of_day(parts: re.Match[str], is_dated: bool) -> float:
    hours, minutes, seconds, half, _, zone, zone_minutes = parts.groups()
    if hours is None and is_dated and seconds.isdecimal():  # As a spreadsheet shortens it.
        hours, minutes, seconds = minutes, seconds, "0"
    hour = int(hours or 0)
    if half:
        hour = hour % 12 + 12 * (half in "pP")
    minute = 60 * hour + int(minutes)
    if zone:
        minute -= 60 * int(zone) + int(zone[0] + (zone_minutes or "0"))
    return 60 * minute + float(seconds.replace(",", ".").replace(":", "."))
