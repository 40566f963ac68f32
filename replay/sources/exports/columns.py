"""What a column's name says about it."""

import re
from enum import Enum, auto
from typing import NamedTuple, Self

from heartwire.replay.sources.exports.cadence import SECONDS_PER_UNIT


class Role(Enum):
    TIME = auto()
    RR = auto()
    HEART_RATE = auto()
    ECG = auto()
    PULSE = auto()
    COUNTER = auto()
    UNKNOWN = auto()


# The first that matches wins, so "ECG time" is a time, and "ECG heart rate" is no ECG.
_WORDS_BY_ROLE = {
    Role.TIME: r"\w*time\w*|\w*stamp|date|elapsed|\w*zeit\w*|temps|tiempo|^ts?\b|^(s|ms|sec\w*)$",
    Role.RR: r"rr|rri|r r|rr ?(data|intervals?)|ibi|nn|nni|intervals?",
    Role.PULSE: r"(ppg|pleth[a-z]*|bvp)\d*",
    Role.HEART_RATE: r"hr|bpm|heart ?rate(?! variab)|pulse?|herzfrequenz",
    Role.ECG: r"[ae]?e[ck]g\w*|lead|ml ?i+|^(i{1,3}|av[rlf]|v[1-6])",
    Role.COUNTER: r"^(n|no|nr|id|index|idx|row|n?seq\w*|counter|sample (no|number|index))$",
}
# A code page that was misread, or that lacks the letter, leaves something else in the place of µ.
_MICRO = re.compile(r"(?<![^\W_])(?:u|[^\x00-\x7f]{1,2}|\?)(?=[vs](?![^\W_]))|micro(?=volt|sec)")
_SPLIT_UNIT = re.compile(r"(?<=\b[num]) (?=[vs]\b)")  # "ecg_u_v" is not in volts.
_VOLTAGE = re.compile(r"\b(uv|mv|v|uvolts?|millivolts?|volts?)$|\b(uv|mv)\b")
_TIME_UNIT = re.compile(r"\b(ns|us|ms|s|nano(?=s)|usec|milli(?=s)|msec|sec)(?:\b|s?ec|s\b|onds)")


class Column(NamedTuple):
    """A column of a table. ``words`` is its name in lower case, without punctuation."""

    position: int
    name: str
    words: str
    role: Role

    @classmethod
    def named(cls, position: int, name: str) -> Self:
        words = " ".join(re.findall(r"[^\W_]+", _MICRO.sub("u", name.casefold())))
        words = _SPLIT_UNIT.sub("", words)
        roles = (r for r, known in _WORDS_BY_ROLE.items() if re.search(rf"\b({known})\b", words))
        return cls(position, name, words, next(roles, Role.UNKNOWN))

    @property
    def voltage_unit(self) -> str | None:
        """``V``, ``mV`` or ``uV``, if the name says."""
        found = _VOLTAGE.search(self.words)
        return found and _prefix(found[0]) + "V"

    @property
    def seconds_per_unit(self) -> float | None:
        found = _TIME_UNIT.search(self.words)
        return found and SECONDS_PER_UNIT[_prefix(found[0]) + "s"]


def _prefix(unit: str) -> str:
    return unit[0] if unit[0] in "num" else ""
