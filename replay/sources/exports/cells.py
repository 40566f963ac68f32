"""What one cell of a table can hold: a number, a time of day, or nothing."""

import contextlib
import math
import re
from functools import lru_cache

import numpy as np

from heartwire.replay.sources.exports.rows import Floats

SECONDS_PER_DAY = 86_400

_NUMBER = re.compile(
    r"(?P<number>[-+]?((\d{1,3}([ ']\d{3})+|\d+)([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?)( ?m?s)?",
    re.IGNORECASE,
)
# What a board prints while an electrode is off.
_LEAD_OFF = re.compile(r"[!?*_-]+|(leads?|electrodes?)[ _-]?off\W*", re.IGNORECASE)
_MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "inf", "-inf", "infinity"}
_TIME_OF_DAY = re.compile(
    r"(?<![\d:+-])(?:(?P<hours>\d\d?):)?(?P<minutes>\d\d?):(?P<seconds>\d\d?(?:[.,]\d+)?)"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?:(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?",
    re.IGNORECASE,
)


def is_number(cell: str) -> bool:
    """Tell whether ``cell`` is a number with either decimal mark, perhaps with ``s`` or ``ms``."""
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING or _LEAD_OFF.fullmatch(cell) is not None


def is_time_of_day(cell: str) -> bool:
    return _TIME_OF_DAY.search(cell) is not None


def to_number(cell: str, *, decimal_comma: bool) -> float:
    """Return the number in ``cell``, NaN if it is missing, or raise ValueError."""
    if found := _NUMBER.fullmatch(cell):
        number = found["number"].replace(" ", "").replace("'", "")
        return float(number.replace(",", ".") if decimal_comma else number)
    if is_missing(cell):
        return math.nan
    raise ValueError(cell)


def numbers_in(line: str) -> Floats:
    """Return a list of numbers, perhaps in brackets, or raise ValueError with the cause."""
    line = line.replace('"', "").strip().strip("[](){}").strip(" ,;\t")
    # Without another separator, a comma before a space or among no spaces is one.
    is_comma_separated = ", " in line or " " not in line
    separator = next((each for each in ";\t|" if each in line), "," if is_comma_separated else None)
    numbers = []
    for cell in line.split(separator):
        try:
            numbers.append(to_number(cell.strip(), decimal_comma=True))
        except ValueError:
            raise ValueError(f"{cell[:40]!r} is not a number") from None
    return np.array(numbers)


def to_seconds_of_day(cell: str) -> float:
    """Like `to_number`, for a time with or without a date.

    Only the steps between stamps matter, so the date is passed over. It can then be spelled in
    any way, and whether 01/02 lies in January never has to be decided.
    """
    minute, colon, seconds = cell.rpartition(":")
    # Thousands of rows share their minute, so only the seconds need reading each time.
    if colon and "." in seconds and seconds[-1].isdigit():
        with contextlib.suppress(ValueError):
            return _minute_s(minute) + float(seconds)
    return math.nan if is_missing(cell) else _parse_time_of_day(cell)


@lru_cache(maxsize=4)
def _minute_s(minute: str) -> float:
    return _parse_time_of_day(f"{minute}:00")


def _parse_time_of_day(cell: str) -> float:
    parts = _TIME_OF_DAY.search(cell)
    if parts is None:
        raise ValueError(cell)
    hours = int(parts["hours"] or 0)
    if parts["half"]:
        hours = hours % 12 + 12 * (parts["half"] in "pP")
    minutes = 60 * hours + int(parts["minutes"])
    if zone := parts["zone"]:
        minutes -= 60 * int(zone) + int(zone[0] + (parts["zone_minutes"] or "0"))
    return 60 * minutes + float(parts["seconds"].replace(",", "."))
