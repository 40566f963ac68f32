"""What an input will cost a worker, and how urgent it is, told in a microsecond or two.

Work is counted in seconds of one lead of ECG, each of which takes about 0.12 ms.
"""

from typing import Self

import msgspec

from heartwire.stream.envelope import UNREADABLE

LIGHT_S = 40.0
"""So little of one stream's work that nobody need be served before it."""
SLICE_S = 200.0
"""How much other work is done between two looks at the live input, give or take a message."""

_INTERVAL_S = 0.3
_BYTES_PER_S = 2000  # However fast the samples are, they have to be moved and stored.
_SAMPLE_BYTES = {"int16": 2, "float64": 8}  # Any other takes about 4, in JSON too.
_SLOWEST_HZ = 10.0
_FRESH_S = 60.0
_SIGNALS = frozenset({"ecg", "rr", "ppg", "acc"})


class Load(msgspec.Struct, frozen=True, gc=False):
    """It comes from the input log alone, so a replay finds the same.

    Attributes:
        is_backlog: Whether it is flagged as that, or is a long message of old signal.
        is_fresh: Whether it is signal of the time at which it arrived.
        is_final: Whether it ends the whole stream.
    """

    work_s: float
    is_backlog: bool = False
    is_flagged: bool = False
    is_fresh: bool = False
    is_final: bool = False

    def may_pass(self, backlog: Self) -> bool:
        """Without the flag, a backlog may be a replay, in which the order matters."""
        return self.is_fresh or (backlog.is_flagged and not self.is_final)


class _Label(msgspec.Struct, gc=False):
    type: str = ""
    t: float | None = None
    fs: float | None = None
    dtype: str | None = None
    rr_ms: list[float] = []
    backlog: bool = False


_read_json = msgspec.json.Decoder(_Label).decode
_read_msgpack = msgspec.msgpack.Decoder(_Label).decode


def load_of(data: bytes, received_t: float) -> Load:
    moving_s = len(data) / _BYTES_PER_S
    try:
        label = _read_msgpack(data) if data[:1] >= b"\x80" else _read_json(data)
    except UNREADABLE:
        return Load(1.0)  # It will be rejected at a glance.
    if label.type not in _SIGNALS or label.t is None:
        is_flagged = label.type == "end" and label.backlog
        is_final = label.type in ("end", "erase") and not is_flagged
        return Load(1 + moving_s, is_flagged, is_flagged, is_final=is_final)
    if label.fs is not None and label.fs >= _SLOWEST_HZ:
        signal_s = span_s = len(data) / _SAMPLE_BYTES.get(label.dtype or "", 4) / label.fs
    else:
        signal_s, span_s = _INTERVAL_S * len(label.rr_ms), len(label.rr_ms)
    age_s = received_t - label.t
    is_old = age_s > span_s + _FRESH_S
    is_backlog = label.backlog or (is_old and signal_s > LIGHT_S)
    return Load(1 + max(moving_s, signal_s), is_backlog, label.backlog, abs(age_s) < _FRESH_S)
