"""What a monitor reports. These structs are also the wire format, version 1."""

from typing import Literal

import msgspec

Priority = Literal["high", "medium", "low"]
AlertState = Literal["raised", "updated", "cleared"]
QualityState = Literal["warming_up", "good", "poor", "lost"]


class Event(msgspec.Struct, kw_only=True, tag_field="type", gc=False):
    """The fields that every event has.

    Attributes:
        id: The same whenever the same input is processed again.
        t: When it happened, in the stream's seconds.
        at: The signal time at which it was decided.
    """

    v: int = 1
    stream: str
    id: str
    t: float
    at: float

    @property
    def type(self) -> str:
        """The event's name on the wire, such as ``"beat"``."""
        return str(self.__struct_config__.tag)


class Beat(Event, kw_only=True, tag="beat"):
    """A heartbeat. ``rr_ms`` is None for the first beat and after a gap."""

    rr_ms: float | None


class Features(Event, kw_only=True, tag="features"):
    """Measurements over the last ``window_s`` seconds. Each name carries its unit."""

    window_s: float
    values: dict[str, float | None]


class Quality(Event, kw_only=True, tag="quality"):
    """A change in whether the signal can be analysed."""

    state: QualityState
    reason: str


class Strip(msgspec.Struct, kw_only=True, omit_defaults=True):
    """The signal behind an alert, starting at ``t``: ECG samples, or intervals on an RR stream."""

    t: float
    fs: float | None = None
    unit: str | None = None
    samples: list[int] | None = None
    rr_ms: list[float] | None = None


class Alert(Event, kw_only=True, tag="alert"):
    """A step in an episode's life. ``t`` is the onset when raised and the end when cleared.

    Attributes:
        late: Set by a live worker that was behind its input when it decided this.
    """

    kind: str
    state: AlertState
    priority: Priority
    episode: str
    reason: str
    strip: Strip | None = None
    late: bool = False


class Finding(Event, kw_only=True, tag="finding"):
    """A slow result that is not an alarm.

    Attributes:
        label: The result, or ``withheld`` if there is none to give; then ``confidence`` is None.
        reason: What the label rests on, or why it is withheld, in plain words.
        values: The measurements behind it.
    """

    kind: str
    label: str
    confidence: float | None
    reason: str = ""
    values: dict[str, float | None] = {}


class Summary(Event, kw_only=True, tag="summary"):
    """The totals of one recording. ``alerts`` counts episodes by kind."""

    duration_s: float
    beats: int
    hr_bpm: float | None
    alerts: dict[str, int]
    counts: dict[str, int]


AnyEvent = Beat | Features | Quality | Finding | Alert | Summary


def event_id(stream: str, name: str, t: float) -> str:
    """Return the stable id of the event or episode called ``name`` that happened at ``t``."""
    return f"{stream}/{name}/{round(t * 1000)}"
