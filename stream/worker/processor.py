"""Applies input to streams. It does no I/O, and keeps each stream's troubles to that stream."""

import contextlib
import logging
import math
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterable

from heartwire.detectors.errors import InputError, SnapshotError
from heartwire.detectors.events import Alert, Event, Finding
from heartwire.detectors.kinds import STAGE_FAULT
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Settings
from heartwire.stream import checkpoint
from heartwire.stream.admission import check_message
from heartwire.stream.backend import HEARTBEAT, HEARTBEAT_KEY, Input, Output, Reply
from heartwire.stream.envelope import Reader, read_header
from heartwire.stream.limits import Limits
from heartwire.stream.messages import (
    EndMessage,
    FeedbackMessage,
    Message,
    SignalMessage,
    apply,
)
from heartwire.stream.metrics import Metrics
from heartwire.stream.replies import Answer, Rejection
from heartwire.stream.requests import ClustersRequest, Search, SimilarBeatsRequest
from heartwire.stream.worker.partition import Partition
from heartwire.stream.worker.tracked import TrackedStream

logger = logging.getLogger(__name__)

# A snapshot is some tens of kilobytes. One that Kafka would refuse must not stall its partition.
_MAX_SNAPSHOT_BYTES = 900_000
_REJECTION_LOG_INTERVAL_S = 10.0

_reader: Reader[Message | Search] = Reader(Message | Search)


class Processor:
    """Each method adds what it decides to the ``output`` that it is given."""

    def __init__(
        self, settings: Settings, limits: Limits, metrics: Metrics, clock: Callable[[], float]
    ) -> None:
        self.partitions: dict[int, Partition] = {}
        self._settings = settings
        self._limits = limits
        self._metrics = metrics
        self._clock = clock
        self._next_rejection_log_s = -math.inf
        self._new_events: list[Event] = []
        self._new_message_count = 0

    @property
    def stream_count(self) -> int:
        return sum(len(partition.live) for partition in self.partitions.values())

    def process(self, record: Input, output: Output) -> None:
        """Analyse ``record``, reject it with the cause, or skip it if it was taken before."""
        partition = self.partitions[record.partition]
        partition.next_offset = record.offset
        stream = partition.find(record.key or "")
        if record.data == HEARTBEAT:
            _answer(record, HEARTBEAT_KEY, None, output)
        elif stream is None or not stream.has_taken(record.offset, record.sender):
            if record.offset >= partition.replay_end:
                self._process_new(record, partition, stream, output)
            else:
                self._replay(record, partition, stream, output)
        partition.next_offset = record.offset + 1

    def end(self, partition: Partition, name: str, reason: str, output: Output) -> None:
        """End a stream, as if its publisher had."""
        stream = partition.live.get(name)
        if stream is None or stream.monitor is None:
            return
        try:
            events = stream.monitor.flush()
        except Exception as error:
            self._lose_state(name, _failure(name, error), output)
        else:
            stream.follow_alerts(events)
            output.events += events
        output.events += stream.end(reason, self._clock())
        partition.mark_changed(stream, self._clock())

    def save(self, stream: TrackedStream) -> bytes:
        snapshot = None
        if stream.monitor is not None:
            try:
                if len(snapshot := stream.monitor.snapshot()) > _MAX_SNAPSHOT_BYTES:
                    raise SnapshotError(f"the snapshot has {len(snapshot)} bytes")
            except Exception as error:
                _failure(stream.name, error)
                snapshot = b""  # Unreadable, so whoever needs it reports that and starts afresh.
        return stream.to_checkpoint(snapshot, self._clock()).pack()

    def restore(
        self, partition: Partition, name: str, data: bytes, output: Output
    ) -> TrackedStream:
        """Bring a stream back from its checkpoint, or failing that start it afresh."""
        now_s = self._clock()
        stream = TrackedStream(name, now_s)
        try:
            saved = checkpoint.unpack(data, name)
            stream = TrackedStream.from_checkpoint(saved, now_s)
            if saved.snapshot is not None:
                # In place first, so that silence is still noticed if the snapshot is unreadable.
                stream.monitor = Monitor(name, self._settings)
                stream.monitor = Monitor.restore(saved.snapshot, self._settings)
        except Exception as error:
            cause = error if isinstance(error, SnapshotError) else type(error).__name__
            self._lose_state(name, f"its checkpoint cannot be read ({cause})", output)
            output.events += stream.close_episodes("the monitor had to start afresh")
            partition.mark_changed(stream, now_s)
        partition.place(stream)
        return stream

    def count(self, events: Iterable[Event] = ()) -> None:
        """Add ``events``, and all that was processed since the last call, to the metrics."""
        metrics = self._metrics
        metrics.messages.inc(self._new_message_count)
        events, self._new_events, self._new_message_count = [*self._new_events, *events], [], 0
        for type_name, count in Counter(event.type for event in events).items():
            metrics.events.labels(type_name).inc(count)
        for event in events:
            if type(event) is Alert and event.state == "raised":
                metrics.alerts.labels(event.kind, event.priority).inc()
            elif type(event) is Finding and event.kind == STAGE_FAULT.name:
                metrics.stage_faults.labels(event.label).inc()

    def _process_new(
        self, record: Input, partition: Partition, stream: TrackedStream | None, output: Output
    ) -> None:
        first = len(output.events)
        try:
            self._apply(record, partition, stream, output)
        except InputError as error:
            self._reject(record, str(error), output)
        else:
            self._new_message_count += 1
        if len(output.events) == first:
            return
        self._new_events += (events := output.events[first:])
        for alert in (event for event in events if isinstance(event, Alert)):
            stream = partition.find(alert.stream)
            age_s = time.time() - record.received_t + (stream.lag.age_s(alert.at) if stream else 0)
            if age_s > self._limits.late_s:
                alert.late = True
                self._metrics.late_alerts.inc()

    def _replay(
        self, record: Input, partition: Partition, stream: TrackedStream | None, output: Output
    ) -> None:
        """Catch up on input whose output has been delivered. Only its alerts go out again.

        They are repeats, which every store drops, unless the settings or the release have changed.
        """
        repeated = Output()
        with contextlib.suppress(InputError):
            self._apply(record, partition, stream, repeated)
        for alert in (event for event in repeated.events if isinstance(event, Alert)):
            alert.late = True
            output.events.append(alert)

    def _apply(
        self, record: Input, partition: Partition, stream: TrackedStream | None, output: Output
    ) -> None:
        if record.flaw:
            raise InputError(record.flaw)
        message = _reader.read(record.data)
        # Under any other key, one stream would be dealt out among several workers.
        if message.stream != record.key:
            raise InputError("the record's key must be the stream id")
        check_message(message)
        if isinstance(message, EndMessage):
            if stream is not None:
                stream.mark_taken(record.offset, record.sender)
                self.end(partition, stream.name, "the stream ended", output)
            return

        now_s = self._clock()
        stream = stream or TrackedStream(message.stream, now_s)
        monitor = stream.monitor or self._open(message)
        if isinstance(message, Search):
            _answer(record, message.stream, _search(message, monitor), output)
            return
        try:
            events = apply(message, monitor)
        except InputError:
            raise
        except Exception as error:
            cause = _failure(stream.name, error)
            self._metrics.lost_states.inc()
            output.events += stream.close_episodes("the monitor had to start afresh")
            stream.monitor = Monitor(stream.name, self._settings)
            stream.mark_taken(record.offset, record.sender)
            partition.mark_changed(stream, now_s)
            raise InputError(f"the stream starts afresh: {cause}") from None

        # Only now, so that a rejected message neither opens a stream nor counts as data.
        stream.monitor = monitor
        stream.mark_taken(record.offset, record.sender)
        stream.follow_alerts(events)
        partition.mark_changed(stream, now_s)
        if isinstance(message, FeedbackMessage):
            _answer(record, stream.name, None, output)
        elif monitor.leading_signal not in (message.type, None):
            stream.heard_s = now_s
        else:
            output.events += stream.hear(message, now_s)
            events += stream.lag.follow(message, monitor.end_t, record.received_t, time.time())
        output.events += events

    def _open(self, message: Message | Search) -> Monitor:
        if not isinstance(message, SignalMessage):
            raise InputError("no such stream is being monitored")
        if self.stream_count >= self._limits.max_streams:
            raise InputError(f"this worker is full, at {self._limits.max_streams} streams")
        return Monitor(message.stream, self._settings)

    def _reject(self, record: Input, reason: str, output: Output) -> None:
        if record.sender.origin is None:
            reason += f" (partition {record.partition}, offset {record.offset})"
        rejection = Rejection(stream=read_header(record.data).stream, reason=reason)
        output.replies.append(Reply(rejection, record.sender.origin))
        self._metrics.rejected.inc()
        # A misconfigured gateway repeats its mistake several times a second. The reason stays out
        # of the log, because it can quote the message.
        if (now_s := self._clock()) >= self._next_rejection_log_s:
            self._next_rejection_log_s = now_s + _REJECTION_LOG_INTERVAL_S
            logger.warning("rejected a message for %s", rejection.stream or "no readable stream")

    def _lose_state(self, name: str, cause: str, output: Output) -> None:
        self._metrics.lost_states.inc()
        logger.error("%s starts afresh: %s", name, cause)
        rejection = Rejection(stream=name, reason=f"the stream starts afresh: {cause}")
        output.replies.append(Reply(rejection, None))


def _search(request: Search, monitor: Monitor) -> object:
    try:
        match request:
            case ClustersRequest():
                return monitor.clusters()
            case SimilarBeatsRequest(t=t, count=count, metric=metric):
                return monitor.similar_beats(t, count=count, metric=metric)
    except InputError:
        raise
    except Exception as error:
        # A search changes nothing, so the monitor is still sound.
        raise InputError(f"the search failed: {_failure(request.stream, error)}") from None


def _answer(record: Input, stream: str, result: object, output: Output) -> None:
    if record.sender.origin is not None:
        output.replies.append(Reply(Answer(stream=stream, result=result), record.sender.origin))


def _failure(name: str, error: Exception) -> str:
    """Log where a monitor failed, but not the error's text, which can hold samples."""
    frames = "".join(traceback.format_tb(error.__traceback__))
    logger.error("the monitor of %s failed with %s\n%s", name, type(error).__name__, frames)
    return f"its monitor failed with {type(error).__name__}"
