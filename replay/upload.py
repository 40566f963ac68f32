"""Recordings sent as a backlog of a stream, whose live signal goes on beside them."""

from collections.abc import Callable, Iterator, Sequence
from typing import cast

from heartwire.replay.feed import Cue, make_feed
from heartwire.replay.player import read_off_loop
from heartwire.replay.sources import RrRecording, Source
from heartwire.stream.client import Publisher
from heartwire.stream.messages import RrMessage, SignalMessage, as_backlog

_MESSAGE_S = 60.0
_INTERVALS_A_MESSAGE = 64


async def send_backlog(
    recordings: Sequence[tuple[float, Source]],
    stream: str,
    publisher: Publisher,
    on_progress: Callable[[float], None],
) -> None:
    """Send each recording from the time that comes with it, and return once all is analysed.

    One that is broken off gets no ``end``. That would finish a stream without live signal, and a
    second attempt would be another wearing, with each episode over again.

    Args:
        on_progress: Is told the share that has been sent.

    Raises:
        InputError: If a recording cannot be read, or the monitor refuses it.
        TransportError: If the monitor is lost.
    """
    total_s, done_s = sum(each.duration_s for _, each in recordings) or 1.0, 0.0
    for start_t, recording in sorted(recordings, key=lambda each: each[0]):
        async for due_s, message in read_off_loop(_cues(recording, stream, start_t)):
            await publisher.send(as_backlog(cast(SignalMessage, message)))
            on_progress((done_s + due_s) / total_s)
        done_s += recording.duration_s
    await publisher.end_backlog(stream)


def _cues(recording: Source, stream: str, start_t: float) -> Iterator[Cue]:
    if not isinstance(recording, RrRecording):
        yield from make_feed(recording, stream, start_t=start_t, message_s=_MESSAGE_S).cues
        return
    for time_s, intervals in recording.pieces():
        for first in range(0, len(intervals), _INTERVALS_A_MESSAGE):
            rr_ms = intervals[first : first + _INTERVALS_A_MESSAGE].tolist()
            message = RrMessage(stream=stream, t=start_t + time_s, rr_ms=rr_ms)
            time_s += sum(rr_ms) / 1000
            yield Cue(time_s, message)
