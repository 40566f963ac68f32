"""A recording through a monitor at full speed, by the same messages that a replay sends."""

from collections.abc import Iterator

from detectors.events import Event
from detectors.monitor import Monitor
from detectors.settings import Settings
from replay.feed import make_feed
from replay.sources import EcgRecording, Recording
from stream.messages import apply

_DEFAULT_CHUNK_S = 60.0


def analyze(
    recording: Recording,
    settings: Settings | None = None,
    *,
    stream: str | None = None,
    chunk: int | None = None,
) -> Iterator[Event]:
    """Yield a recording's events, with ``t`` from 0, and last its summary.

    Args:
        stream: The name on the events; by default the recording's.
        chunk: How many ECG samples the monitor gets at a time. The events do not depend on it.

    Raises:
        SourceError: If the recording cannot be read, or its rate is not supported.
    """
    chunk_s = _DEFAULT_CHUNK_S
    if chunk is not None and isinstance(recording, EcgRecording):
        chunk_s = chunk / recording.fs
    feed = make_feed(recording, stream or recording.name, message_s=chunk_s)
    monitor = Monitor(feed.stream, settings)
    for cue in feed.cues:
        yield from apply(cue.message, monitor)
    yield from monitor.flush()
    yield monitor.summary()
