"""One stream in a worker's memory."""

import time
from typing import Self

import msgspec

from heartwire.detectors.events import Alert, Event, event_id
from heartwire.detectors.kinds import SWITCHED_OFF
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.profiles import PROFILES
from heartwire.stream.backend import Input, Sender
from heartwire.stream.checkpoint import Checkpoint
from heartwire.stream.events import End, Erasure
from heartwire.stream.limits import Limits
from heartwire.stream.load import SLICE_S, Load
from heartwire.stream.messages import SignalMessage
from heartwire.stream.own_limits import OwnLimits
from heartwire.stream.sensor_lag import SensorLag

_SESSIONS_KEPT = 16
_ID_RESOLUTION_S = 0.001


class TrackedStream:
    """A monitor, and around it what depends on the transport: offsets, resends, lag, ``no_data``.

    Attributes:
        monitor: None once the stream has ended.
        offsets: One past its last live input, and one past its last of backlog.
        credit_s: How much more work of backlog goes in its turn. See `waiting`.
        unsaved_s: The work since its last checkpoint.
        heard_s: When it last had data, on the worker's clock.
        led_s: When it last had its leading signal. A pulse must not hide that the ECG has stopped.
        no_data: The alert, while it is raised.
        erasure: The event, until it is known to be delivered.
    """

    __slots__ = (
        "_end_t",
        "_no_data_t",
        "_open_alerts",
        "_sessions",
        "credit_s",
        "erasure",
        "heard_s",
        "lag",
        "led_s",
        "monitor",
        "name",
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
        for alert in saved.open_alerts:
            if alert.kind == "no_data":
                stream.no_data = alert
            else:
                stream._open_alerts[alert.episode] = alert
        # Any other stream may have been heard since its checkpoint, so its silence starts now.
        if stream.no_data is not None:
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

    def hear(self, message: SignalMessage, end_t: float | None, now_s: float) -> list[Event]:
        """Note that the monitor has taken its leading signal up to ``end_t``."""
        self.heard_s = self.led_s = now_s
        self._end_t = message.t if end_t is None else end_t
        return self._clear_no_data(message.t, "data is arriving again") if self.no_data else []

    @property
    def wants_no_data(self) -> bool:
        """Whether silence should raise ``no_data`` now."""
        return self.no_data is None and not self._is_no_data_off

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
        episode = event_id(self.name, "no_data", t)
        self._no_data_t = t
        leading = self.monitor and self.heard_s > self.led_s + 1 and self.monitor.leading_signal
        self.no_data = Alert(
            stream=self.name,
            id=f"{episode}/raised",
            t=t,
            at=t + silent_s,
            kind="no_data",
            state="raised",
            priority="medium",
            episode=episode,
            reason=f"no {leading.upper() if leading else 'data'} has arrived for {silent_s:g} s",
        )
        return self.no_data

    def end(self, reason: str, now_s: float) -> list[Event]:
        """Let go of the monitor, once it is flushed, clear whatever is still open, and say so."""
        # The flush may have let through packets that were waiting for a lost one.
        if self.monitor is not None and self.monitor.end_t is not None:
            self._end_t = self.monitor.end_t
        self.monitor, self.heard_s = None, now_s
        self.lag.forget_clock()
        t = self._end_t
        end = End(stream=self.name, id=event_id(self.name, "end", t), t=t, at=t, reason=reason)
        return [*self.close_episodes(reason), *self._clear_no_data(t, reason), end]

    def close_episodes(self, reason: str) -> list[Event]:
        """Clear the alerts of a monitor that no longer can."""
        alerts, self._open_alerts = self._open_alerts, {}
        return [_cleared(alert, self._end_t, reason) for alert in alerts.values()]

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
        late=False,
    )
