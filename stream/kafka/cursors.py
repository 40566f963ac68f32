"""An alert's cursor is its offset in the alerts topic, plus 1, plus that topic's base.

Offsets start again in a topic that is made anew, and cursors must not. So the base is the time of
the topic's first record, in microseconds, which every web node can read for itself. A reminder
each hour keeps it known once that record has expired. A topic of the first release keeps the
base 0, and is told by its first record's lack of `BASE_HEADER`.
"""

import time

import msgspec
from aiokafka import ConsumerRecord

from heartwire.stream.envelope import UNREADABLE
from heartwire.stream.kafka.records import header_of

BASE_HEADER = ("heartwire-cursors", b"timed")
_REMINDER_INTERVAL_S = 3600.0


class Reminder(msgspec.Struct, tag_field="type", tag="cursors"):
    base: int
    v: int = 1


_reminder_decoder = msgspec.json.Decoder(Reminder)


class Cursors:
    """Learns the base from the records.

    Attributes:
        base: None until it is known.
    """

    def __init__(self, base: int | None = None) -> None:
        self.base = base
        self._told_t = (base or 0) / 1e6

    def learn(self, record: ConsumerRecord) -> None:
        """Take the base from a record that gives it."""
        if record.offset == 0 and header_of(record, BASE_HEADER[0]):
            base = record.timestamp * 1000
        else:
            try:
                base = _reminder_decoder.decode(record.value or b"").base
            except UNREADABLE:
                return
        if self.base in (None, base):
            self.base, self._told_t = base, record.timestamp / 1000

    def settle(self, first: ConsumerRecord, end: int, above: int) -> int:
        """Return the base, chosen now if none was given.

        Args:
            end: The offset at which the topic ends.
            above: The last cursor given out, if it may be from an earlier topic, or else 0.
        """
        if self.base is None:
            self.base = first.timestamp * 1000 if above else 0
        if self.base + end < above:  # The broker's clock has gone back.
            self.base = above
        return self.base

    def due_reminder(self) -> bytes | None:
        if not self.base or time.time() - self._told_t < _REMINDER_INTERVAL_S:
            return None
        return msgspec.json.encode(Reminder(self.base))
