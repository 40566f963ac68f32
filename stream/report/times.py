"""Moments and durations in words."""

from datetime import UTC, datetime
from typing import NamedTuple

_EARLIEST_UNIX_T = 1e8  # In 1973. A stream that counts from 0 takes three years to get here.
_DAY_S = 86_400


def is_unix_time(t: float) -> bool:
    return t >= _EARLIEST_UNIX_T


def clock(time_s: float) -> str:
    """Return a count of seconds as ``h:mm:ss``."""
    minutes, seconds = divmod(abs(int(time_s)), 60)
    return f"{'-' if time_s <= -1 else ''}{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def duration(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.1f} s" if seconds else "0 s"
    minutes, rest = divmod(int(seconds + 0.05), 60)
    if minutes < 60:
        return f"{minutes} min" + f" {rest} s" * bool(rest)
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h" + f" {minutes} min" * bool(minutes)


class Times(NamedTuple):
    """Names a stream's moments: by date and time in UTC, or else by their count of seconds."""

    is_dated: bool = False

    def moment(self, t: float) -> str:
        return f"{self.day(t)} {_utc(t):%H:%M:%S}" if self.is_dated else clock(t)

    def in_full(self, t: float) -> str:
        return f"{self.day(t)} {_utc(t):%Y %H:%M:%S}" if self.is_dated else clock(t)

    def day(self, t: float) -> str:
        return f"{_utc(t).day} {_utc(t):%b}" if self.is_dated else ""

    def hour(self, t: float) -> str:
        return f"{_utc(t):%H:%M}" if self.is_dated else clock(t)[:-3]

    def tick(self, t: float, step_s: float) -> str:
        """Label an axis that has a line every ``step_s``."""
        if not self.is_dated:
            return clock(t)
        if step_s >= _DAY_S or (step_s >= 60 and not t % _DAY_S):
            return self.day(t)
        return self.hour(t) if step_s >= 60 else f"{_utc(t):%H:%M:%S}"


def _utc(t: float) -> datetime:
    return datetime.fromtimestamp(t, UTC)
