"""What one cell of a table can hold: a number or nothing."""

import math
import re

import numpy as np

from heartwire.replay.sources.exports.rows import Floats

_NUMBER = re.compile(
    r"(?P<number>[-+]?((\d{1,3}([ ']\d{3})+|\d+)([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?)( ?m?s)?",
    re.IGNORECASE,
)
# With a second mark, the first can only be one of thousands.
_GROUPED = re.compile(r"-?[1-9]\d{0,2}((,\d{3})+(,\d{3}|\.\d+)|(\.\d{3})+(\.\d{3}|,\d+))")
# What a board prints while an electrode is off.
_LEAD_OFF = re.compile(r"[!?*_-]+|(leads?|electrodes?)[ _-]?off\W*", re.IGNORECASE)
_MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "inf", "-inf", "infinity"}


def is_number(cell: str) -> bool:
    """Tell whether ``cell`` is a number with either decimal mark, perhaps with ``s`` or ``ms``."""
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING or _LEAD_OFF.fullmatch(cell) is not None


def to_number(cell: str, *, decimal_comma: bool) -> float:
    """Return the number in ``cell``, NaN if it is missing, or raise ValueError."""
    if found := _NUMBER.fullmatch(cell):
        number = found["number"].replace(" ", "").replace("'", "")
        return float(number.replace(",", ".") if decimal_comma else number)
    if _GROUPED.fullmatch(cell):
        thousands_mark = cell.lstrip("-0123456789")[0]
        return float(cell.replace(thousands_mark, "").replace(",", "."))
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
