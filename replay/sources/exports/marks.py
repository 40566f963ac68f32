"""Columns in which a device marks the rows that it does not vouch for."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from statistics import median
from typing import NamedTuple

from heartwire.replay.sources.annotations import AAMI_LABELS
from heartwire.replay.sources.exports.cells import is_number, to_number
from heartwire.replay.sources.exports.columns import Column, Role
from heartwire.replay.sources.exports.rows import Verdict
from heartwire.replay.sources.exports.text import plain

_SET_IF_INVALID = re.compile(
    r"\b(block(er|ed)|invalid|art[ei]fa[ck]ts?|noisy|noise|bad|(leads?|electrodes?) ?off|loff"
    r"|off (wrist|body|skin)|no contact|not (valid|worn)|exclude[d]?|reject(ed)?|unreliable|gap"
    r"|error|outlier|corrupt(ed)?|ungültig)\b"
    r"|^lo( ?(plus|minus|[pn]))?$"
)
_SET_IF_VALID = re.compile(r"\b(valid(ity)?|good|ok|reliable|usable|accepted|gültig)\b")
# A device that cannot sense these writes 0 throughout.
_SET_IF_SENSED = re.compile(
    r"\b(contact|worn|wearing|on (wrist|body|skin)|leads? ?on|finger (on|detected|present))\b"
)
# The confidence of something else, such as of AF, says nothing of the signal.
_OF_SIGNAL = r"^((signal|beat|data|sensor|ecg|ppg|bvp|pulse|hr|rri?|ibi|ppi) )*"
_SCORE = re.compile(rf"{_OF_SIGNAL}(quality|confidence|sqi)\b")
_STATUS = re.compile(rf"{_OF_SIGNAL}status\b")
_REMARK = re.compile(r"\b(status|quality|label|annotation|note|comment|remark)s?\b")
_SAYS_INVALID = re.compile(
    r"art[ei]fa[ck]t|nois[ey]|invalid|bad|unreliable|gap|missing|error|poor|outlier|corrupt(ed)?"
    r"|(reject|block|exclud)ed|off ?(wrist|body|skin)|leads? ?off|no (contact|finger|signal)"
    r"|not (valid|worn|detected)"
)
_SAYS_VALID = re.compile(r"normal|sinus|valid|good|ok|clean|on ?(wrist|body|skin)|detected")
_MOST_CODES, _LOWEST_SCORE = 4, 0.25
_IS_ABOUT_THE_SENSOR = re.compile(r"\b(supported|support|available|enabled)\b")
_MOST_SIGNALS, _FEWEST_ROWS = 20, 3
_FLAGS = dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "x", "t", "ja", "wahr", "*"), True)
_FLAGS |= dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n", "f", "nein", "falsch"), False)
# WFDB's codes, and the X or Z with which Holter systems mark what they could not read.
_CODES = dict.fromkeys((*AAMI_LABELS, *"nvsP"), Verdict.VALID)
_CODES |= dict.fromkeys('+"xptu()', Verdict.NO_BEAT) | dict.fromkeys("XZ|~![]", Verdict.FALSE_BEAT)


class Mark(NamedTuple):
    """A column, and what each of its cells says of its row.

    Attributes:
        may_be_unsensed: If it passes no row at all, it says nothing.
        is_of_beats: It labels beats, and says nothing of the samples beside them.
    """

    column: Column
    verdict: Callable[[str], Verdict]
    may_be_unsensed: bool = False
    is_of_beats: bool = False


def find_mark(column: Column, first_cells: Sequence[str]) -> Mark | None:
    """Know a column of flags by its name, and one of labels by its cells."""
    found = {cell.casefold() for cell in first_cells}
    if column.role is Role.TIME or _IS_ABOUT_THE_SENSOR.search(column.words):
        return None
    if found <= _FLAGS.keys():
        if _SET_IF_INVALID.search(column.words):
            return Mark(column, _flag(invalid_if=True))
        if _SET_IF_VALID.search(column.words):
            return Mark(column, _flag(invalid_if=False))
        # Some makers' quality is 0 at its best.
        is_mostly_set = 2 * sum(_FLAGS[x.casefold()] for x in first_cells) > len(first_cells)
        if _SET_IF_SENSED.search(column.words) or (
            is_mostly_set and ("quality" in column.words or _SCORE.search(column.words))
        ):
            return Mark(column, _flag(invalid_if=False), may_be_unsensed=True)
    if not found and _REMARK.search(column.words):  # The first may come after the first lines.
        return Mark(column, _invalid_where(lambda x: bool(_said(x))))
    if found and all(map(is_number, found)):
        return _numeric_mark(column, first_cells)
    if _SCORE.search(column.words) and found & {"high", "medium"}:
        return Mark(column, _invalid_where(lambda x: x.casefold() == "low" or bool(_said(x))))
    spellings = Counter(first_cells)
    in_words = {cell for cell in spellings if _said(cell) is not None}
    known = sum(count for cell, count in spellings.items() if cell in _CODES or cell in in_words)
    if 2 * known <= len(first_cells) or {"x", "y", "z"} <= found:
        return None
    if len(found) == 1 and not in_words and _SET_IF_INVALID.search(column.words):
        return Mark(column, _invalid_where(lambda x: x.casefold() in found))  # Such as A.
    # WFDB's x is a P wave that was not conducted, unless the whole file is in lower case.
    codes = _CODES if "N" in first_cells else _CODES | {"x": Verdict.FALSE_BEAT}
    verdict = _cached(lambda x: codes.get(x, _said(x) or Verdict.VALID))
    return Mark(column, verdict, is_of_beats=not in_words)


def _numeric_mark(column: Column, first_cells: Sequence[str]) -> Mark | None:
    """Read a score on a scale to 1 or to 100, or a code of which 0 or the sign is plain."""
    if not any(x.search(column.words) for x in (_SCORE, _STATUS, _SET_IF_INVALID, _SET_IF_VALID)):
        return None
    numbers = [_number(cell) for cell in first_cells]
    low, usual, high = min(numbers), median(numbers), max(numbers)
    if _SCORE.search(column.words):
        full = 1 if high <= 1 else 100
        if low < 0 or not full / 2 < usual <= high <= full:
            return None
        return Mark(column, _invalid_where(lambda x: _number(x) < _LOWEST_SCORE * full))
    if len({*numbers}) > _MOST_CODES or any(x % 1 for x in numbers) or column.time_unit:
        return None
    is_status = _STATUS.search(column.words)
    if 0 in numbers and (
        _SET_IF_INVALID.search(column.words) or (is_status and column.role is Role.RR and not usual)
    ):
        return Mark(column, _invalid_where(lambda x: abs(_number(x)) > 0))
    if (low < 0 <= high or low == high) and (is_status or _SET_IF_VALID.search(column.words)):
        return Mark(column, _invalid_where(lambda x: _number(x) < (0 if is_status else 1)))
    return None


def _number(cell: str) -> float:
    return to_number(cell, decimal_comma=True) if is_number(cell) else math.nan


def _said(cell: str) -> Verdict | None:
    words = re.sub("[_-]", " ", cell.casefold())
    if _SAYS_INVALID.fullmatch(words):
        return Verdict.INVALID
    return Verdict.VALID if _SAYS_VALID.fullmatch(words) else None


def find_selectors(column: Column, first_cells: Sequence[str]) -> dict[str, Mark]:
    """If a column says which signal each row belongs to, return a mark for each signal's rows."""
    if len(spellings := Counter(first_cells)) > _MOST_SIGNALS:
        return {}
    common = (cell for cell, count in spellings.items() if count >= _FEWEST_ROWS)
    labels = dict.fromkeys(map(_as_label, common))
    roles = {Column.named(0, label).role for label in labels}
    if len(labels) < 2 or not roles & {Role.ECG, Role.PULSE, Role.RR}:
        return {}
    return {label: Mark(column, _only(label)) for label in labels}


def _as_label(cell: str) -> str:
    return Column.named(0, plain(cell)).words


def _only(label: str) -> Callable[[str], Verdict]:
    return _cached(lambda x: Verdict.VALID if _as_label(x) == label else Verdict.ANOTHER_SIGNAL)


def _flag(*, invalid_if: bool) -> Callable[[str], Verdict]:
    """A column that begins with flags may go on with codes, scores or words."""

    def is_invalid(cell: str) -> bool:
        if (is_set := _FLAGS.get(cell.casefold())) is not None:
            return is_set is invalid_if
        number = _number(cell)
        return bool(_said(cell)) or (abs(number) > 0 if invalid_if else number < _LOWEST_SCORE)

    return _invalid_where(is_invalid)


def _invalid_where(is_invalid: Callable[[str], bool]) -> Callable[[str], Verdict]:
    return _cached(lambda x: Verdict.INVALID if is_invalid(x) else Verdict.VALID)


def _cached(verdict: Callable[[str], Verdict]) -> Callable[[str], Verdict]:
    return lru_cache(maxsize=64)(lambda cell: verdict(cell.strip(" \t\n\"'")))
