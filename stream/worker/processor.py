"""Applies input to streams. It does no I/O, and keeps each stream's troubles to that stream."""

import contextlib
import functools
import logging
import math
import time
from collections.abc import Callable, Iterable
from typing import get_args

from heartwire.detectors.errors import InputError, SnapshotError
from heartwire.detectors.events import Alert, Event, Finding
from heartwire.detectors.intake.delivery import Delivery, Reason
from heartwire.detectors.kinds import STAGE_FAULT
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Settings
from heartwire.stream import checkpoint
from heartwire.stream.admission import check_message
from heartwire.stream.backend import HEARTBEAT, HEARTBEAT_KEY, Input, Output, Reply
from heartwire.stream.envelope import Reader, read_header
from heartwire.stream.events import Erasure, LimitsChange
from heartwire.stream.limits import Limits
from heartwire.stream.load import Load
from heartwire.stream.messages import (
    EndMessage,
    FeedbackMessage,
    Message,
    RrMessage,
    SignalMessage,
    apply,
    ref_of,
)
from heartwire.stream.metrics import Metrics
from heartwire.stream.replies import Analysed, Caution, Rejection
from heartwire.stream.requests import (
    ClustersRequest,
    EraseRequest,
    Search,
    SetLimitsRequest,
    SimilarBeatsRequest,
    WorkerRequest,
)
from heartwire.stream.worker.failures import log_failure, refusing_on_failure
from heartwire.stream.worker.limit_changes import (
    change_limits,
    describe_limits,
    drop_all_limits,
    drop_unfit_limits,
    settings_with,
)
from heartwire.stream.worker.partition import Partition
from heartwire.stream.worker.signature import Signature
from heartwire.stream.worker.tracked import TrackedStream

logger = logging.getLogger(__name__)

# A snapshot is some tens of kilobytes. One that Kafka would refuse must not stall its partition.
_MAX_SNAPSHOT_BYTES = 900_000
# This much work is saved at once. It bounds what an upload leaves in the journal, to be replayed.
_MOST_UNSAVED_S = 1500.0
_REJECTION_LOG_INTERVAL_S = 10.0

_reader: Reader[Message | WorkerRequest] = Reader(Message | WorkerRequest)
_FOR_THE_MONITOR = frozenset(get_args(SignalMessage | FeedbackMessage))


class Processor:
    """Each method adds what it decides to the ``output`` that it is given."""

    def __init__(
        self, settings: Settings, limits: Limits, metrics: Metrics, clock: Callable[[], float]
    ) -> None:
        self.partitions: dict[int, Partition] = {}
        self._settings = settings
        self._limits = limits
        self._metrics = metrics
        self._event_counter = functools.cache(metrics.events.labels)
        self._clock = clock
        self._next_rejection_log_s = -math.inf
        self._new_events: list[Event] = []
        self._new_message_count = 0
        self._load = Load(0.0)  # Of the input in hand.
        self._is_replaying = False

    @property
    def stream_count(self) -> int:
        return sum(len(partition.live) for partition in self.partitions.values())

    def process(self, record: Input, load: Load, output: Output) -> None:
        """Analyse ``record``, reject it with the cause, or skip it if it was taken before."""
        partition = self.partitions[record.partition]
        partition.in_hand, self._load = record.offset, load
        stream = partition.find(record.key or "")
        if record.data == HEARTBEAT:
            output.answer(record.sender.origin, HEARTBEAT_KEY)
        elif stream is None or not stream.has_taken(record, load):
            if record.offset >= partition.replay_end:
                self._process_new(record, partition, stream, output)
            else:
                self._replay(record, partition, stream, output)
        partition.in_hand = None
        partition.next_offset = max(partition.next_offset, record.offset + 1)

    def end(
        self,
        partition: Partition,
        name: str,
        reason: str,
        t: float,
        output: Output,
        origin: str | None = None,
    ) -> None:
        """End a stream at the wall time ``t``, as if the publisher at ``origin`` had."""
        stream = partition.live.get(name)
        if stream is None or stream.monitor is None:
            return
        try:
            events = stream.monitor.flush(delivery=(delivery := Delivery(received_t=t)))
        except Exception as error:
            self._lose_state(name, log_failure(name, error), output)
        else:
            stream.follow_alerts(events)
            output.events += events
            self._account(stream, delivery, origin, output)
        output.events += stream.show_losses(t, is_last=True)
        output.events += drop_all_limits(stream, reason, t)
        output.events += stream.end(reason, self._clock())
        partition.mark_changed(stream, self._clock())

    def save(self, stream: TrackedStream) -> bytes:
        snapshot, stream.unsaved_s = None, 0.0
        if stream.monitor is not None:
            try:
                if len(snapshot := stream.monitor.snapshot()) > _MAX_SNAPSHOT_BYTES:
                    raise SnapshotError(f"the snapshot has {len(snapshot)} bytes")
            except Exception as error:
                log_failure(stream.name, error)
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
                operators = self._settings.for_stream(name)
                events = drop_unfit_limits(stream, operators)
                settings = settings_with(stream.own_limits.values, operators)
                # In place first, so that silence is still noticed if the snapshot is unreadable.
                stream.start_afresh(settings)
                if events := events + stream.clear_unwanted_no_data():
                    output.events += events
                    partition.mark_changed(stream, now_s, urgent=True)
                stream.monitor = Monitor.restore(saved.snapshot, settings)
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
        types: list[type[Event]] = list(map(type, events))
        for each in set(types):
            self._event_counter(each.__struct_config__.tag).inc(types.count(each))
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
        for event in events:
            if type(event) is Alert and not event.late:
                self._mark_if_late(event, record, partition)

    def _mark_if_late(self, alert: Alert, record: Input, partition: Partition) -> None:
        stream = None if alert.background else partition.find(alert.stream)
        age_s = time.time() - record.received_t + (stream.lag.age_s(alert.at) if stream else 0)
        if age_s > self._limits.late_s:
            alert.late = True
            self._metrics.late_alerts.inc()

    def _replay(
        self, record: Input, partition: Partition, stream: TrackedStream | None, output: Output
    ) -> None:
        """Catch up on input whose output has been delivered. Only what must not be missed goes out.

        Those are repeats, unless the settings or the release have changed, or a stage now fails.
        """
        repeated, self._is_replaying = Output(), True
        with contextlib.suppress(InputError):
            self._apply(record, partition, stream, repeated)
        self._is_replaying = False
        for event in repeated.events:
            if isinstance(event, Alert):
                event.late = True
            if isinstance(event, Alert | LimitsChange):
                output.events.append(event)
            elif isinstance(event, Finding) and event.kind == STAGE_FAULT.name:
                output.events.append(event)
                self._new_events.append(event)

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
        if type(message) in _FOR_THE_MONITOR:
            self._feed(message, record, partition, stream, output)  # type: ignore[arg-type]
        elif isinstance(message, WorkerRequest):
            stream = stream or TrackedStream(message.stream, self._clock())
            self._answer(message, record, partition, stream, output)
        elif isinstance(message, EndMessage):
            self._take_end(message, record, partition, stream, output)

    def _take_end(
        self,
        message: EndMessage,
        record: Input,
        partition: Partition,
        stream: TrackedStream | None,
        output: Output,
    ) -> None:
        origin = record.sender.origin
        if stream is not None and message.backlog and not stream.is_only_backlog:
            self._feed(message, record, partition, stream, output)
        elif stream is not None:
            self._mark_taken(record, partition, stream)
            reason = f"the {'backlog' if message.backlog else 'stream'} ended"
            self.end(partition, stream.name, reason, record.received_t, output, origin)
        if message.backlog and origin is not None:
            output.replies.append(Reply(Analysed(stream=message.stream), origin))

    def _answer(
        self,
        request: WorkerRequest,
        record: Input,
        partition: Partition,
        stream: TrackedStream,
        output: Output,
    ) -> None:
        if isinstance(request, EraseRequest):
            self._erase(request, record, partition, stream, output)
            return
        monitor = stream.monitor or self._open(request, stream)
        if isinstance(request, Search):
            output.answer(record.sender.origin, stream.name, _search(request, monitor))
            return
        if isinstance(request, SetLimitsRequest):
            self._set_limits(request, record, partition, stream, output)
        output.answer(record.sender.origin, stream.name, describe_limits(stream))

    def _feed(
        self,
        message: Message,
        record: Input,
        partition: Partition,
        stream: TrackedStream | None,
        output: Output,
    ) -> None:
        now_s = self._clock()
        stream = stream or TrackedStream(message.stream, now_s)
        monitor = stream.monitor or self._open(message, stream)
        received_t, origin = record.received_t, record.sender.origin
        delivery = Delivery(ref_of(record.data), received_t, record.sender.publisher)
        try:
            events = apply(message, monitor, delivery)
        except InputError:
            raise
        except Exception as error:
            cause = log_failure(stream.name, error)
            self._metrics.lost_states.inc()
            output.events += stream.close_episodes("the monitor had to start afresh")
            stream.start_afresh(monitor.settings)
            self._mark_taken(record, partition, stream)
            raise InputError(f"the stream starts afresh: {cause}") from None

        # Only now, so that a rejected message neither opens a stream nor counts as data.
        stream.monitor = monitor
        self._mark_taken(record, partition, stream)
        if events:
            stream.follow_alerts(events)
        self._account(stream, delivery, origin, output)
        if isinstance(message, FeedbackMessage | EndMessage):
            output.events += events + stream.show_losses(received_t, is_last=self._load.is_flagged)
            if isinstance(message, FeedbackMessage):
                output.answer(origin, stream.name)
            return
        output.events += stream.hear(message, delivery, now_s)
        output.events += events
        if delivery.is_live:
            output.events += stream.follow_lag(message, received_t)
        if delivery.is_in_conflict and stream.is_conflict_news(delivery.sender, received_t):
            output.warn(origin, Caution.of(stream.name, {}, conflict=True))
        if stream.losses.unshown:
            output.events += stream.show_losses(received_t)
        if delivery.left_out or stream.losses.barren:
            self._check_for_news(message, stream, delivery.left_out, received_t)

    def _account(
        self, stream: TrackedStream, delivery: Delivery, origin: str | None, output: Output
    ) -> None:
        """Pass on where the monitor has put the input, and what it has left out."""
        output.placements += delivery.placements
        if not (left_out := delivery.left_out):
            return
        stream.losses.add(left_out)
        output.warn(origin, Caution.of(stream.name, left_out))
        for reason, count in () if self._is_replaying else left_out.items():
            self._metrics.left_out.labels(reason).inc(count)

    def _check_for_news(
        self, message: SignalMessage, stream: TrackedStream, left_out: dict[Reason, int], t: float
    ) -> None:
        """Raise InputError if the leading signal's live messages have long brought none."""
        assert stream.monitor is not None
        if message.backlog or stream.monitor.leading_signal not in (message.type, None):
            return
        size = len(message.rr_ms) if isinstance(message, RrMessage) else message.sample_count
        if error := stream.losses.follow(left_out, size, t, self._limits.no_data_s):
            raise InputError(error)

    def _set_limits(
        self,
        request: SetLimitsRequest,
        record: Input,
        partition: Partition,
        stream: TrackedStream,
        output: Output,
    ) -> None:
        signature = Signature.of(request, record, "limits")
        operators = self._settings.for_stream(stream.name)
        with refusing_on_failure(stream.name, "change"):
            output.events += change_limits(stream, request.changes, signature, operators)
        # A replay under other settings could refuse what has been answered.
        self._mark_taken(record, partition, stream, urgent=True)

    def _erase(
        self,
        request: EraseRequest,
        record: Input,
        partition: Partition,
        stream: TrackedStream,
        output: Output,
    ) -> None:
        """End the stream. The worker saves it, and only then delivers the event and the answer."""
        erasure_id, t, by = Signature.of(request, record, "erasure")
        self.end(partition, stream.name, "the stream was erased", t, output)
        stream.next_wearing = 0  # No alert is left whose id could recur.
        if record.offset >= partition.replay_end:  # Or it has been delivered.
            stream.erasure = Erasure(stream=stream.name, id=erasure_id, t=t, at=t, by=by)
        self._mark_taken(record, partition, stream, urgent=True)

    def _mark_taken(
        self, record: Input, partition: Partition, stream: TrackedStream, *, urgent: bool = False
    ) -> None:
        stream.mark_taken(record, self._load)
        urgent = urgent or stream.unsaved_s > _MOST_UNSAVED_S
        partition.mark_changed(stream, self._clock(), urgent=urgent)

    def _open(self, message: Message | WorkerRequest, stream: TrackedStream) -> Monitor:
        if not isinstance(message, SignalMessage):
            raise InputError("no such stream is being monitored")
        if self.stream_count >= self._limits.max_streams:
            raise InputError(f"this worker is full, at {self._limits.max_streams} streams")
        return Monitor(stream.name, self._settings, wearing=stream.next_wearing)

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
    with refusing_on_failure(request.stream, "search"):
        match request:
            case ClustersRequest():
                return monitor.clusters()
            case SimilarBeatsRequest(t=t, count=count, metric=metric):
                return monitor.similar_beats(t, count=count, metric=metric)
