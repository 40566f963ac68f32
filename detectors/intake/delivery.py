"""What a worker tells a monitor about a message, and learns of what became of it."""

from typing import Literal

import msgspec

Signal = Literal["ecg", "rr", "ppg", "acc"]
Reason = Literal["repeated", "empty", "impossible", "in_seconds", "covered", "extra_leads"]

REASONS: dict[Reason, str] = {
    "repeated": "the messages repeat signal that the stream already has",
    "empty": "the messages hold no samples or intervals",
    "impossible": "the intervals are impossible, such as 0 ms",
    "in_seconds": "the intervals seem to be in seconds, and rr_ms takes milliseconds",
    "covered": "the backlog is for a time for which the stream already has signal",
    "extra_leads": "beside the stream's other signal, only the first leads could be analysed",
}


class Placement(msgspec.Struct, kw_only=True, tag_field="type", tag="placement", gc=False):
    """Where the monitor has put consecutive samples of one message. Intervals get none.

    Attributes:
        ref: That of the message's `Delivery`. With its ``stamp``, it tells the message.
        stamp: The message's own ``t``.
        first: The index of the first of these samples in the message.
        t: The time that events give to that sample. ``end_t`` is when the next is due after them.
            Where the signal goes on unbroken, it is the next placement's ``t``.
        background: As on events.
    """

    v: int = 1
    stream: str
    signal: Signal
    ref: int
    stamp: float
    first: int
    count: int
    t: float
    end_t: float
    wearing: int = 0
    background: bool = False


class Delivery(msgspec.Struct, gc=False):
    """One message's way through a monitor. The caller gives the first three fields.

    They must come from the input log alone, so that a replay gives the same events.

    Attributes:
        ref: Any number by which the caller will know the message again.
        received_t: When it arrived, on the wall clock.
        sender: Tells one publisher from another, if that is known.
        placements: Those that were decided now. They may be of messages that had been held back.
        left_out: How many samples or intervals, or empty messages, were not analysed, by reason.
        is_live: Whether it had news for the live timeline of the stream's leading signal: fresh
            signal, or the word that the device is off the skin.
        is_in_conflict: Whether it is from one of two devices that share the stream's id.
    """

    ref: int = 0
    received_t: float | None = None
    sender: str | None = None
    placements: list[Placement] = []
    left_out: dict[Reason, int] = {}
    is_live: bool = False
    is_in_conflict: bool = False
