"""What one cell of a table can hold: a number, a time of day, or nothing."""

import contextlib
import math
import re
from functools import lru_cache

SECONDS_PER_DAY = 86_400

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "inf", "-inf", "infinity"}
_TIME_OF_DAY = re.compile(
    r"(?<![\d:+-])(?:(?P<hours>\d\d?):)?(?P<minutes>\d\d?):(?P<seconds>\d\d?(?:[.,]\d+)?)"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?:(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?",
    re.IGNORECASE,
)


def is_number(cell: str) -> bool:
    """Tell whether ``cell`` is a number with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_time_of_day(cell: str) -> bool:
    return _TIME_OF_DAY.search(cell) is not None


def to_number(cell: str, *, decimal_comma: bool) -> float:
    """Return the number in ``cell``, NaN if it is missing, or raise ValueError."""
    if is_number(cell):
        return float(cell.replace(",", ".") if decimal_comma else cell)
    if is_missing(cell):
        return math.nan
    raise ValueError(cell)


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
