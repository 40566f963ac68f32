"""One monitor for each stream. The worker does no I/O: a bus feeds it and sends its output on."""

import logging
import time
from collections.abc import Callable, Container
from dataclasses import dataclass

from detectors.errors import InputError
from detectors.events import Alert, Event, event_id
from detectors.monitor import Monitor
from detectors.settings import Settings
from stream.admission import check_message
from stream.bus import Output, Rejected
from stream.limits import Limits
from stream.messages import EndMessage, Message, apply
from stream.metrics import Metrics
from stream.replies import Rejection

logger = logging.getLogger(__name__)

_REJECTION_LOG_INTERVAL_S = 10.0


@dataclass(slots=True)
class _Stream:
    name: str
    monitor: Monitor
    partition: int
    heard_s: float = 0.0
    end_t: float = 0.0
    no_data: Alert | None = None


class Worker:
    """Turns messages into events. A bad message, or a failing monitor, affects only its stream."""

    def __init__(
        self,
        settings: Settings,
        limits: Limits,
        metrics: Metrics,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._settings = settings
        self._limits = limits
        self._metrics = metrics
        self._clock = clock
        self._streams: dict[str, _Stream] = {}
        self._next_rejection_log_s = -float("inf")
        metrics.streams.set_function(lambda: len(self._streams))

    def process(self, message: Message, partition: int, origin: str | None = None) -> Output:
        """Analyse ``message``, or reject it with the cause."""
        try:
            check_message(message)
            events = self._apply(message, partition)
        except InputError as error:
            return self.reject(message.stream, str(error), origin)
        except Exception as error:
            logger.exception("the monitor of %s failed", message.stream)
            self._streams.pop(message.stream, None)
            reason = f"the monitor failed with {type(error).__name__} and starts afresh"
            return self.reject(message.stream, reason, origin)
        self._metrics.messages.inc()
        return self._output(events)

    def reject(self, stream: str | None, reason: str, origin: str | None) -> Output:
        """Account for a message that cannot be used."""
        rejection = Rejection(stream=stream, reason=reason)
        self._metrics.rejected.inc()
        # A misconfigured gateway repeats its mistake several times a second.
        if (now_s := self._clock()) >= self._next_rejection_log_s:
            self._next_rejection_log_s = now_s + _REJECTION_LOG_INTERVAL_S
            logger.warning("rejected a message: %s", rejection)
        return Output(rejected=[Rejected(rejection, origin)])

    def check_silence(self, partitions: Container[int], as_of_s: float) -> Output:
        """Raise ``no_data`` for silent streams, and forget those that have long been silent.

        The caller must have processed all that reached ``partitions`` before ``as_of_s``.
        """
        events: list[Event] = []
        for stream in [each for each in self._streams.values() if each.partition in partitions]:
            silent_s = as_of_s - stream.heard_s
            if silent_s >= self._limits.no_data_s and stream.no_data is None:
                stream.no_data = _raise_no_data(stream, self._limits.no_data_s)
                events.append(stream.no_data)
            if silent_s >= self._limits.forget_s:
                reason = f"no longer monitored, after {self._limits.forget_s:g} s without data"
                events += self._end(stream, reason)
        return self._output(events)

    def end_all(self) -> Output:
        """End every stream, as if its publisher had."""
        streams = list(self._streams.values())
        return self._output([e for each in streams for e in self._end(each, "the monitor stopped")])

    def drop(self, partitions: Container[int]) -> None:
        """Forget, with no events, the streams whose partitions another worker has taken."""
        self._streams = {
            name: each for name, each in self._streams.items() if each.partition not in partitions
        }

    def _apply(self, message: Message, partition: int) -> list[Event]:
        stream = self._streams.get(message.stream)
        if isinstance(message, EndMessage):
            return [] if stream is None else self._end(stream, "the stream ended")
        if stream is None:
            if len(self._streams) >= self._limits.max_streams:
                raise InputError(f"this worker is full, at {self._limits.max_streams} streams")
            stream = _Stream(message.stream, Monitor(message.stream, self._settings), partition)

        events = apply(message, stream.monitor)

        # Only now, so that a rejected message neither opens a stream nor counts as data.
        self._streams[stream.name] = stream
        stream.partition = partition
        stream.heard_s = self._clock()
        stream.end_t = message.t if stream.monitor.end_t is None else stream.monitor.end_t
        return _clear_no_data(stream, message.t, "data is arriving again") + events

    def _end(self, stream: _Stream, reason: str) -> list[Event]:
        del self._streams[stream.name]
        events = apply(EndMessage(stream=stream.name), stream.monitor)
        return events + _clear_no_data(stream, stream.end_t, reason)

    def _output(self, events: list[Event]) -> Output:
        for event in events:
            self._metrics.events.labels(event.type).inc()
        return Output(events)


def _raise_no_data(stream: _Stream, silent_s: float) -> Alert:
    # The wall clock decides whether this happens; its times and id come from the signal alone.
    episode = event_id(stream.name, "no_data", stream.end_t)
    return Alert(
        stream=stream.name,
        id=f"{episode}/raised",
        t=stream.end_t,
        at=stream.end_t + silent_s,
        kind="no_data",
        state="raised",
        priority="medium",
        episode=episode,
        reason=f"no data has arrived for {silent_s:g} s",
    )


def _clear_no_data(stream: _Stream, t: float, reason: str) -> list[Event]:
    raised, stream.no_data = stream.no_data, None
    if raised is None:
        return []
    cleared = Alert(
        stream=stream.name,
        id=f"{raised.episode}/cleared",
        t=max(t, raised.t),
        at=max(t, raised.at),
        kind=raised.kind,
        state="cleared",
        priority=raised.priority,
        episode=raised.episode,
        reason=reason,
    )
    return [cleared]
