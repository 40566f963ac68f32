"""Columns in which a device marks the rows that it does not vouch for."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from heartwire.replay.sources.annotations import AAMI_LABELS
from heartwire.replay.sources.exports.columns import Column, Role
from heartwire.replay.sources.exports.rows import Verdict
from heartwire.replay.sources.exports.text import plain

_SET_IF_INVALID = re.compile(
    r"\b(block(er|ed)|invalid|art[ei]fa[ck]ts?|noisy|noise|bad|(leads?|electrodes?) ?off|loff"
    r"|off (wrist|body|skin)|no contact|not (valid|worn)|exclude[d]?|reject(ed)?|unreliable|gap)\b"
    r"|^lo( ?(plus|minus|[pn]))?$"
)
_SET_IF_VALID = re.compile(r"\b(valid(ity)?|good|ok|reliable|usable|accepted)\b")
# A device that cannot sense these writes 0 throughout.
_SET_IF_SENSED = re.compile(r"\b(contact|worn|on (wrist|body|skin)|leads? ?on|quality)\b")
_IS_ABOUT_THE_SENSOR = re.compile(r"\b(supported|support|available|enabled)\b")
_MOST_SIGNALS, _FEWEST_ROWS = 20, 3
_FLAGS = dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "x"), True)
_FLAGS |= dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n"), False)
_WORDS = dict.fromkeys(("normal", "valid", "good", "ok", "clean"), Verdict.VALID)
_WORDS |= dict.fromkeys(
    ("artifact", "artefact", "noise", "noisy", "invalid", "bad", "unreliable", "gap", "missing"),
    Verdict.INVALID,
)
# WFDB's codes, and the X with which Holter systems mark what they could not read.
_CODES = dict.fromkeys((*AAMI_LABELS, *"nvsP"), Verdict.VALID)
_CODES |= dict.fromkeys('+"xptu()', Verdict.NO_BEAT) | dict.fromkeys("X|~![]", Verdict.FALSE_BEAT)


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
        if _SET_IF_SENSED.search(column.words) and (is_mostly_set or "quality" not in column.words):
            return Mark(column, _flag(invalid_if=False), may_be_unsensed=True)
    known = sum(cell in _CODES or cell.casefold() in _WORDS for cell in first_cells)
    if 2 * known <= len(first_cells) or {"x", "y", "z"} <= found:
        return None
    # WFDB's x is a P wave that was not conducted, unless the whole file is in lower case.
    codes = _CODES if "N" in first_cells else _CODES | {"x": Verdict.FALSE_BEAT}
    verdict = _cached(lambda x: codes.get(x, _WORDS.get(x.casefold(), Verdict.VALID)))
    return Mark(column, verdict, is_of_beats=not found & _WORDS.keys())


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
    return _cached(
        lambda x: Verdict.INVALID if _FLAGS.get(x.casefold()) is invalid_if else Verdict.VALID
    )


def _cached(verdict: Callable[[str], Verdict]) -> Callable[[str], Verdict]:
    return lru_cache(maxsize=64)(lambda cell: verdict(cell.strip(" \t\n\"'")))
