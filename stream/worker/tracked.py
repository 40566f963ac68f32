"""One stream in a worker's memory."""

import time
from typing import Any, Self

import msgspec

from heartwire.detectors.events import Alert, Event, Finding, event_id, wearing_id
from heartwire.detectors.intake.delivery import REASONS, Delivery
from heartwire.detectors.kinds import LEFT_OUT, SWITCHED_OFF
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.profiles import PROFILES
from heartwire.detectors.settings import Settings
from heartwire.stream.backend import Input, Sender
from heartwire.stream.checkpoint import Checkpoint
from heartwire.stream.events import End, Erasure
from heartwire.stream.limits import Limits
from heartwire.stream.load import SLICE_S, Load
from heartwire.stream.losses import Losses
from heartwire.stream.messages import SignalMessage
from heartwire.stream.own_limits import OwnLimits
from heartwire.stream.replies import describe_left_out
from heartwire.stream.sensor_lag import SensorLag

_SESSIONS_KEPT = 16
_ID_RESOLUTION_S = 0.001
_CONFLICT_TOLD_S = 60.0
_FARTHEST_STAMP_S = 86_400.0


class TrackedStream:
    """A monitor, and around it what depends on the transport: offsets, resends, lag, ``no_data``.

    Attributes:
        monitor: None once the stream has ended.
        offsets: One past its last live input, and one past its last of backlog.
        credit_s: How much more work of backlog goes in its turn. See `waiting`.
        unsaved_s: The work since its last checkpoint.
        heard_s: When it last had a message, on the worker's clock.
        led_s: When it last had news of its leading signal. No pulse, backlog or repeat must hide
            that the ECG has stopped.
        next_wearing: The first number that its id has not had. It outlasts the monitor.
        is_only_backlog: Whether it has had nothing else, so that nobody is there to be missed.
        no_data: The alert, while it is raised.
        erasure: The event, until it is known to be delivered.
    """

    __slots__ = (
        "_conflict_told_t",
        "_end_t",
        "_no_data_t",
        "_open_alerts",
        "_sessions",
        "_wearing",
        "credit_s",
        "erasure",
        "heard_s",
        "is_only_backlog",
        "lag",
        "led_s",
        "losses",
        "monitor",
        "name",
        "next_wearing",
        "no_data",
        "offsets",
        "own_limits",
        "unsaved_s",
    )

    def __init__(self, name: str, now_s: float) -> None:
        self.name = name
        self.monitor: Monitor | None = None
        self.offsets = [0, 0]
        self.credit_s = SLICE_S
        self.unsaved_s = 0.0
        self.heard_s = self.led_s = now_s
        self.no_data: Alert | None = None
        self.lag = SensorLag()
        self.own_limits = OwnLimits()
        self.erasure: Erasure | None = None
        self.losses = Losses()
        self.is_only_backlog = True
        self.next_wearing = self._wearing = 0
        self._conflict_told_t: dict[str | None, float] = {}
        self._end_t = 0.0
        self._no_data_t: float | None = None
        self._open_alerts: dict[str, Alert] = {}
        self._sessions: dict[str, int] = {}

    @classmethod
    def from_checkpoint(cls, saved: Checkpoint, now_s: float) -> Self:
        """Restore all but the monitor."""
        stream = cls(saved.stream, now_s)
        stream.offsets = list(saved.offsets)
        stream.credit_s = saved.credit_s
        stream._end_t = saved.end_t
        stream._no_data_t = saved.no_data_t
        stream._sessions = saved.sessions
        stream.lag = saved.lag
        stream.own_limits = saved.own_limits
        stream.erasure = saved.erasure
        stream.losses = saved.losses
        stream.is_only_backlog = saved.is_only_backlog or saved.snapshot is None
        stream._wearing, stream.next_wearing = saved.wearing, saved.next_wearing
        for alert in saved.open_alerts:
            if alert.kind == "no_data":
                stream.no_data = alert
            else:
                stream._open_alerts[alert.episode] = alert
        # Any other stream may have been heard since its checkpoint, so its silence starts now.
        if stream.no_data is not None or (saved.snapshot is None and saved.next_wearing):
            stream.heard_s -= max(time.time() - saved.heard_t, 0.0)
            stream.led_s = stream.heard_s
        return stream

    def to_checkpoint(self, snapshot: bytes | None, now_s: float) -> Checkpoint:
        return Checkpoint(
            stream=self.name,
            offset=self.offsets[0],
            backlog_offset=self.offsets[1],
            credit_s=self.credit_s,
            snapshot=snapshot,
            heard_t=time.time() - (now_s - self.heard_s),
            end_t=self._end_t,
            open_alerts=[*self._open_alerts.values(), *([self.no_data] if self.no_data else [])],
            no_data_t=self._no_data_t,
            sessions=self._sessions,
            lag=self.lag,
            own_limits=self.own_limits,
            erasure=self.erasure,
            losses=self.losses,
            is_only_backlog=self.is_only_backlog,
            wearing=self._wearing,
            next_wearing=self.next_wearing,
        )

    def has_taken(self, record: Input, load: Load) -> bool:
        """Tell input that is replayed after a crash, or that its publisher has sent again."""
        if record.offset < self.offsets[load.is_backlog]:
            return True
        session = _session_of(record.sender, load)
        return session is not None and record.sender.number <= self._sessions.get(session, -1)

    def mark_taken(self, record: Input, load: Load) -> None:
        self.offsets[load.is_backlog] = record.offset + 1
        self.unsaved_s += load.work_s
        if load.is_backlog:
            self.credit_s -= load.work_s
        if (session := _session_of(record.sender, load)) is None:
            return
        sessions = self._sessions
        if len(sessions) > 1:  # The latest goes last.
            sessions.pop(session, None)
        sessions[session] = record.sender.number
        if len(sessions) > _SESSIONS_KEPT:
            del sessions[next(iter(sessions))]

    def follow_alerts(self, events: list[Event]) -> None:
        """Keep count of the open episodes, to be able to close them if the monitor is lost."""
        for event in events:
            if type(event) is Alert:
                if event.state == "cleared":
                    self._open_alerts.pop(event.episode, None)
                else:
                    self._open_alerts[event.episode] = msgspec.structs.replace(event, strip=None)

    def start_afresh(self, settings: Settings) -> None:
        """Replace a monitor that is lost. Its wearing goes on, unless a later one could recur."""
        is_latest = self.next_wearing <= self._wearing + 1
        wearing = self._wearing if is_latest else self.next_wearing
        self.monitor = Monitor(self.name, settings, wearing=wearing)

    def hear(self, message: SignalMessage, delivery: Delivery, now_s: float) -> list[Event]:
        """Note that the monitor has taken ``message``, and return any end of ``no_data``."""
        self.heard_s = now_s
        self._follow_wearing()
        if self.is_only_backlog and not message.backlog:
            self.is_only_backlog, self.led_s, self._end_t = False, now_s, message.t
        if not delivery.is_live:
            return []
        assert self.monitor is not None
        silent_s, self.led_s, end_t = now_s - self.led_s, now_s, self.monitor.end_t
        self._end_t = message.t if end_t is None else end_t
        if self.no_data is None:
            return []
        is_on_its_clock = abs(message.t - self.no_data.t) < silent_s + _FARTHEST_STAMP_S
        t = message.t if is_on_its_clock else self.no_data.t + round(silent_s, 3)
        return self._clear_no_data(t, "data is arriving again")

    def follow_lag(self, message: SignalMessage, received_t: float) -> list[Event]:
        assert self.monitor is not None
        events = self.lag.follow(message, self.monitor.end_t, received_t, time.time())
        if not events or not self._wearing:
            return events
        return [msgspec.structs.replace(x, **self._head("delay", x.t)) for x in events]

    def is_conflict_news(self, publisher: str | None, received_t: float) -> bool:
        """Tell whether this publisher has not been told of late. It now counts as told."""
        told_t = {
            each: t
            for each, t in self._conflict_told_t.items()
            if abs(received_t - t) < _CONFLICT_TOLD_S
        }
        self._conflict_told_t = {publisher: received_t} | told_t
        return publisher not in told_t

    def show_losses(self, received_t: float, *, is_last: bool = False) -> list[Event]:
        """Return the ``left_out`` finding, if it is due."""
        losses = self.losses
        if not losses.unshown or not (label := losses.take_unshown(received_t, is_last=is_last)):
            return []
        head = self._head(LEFT_OUT.name, self._signal_end_t())
        head["id"] += f"/{sum(losses.totals.values())}"  # The signal may stand still.
        values: dict[Any, float | None] = dict(losses.totals)
        reason = describe_left_out(losses.totals)
        return [
            Finding(
                **head,
                kind=LEFT_OUT.name,
                label=label,
                confidence=None,
                reason=reason,
                values=values,
            )
        ]

    @property
    def wants_no_data(self) -> bool:
        """Whether silence should raise ``no_data`` now."""
        return self.no_data is None and not (self.is_only_backlog or self._is_no_data_off)

    @property
    def _is_no_data_off(self) -> bool:
        return self.monitor is not None and "no_data" in self.monitor.settings.alerts_off

    def clear_unwanted_no_data(self) -> list[Event]:
        return self._clear_no_data(self._end_t, SWITCHED_OFF) if self._is_no_data_off else []

    def patience_s(self, limits: Limits) -> float:
        """Return the silence that raises ``no_data``: no less than a lost signal is borne for."""
        borne_s = self.monitor.settings.signal_lost_s if self.monitor else 0.0
        if borne_s <= PROFILES["ward"].signal_lost_s:
            return limits.no_data_s
        return max(limits.no_data_s, min(borne_s, limits.idle_s))

    def raise_no_data(self, silent_s: float) -> Alert:
        # The wall clock decides whether this happens; its times and id come from the signal alone.
        t = self._end_t
        if self._no_data_t is not None and 0 <= self._no_data_t - t < 1:
            # The signal has not moved since the last one, whose id must not be used twice.
            t = self._no_data_t + _ID_RESOLUTION_S
        episode = (head := self._head("no_data", t))["id"]
        self._no_data_t = t
        leading = self.monitor and self.heard_s > self.led_s + 1 and self.monitor.leading_signal
        reason = f"no {leading.upper() if leading else 'data'} has arrived for {silent_s:g} s"
        if cause := self.losses.barren:
            reason = f"no new signal has arrived for {silent_s:g} s: {REASONS[cause]}"
        head.update(id=f"{episode}/raised", at=t + silent_s)
        self.no_data = Alert(
            **head,
            kind="no_data",
            state="raised",
            priority="medium",
            episode=episode,
            reason=reason,
        )
        return self.no_data

    def end(self, reason: str, now_s: float) -> list[Event]:
        """Let go of the monitor, once it is flushed, clear whatever is still open, and say so."""
        # The flush may have let through packets that were waiting for a lost one.
        self._end_t = t = self._signal_end_t()
        self._follow_wearing()
        end = End(**self._head("end", t), reason=reason)
        self.monitor, self.heard_s = None, now_s
        self.losses, self.is_only_backlog = Losses(), True
        self.lag.forget_clock()
        return [*self.close_episodes(reason), *self._clear_no_data(t, reason), end]

    def close_episodes(self, reason: str) -> list[Event]:
        """Clear the alerts of a monitor that no longer can."""
        alerts, self._open_alerts = self._open_alerts, {}
        return [_cleared(x, x.at if x.background else self._end_t, reason) for x in alerts.values()]

    def _follow_wearing(self) -> None:
        if self.monitor is None:
            return
        # A wearing with no signal in it may still have had a `no_data`.
        self._wearing = wearing = self.monitor.wearing
        self.next_wearing = max(self.next_wearing, self.monitor.next_wearing, wearing + 1)

    def _signal_end_t(self) -> float:
        end_t = self.monitor.end_t if self.monitor else None
        return self._end_t if end_t is None else end_t

    def _head(self, name: str, t: float) -> dict[str, Any]:
        """Return the fields that every event has, as the monitor would set them."""
        return {
            "stream": self.name,
            "id": event_id(wearing_id(self.name, self._wearing), name, t),
            "t": t,
            "at": t,
            "wearing": self._wearing or msgspec.UNSET,
            "background": self.is_only_backlog or msgspec.UNSET,
        }

    def _clear_no_data(self, t: float, reason: str) -> list[Event]:
        raised, self.no_data = self.no_data, None
        return [] if raised is None else [_cleared(raised, t, reason)]


def _session_of(sender: Sender, load: Load) -> str | None:
    """A session's backlog is counted apart, since its live messages may pass it."""
    return f"{sender.session} backlog" if sender.session and load.is_backlog else sender.session


def _cleared(alert: Alert, t: float, reason: str) -> Alert:
    return msgspec.structs.replace(
        alert,
        id=f"{alert.episode}/cleared",
        t=max(t, alert.t),
        at=max(t, alert.at),
        state="cleared",
        reason=reason,
        late=alert.late and bool(alert.background),
    )
