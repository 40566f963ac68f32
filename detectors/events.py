"""What a monitor reports. These structs are also the wire format, version 1."""

from typing import Literal

import msgspec

Priority = Literal["high", "medium", "low"]
AlertState = Literal["raised", "updated", "cleared"]
QualityState = Literal["warming_up", "good", "poor", "lost"]
Signals = tuple[str, ...] | msgspec.UnsetType
RhythmLabel = Literal["NSR", "PAC", "PVC", "AF", "VBI", "VTR", "ABI", "ATR", "PACE", "unknown"]


class Event(msgspec.Struct, kw_only=True, tag_field="type", gc=False):
    """The fields that every event has.

    Attributes:
        id: The same whenever the same input is processed again.
        t: When it happened, in the stream's seconds.
        at: The signal time at which it was decided.
        signals: What it rests on: the names of ECG leads, ``ppg`` or ``acc``. Absent if that is the
            stream's only lead, or its RR intervals.
        wearing: Counts up whenever the stream's times begin anew: after an ``end``, on another
            clock, or from a second device. Absent for the first, which is 0.
        background: True unless it comes from the live timeline, so it says nothing of the present.
    """

    v: int = 1
    stream: str
    id: str
    t: float
    at: float
    signals: Signals = msgspec.UNSET
    wearing: int | msgspec.UnsetType = msgspec.UNSET
    background: bool | msgspec.UnsetType = msgspec.UNSET

    @property
    def type(self) -> str:
        """The event's name on the wire, such as ``"beat"``."""
        return str(self.__struct_config__.tag)


class Beat(Event, kw_only=True, tag="beat"):
    """A heartbeat. ``rr_ms`` is None for the first beat and after a gap."""

    rr_ms: float | None


class Label(Event, kw_only=True, tag="label"):
    """The AAMI class of the beat at ``t``: ``N``, ``S``, ``V``, ``F`` or ``Q``.

    Attributes:
        cluster: The number of the group of like-shaped beats that it joined.
        arrhythmic_pair: Whether it or the beat before looks ectopic, by their Morse skeletons and
            intervals alone. None after a gap and in a correction.
        corrected: True if feedback caused this event, which replaces the beat's earlier label.
    """

    label: str
    confidence: float
    cluster: int
    arrhythmic_pair: bool | None = None
    corrected: bool = False


class Features(Event, kw_only=True, tag="features"):
    """Measurements over the last ``window_s`` seconds. Each name carries its unit."""

    window_s: float
    values: dict[str, float | None]


class Rhythm(Event, kw_only=True, tag="rhythm"):
    """The rhythm of the ``window_s`` seconds up to ``t``. ``confidence`` is the likeliest one's."""

    label: RhythmLabel
    confidence: float
    window_s: float


class Quality(Event, kw_only=True, tag="quality"):
    """A change in whether the signal can be analysed.

    Attributes:
        leads: The state of each, if there are several. The stream is as good as the best.
    """

    state: QualityState
    reason: str
    leads: dict[str, QualityState] | msgspec.UnsetType = msgspec.UNSET


class Trace(msgspec.Struct, kw_only=True):
    """A few seconds of a pulse, scaled to a height of 1,000, or of acceleration's length, in mg."""

    t: float
    fs: float
    samples: list[int]


class Strip(msgspec.Struct, kw_only=True, omit_defaults=True):
    """The signal behind an alert, starting at ``t``: ECG samples, or else intervals.

    The stream's other signals stand beside it, as far as they had arrived.
    """

    t: float
    fs: float | None = None
    unit: str | None = None
    samples: list[int] | None = None
    rr_ms: list[float] | None = None
    lead: str | None = None
    other_leads: dict[str, list[int]] | None = None
    ppg: Trace | None = None
    acc: Trace | None = None


class Alert(Event, kw_only=True, tag="alert"):
    """A step in an episode's life. ``t`` is the onset when raised and the end when cleared.

    Attributes:
        values: Numbers from ``reason``, such as the ``burden_pct`` of ``af``.
        late: Whether it comes from a backlog, or the signal was old when a worker decided it.
    """

    kind: str
    state: AlertState
    priority: Priority
    episode: str
    reason: str
    strip: Strip | None = None
    values: dict[str, float] = {}
    late: bool = False


class Finding(Event, kw_only=True, tag="finding"):
    """A slow result that is not an alarm.

    Attributes:
        label: The result, or ``withheld`` if there is none to give; then ``confidence`` is None.
        reason: What the label rests on, or why it is withheld, in plain words.
        values: The measurements behind it.
        progress_share: How much it has of the evidence that its kind waits for.
    """

    kind: str
    label: str
    confidence: float | None
    reason: str = ""
    values: dict[str, float | None] = {}
    progress_share: float = 1.0


class Summary(Event, kw_only=True, tag="summary"):
    """The totals of one recording.

    Attributes:
        rhythm: The one that prevailed.
        af_burden_pct: The share of the judged time that ``af`` episodes took up.
        alerts: The number of episodes of each kind.
        suggestion: Advice on the settings, in plain words. Mostly absent.
    """

    duration_s: float
    beats: int
    hr_bpm: float | None
    rhythm: RhythmLabel = "unknown"
    af_burden_pct: float | None = None
    alerts: dict[str, int]
    counts: dict[str, int]
    suggestion: str | msgspec.UnsetType = msgspec.UNSET


AnyEvent = Beat | Label | Features | Rhythm | Quality | Finding | Alert | Summary


def event_id(stream: str, name: str, t: float) -> str:
    """Return the stable id of the event or episode called ``name`` that happened at ``t``."""
    return f"{stream}/{name}/{round(t * 1000)}"


def wearing_id(stream: str, wearing: int) -> str:
    """Return what stands for the stream in the ids of a wearing. No stream id has a comma."""
    return f"{stream},{wearing}" if wearing else stream
