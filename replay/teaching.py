"""Plays a reviewer: a record's reference labels, sent as feedback while its signal is replayed."""

import contextlib
from collections import deque
from collections.abc import Awaitable, Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from heartwire.detectors.beats.records import UNKNOWN_BEAT
from heartwire.detectors.errors import InputError
from heartwire.replay.feed import Cue, Feed
from heartwire.replay.player import Send
from heartwire.replay.sources import SourceError
from heartwire.replay.sources.annotations import read_annotations
from heartwire.replay.sources.locate import is_export, locate_record
from heartwire.stream.messages import FeedbackMessage, Message

# A beat is labelled once the next is found, or by a timeout. Both figures leave some room.
_AFTER_NEXT_BEAT_S = 1.0
_AT_LATEST_S = 4.0


class ReferenceLabel(NamedTuple):
    """The AAMI class of the beat at ``time_s``, to be told at ``due_s``."""

    due_s: float
    time_s: float
    label: str


def read_reference_labels(source: str, count: int) -> list[ReferenceLabel]:
    """Return the first ``count`` reference labels of a WFDB record.

    Raises:
        SourceError: If it has no ``.atr`` annotations.
    """
    if is_export(source):
        raise SourceError(f"{source} has no reference labels to teach: only WFDB records do")
    reference = read_annotations(locate_record(source, rr=True))
    times_s = reference.beat_times_s
    next_s = np.append(times_s[1:], np.inf)
    due_s = np.minimum(next_s + _AFTER_NEXT_BEAT_S, times_s + _AT_LATEST_S)
    columns = (column[:count].tolist() for column in (due_s, times_s, reference.beat_labels))
    return [ReferenceLabel(*each) for each in zip(*columns, strict=True)]


def with_feedback(feed: Feed, labels: Sequence[ReferenceLabel], *, start_t: float) -> Feed:
    """Put each label behind the first message that carries the signal past its time."""

    def cues() -> Iterator[Cue]:
        waiting, sent_s = deque(labels), 0.0
        for cue in feed.cues:
            yield cue
            sent_s = cue.due_s
            while waiting and waiting[0].due_s <= sent_s:
                yield feedback(waiting.popleft(), sent_s)
        yield from (feedback(label, sent_s) for label in waiting)

    def feedback(reference: ReferenceLabel, due_s: float) -> Cue:
        t = start_t + reference.time_s
        return Cue(due_s, FeedbackMessage(stream=feed.stream, label=reference.label, t=t))

    return Feed(feed.stream, cues())


def forgiving(send: Send) -> Send:
    """Return a ``send`` to which a label on a beat that the detector missed is no error."""

    async def send_forgivingly(message: Message) -> None:
        with _ignoring_missed_beats():
            await send(message)

    return send_forgivingly


async def flush_forgivingly(flush: Callable[[], Awaitable[None]]) -> None:
    """Call a publisher's ``flush`` until it has no refused label left to raise."""
    while True:
        with _ignoring_missed_beats():
            return await flush()


@contextlib.contextmanager
def _ignoring_missed_beats() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if UNKNOWN_BEAT not in str(error):
            raise
