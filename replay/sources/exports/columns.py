"""What a column's name says about it."""

import itertools
import re
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple, Self

from heartwire.replay.sources.leads import NOT_HEART, PULSE, seconds_per_unit


class Role(Enum):
    TIME = auto()
    RR = auto()
    HEART_RATE = auto()
    HEART = auto()  # It may be ECG or a pulse.
    ECG = auto()
    PULSE = auto()
    COUNTER = auto()
    OTHER = auto()
    UNKNOWN = auto()


# The first that matches wins, so "ECG time" is a time, and "ECG heart rate" is no ECG.
_WORDS_BY_ROLE = {
    Role.TIME: r"\w*time\w*|\w*stamp|date|elapsed|\w*zeit\w*|temps|tiempo|^ts?\b|^(s|ms|sec\w*)$",
    Role.RR: r"rr|rri|r r|rr ?(data|intervals?)|ibi|nn|nni|ppi|bbi|intervals?",
    Role.PULSE: PULSE,
    Role.HEART_RATE: r"hr|bpm|heart ?rate(?! variab)|pulse?|herzfrequenz",
    Role.ECG: r"[ae]?e[ck]g\w*|lead|ml ?i+|^(i{1,3}|av[rlf]|v[1-6])",
    Role.HEART: r"cardiac|cardio|heart( ?beats?)?",
    Role.COUNTER: r"^(n|no|nr|id|index|idx|row|n?seq\w*|counter|sample (no|number|index))$",
    Role.OTHER: NOT_HEART,
}
# A code page that was misread, or that lacks the letter, leaves something else in the place of µ.
_MICRO = re.compile(r"(?<![^\W_])(?:u|[^\x00-\x7f]{1,2}|\?)(?=[vs](?![^\W_]))|micro(?=volt|sec)")
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_SPLIT_UNIT = re.compile(r"(?<=\b[num]) (?=[vs]\b)")  # "ecg_u_v" is not in volts.
_VOLTAGE = re.compile(r"\b(uv|mv|v|uvolts?|millivolts?|volts?)$|\b(nv|uv|mv)\b")
_TIME_UNIT = re.compile(
    r"\b(ns|us|ms|s|nano(?=s)|usec|milli(?=s)|msec|sec)(?:\b|s?ec|s\b|onds)|\b(min(?:utes)?|h|hours)$"
)
_TICKS = re.compile(
    r"(?<![^\W_])(?:(?:s|sec|1) ?/ ?|(?=\d+ths\b)|(?<=_)(?=1024$))([1-9]\d{1,4})(?!\d)",
    re.IGNORECASE,
)
_SEVERAL_MS = re.compile(r"[(\[][x*]? ?([1-9]\d?) ?ms[)\]]")


class Column(NamedTuple):
    """A column of a table. ``words`` is its name in lower case, without punctuation or label."""

    position: int
    name: str
    words: str
    role: Role

    @classmethod
    def named(cls, position: int, name: str) -> Self:
        words = re.findall(r"[^\W_]+", _MICRO.sub("u", _CAMEL_HUMP.sub(" ", name).casefold()))
        joined = _SPLIT_UNIT.sub("", " ".join(words))
        return cls(position, name, joined, _role_of(joined))

    @classmethod
    def all_named(cls, names: Sequence[str]) -> list[Self]:
        """What all names begin with is the device's label, which counts if nothing else does."""
        columns = [cls.named(*each) for each in enumerate(names)]
        words = zip(*(each.words.split()[:-1] for each in columns), strict=False)
        label = " ".join(x[0] for x in itertools.takewhile(lambda x: len(set(x)) == 1, words))
        rests = [each.words[len(label) + 1 :] for each in columns]
        if len(columns) < 2 or not label or any(map(seconds_per_unit, rests)):
            return columns
        roles = [_role_of(rest) for rest in rests]
        if not {Role.ECG, Role.PULSE, Role.RR} & {*roles}:
            roles = [
                x.role if y is Role.UNKNOWN else y for x, y in zip(columns, roles, strict=True)
            ]
        return [cls(*each) for each in zip(itertools.count(), names, rests, roles)]

    @property
    def title(self) -> str:
        return self.name or f"column {self.position}"

    @property
    def voltage_unit(self) -> str | None:
        """``V``, ``mV``, ``uV`` or ``nV``, if the name says."""
        found = _VOLTAGE.search(self.words)
        return found and _prefix(found[0]) + "V"

    @property
    def time_unit(self) -> str | None:
        """Such as ``ms`` or ``s/256``. A unit follows what it measures, so the last one counts."""
        if ticks := _TICKS.search(self.name):
            return f"s/{ticks[1]}"
        if several := _SEVERAL_MS.search(self.name):
            return f"s/{1000 / int(several[1]):.9g}"
        if not (found := _TIME_UNIT.findall(self.words)):
            return None
        unit, longer = found[-1]
        return _prefix(unit) + "s" if unit else "min" if longer[0] == "m" else "h"

    @property
    def seconds_per_unit(self) -> float | None:
        return seconds_per_unit(self.time_unit or "")


def _role_of(words: str) -> Role:
    roles = (role for role, known in _WORDS_BY_ROLE.items() if re.search(rf"\b({known})\b", words))
    return next(roles, Role.UNKNOWN)


def _prefix(unit: str) -> str:
    return unit[0] if unit[0] in "num" else ""
