"""The streams of one input partition, and which of them have changed since they were saved."""

import itertools
import math
from typing import NamedTuple

from heartwire.stream.backend import Input, Progress
from heartwire.stream.load import Load
from heartwire.stream.worker.tracked import TrackedStream
from heartwire.stream.worker.waiting import Waiting


class _Unsaved(NamedTuple):
    first_offset: int
    since_s: float


class Partition:
    """A stream is in exactly one of ``live``, ``ended``, ``evicted`` and ``retired``.

    Attributes:
        ended: Kept for a while, to tell input that comes again from a new run under the same id.
        evicted: Only in their checkpoints; the value is when each was last heard.
        retired: Likewise, for those that have ended. The checkpoint numbers the next wearing.
        sweep_due_s: When to look for those among them that can be deleted.
        next_offset: One past the last input that was analysed or set aside.
        in_hand: The offset of the input that is being analysed.
        inherited_end: An earlier owner may have analysed the input below this offset.
        replay_end: An earlier owner has delivered the output of the input below this offset.
        committed: Where a new owner would start.
    """

    def __init__(self, progress: Progress, end_offset: int) -> None:
        self.live: dict[str, TrackedStream] = {}
        self.ended: dict[str, TrackedStream] = {}
        self.evicted: dict[str, float] = {}
        self.retired: dict[str, float] = {}
        self.sweep_due_s = -math.inf
        self.waiting = Waiting()
        self.in_hand: int | None = None
        self.inherited_end = end_offset
        self.next_offset = self.committed = progress.saved
        self.replay_end = progress.delivered
        self._unsaved: dict[str, _Unsaved] = {}  # Oldest first.
        self._urgent: set[str] = set()
        self._credit = 0.0

    @property
    def progress(self) -> Progress:
        analysed = int(min(self.next_offset, self.waiting.first_offset))
        saved = min((each.first_offset for each in self._unsaved.values()), default=analysed)
        return Progress(min(saved, analysed), max(analysed, self.replay_end))

    def find(self, name: str) -> TrackedStream | None:
        return self.live.get(name) or self.ended.get(name)

    def has_taken(self, record: Input, load: Load) -> bool:
        return (stream := self.find(record.key or "")) is not None and stream.has_taken(
            record, load
        )

    def has_credit(self, name: str) -> bool:
        return (stream := self.find(name)) is None or stream.credit_s > 0

    def place(self, stream: TrackedStream) -> None:
        here, not_here = (self.live, self.ended) if stream.monitor else (self.ended, self.live)
        here[stream.name] = stream
        not_here.pop(stream.name, None)

    def mark_changed(self, stream: TrackedStream, now_s: float, *, urgent: bool = False) -> None:
        """Hold the commit back at the input in hand, until ``stream`` is saved.

        Args:
            urgent: Save it at the next upkeep.
        """
        self.place(stream)
        if urgent:
            self._urgent.add(stream.name)
        offset = self.next_offset if self.in_hand is None else self.in_hand
        if (unsaved := self._unsaved.get(stream.name)) is None:
            self._unsaved[stream.name] = _Unsaved(offset, now_s)
        elif offset < unsaved.first_offset:
            self._unsaved[stream.name] = unsaved._replace(first_offset=offset)

    def mark_saved(self, name: str) -> None:
        self._unsaved.pop(name, None)
        self._urgent.discard(name)

    def is_saved(self, name: str) -> bool:
        return name not in self._unsaved

    def unsaved(self) -> list[str]:
        return list(self._unsaved)

    def due(self, now_s: float, elapsed_s: float, interval_s: float) -> list[str]:
        """Return the streams to save now: the urgent ones, and then the oldest.

        Those go at the steady rate that gets through all in one interval, so streams that began
        together are not saved together.
        """
        self._credit += len(self._unsaved) * min(elapsed_s / interval_s, 1.0)
        share, self._credit = divmod(self._credit, 1)
        overdue = itertools.takewhile(
            lambda each: now_s - each.since_s >= interval_s, self._unsaved.values()
        )
        oldest = itertools.islice(self._unsaved, max(int(share), sum(1 for _ in overdue)))
        return list(dict.fromkeys([*self._urgent, *oldest]))
