"""A recording as the messages that its device would have sent, each with its moment."""

import heapq
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.errors import InputError
from heartwire.detectors.inputs import (
    MIN_FS_HZ,
    MIN_MOTION_FS_HZ,
    MIN_PULSE_FS_HZ,
    check_rate,
    check_time,
)
from heartwire.replay.sources import RrRecording, SampledRecording, SignalSet, Source, SourceError
from heartwire.replay.sources.signal_set import cut_in_step
from heartwire.stream.admission import MAX_SAMPLES
from heartwire.stream.messages import (
    MAX_STREAM_ID_LENGTH,
    FeedbackMessage,
    RrMessage,
    Sampled,
    SignalMessage,
    acc_message,
    ecg_message,
    ppg_message,
)

# Laps are a gap apart, so that no interval joins the last beat of one to the first of the next.
SEAM_S = 1.0
# What one signal can tell another depends on how they take turns, so that is the same at any speed.
_MIXED_MESSAGE_S = 0.4

Rows = NDArray[np.float32]


class Cue(NamedTuple):
    """A message, and the seconds of signal that pass before the device has all of it."""

    due_s: float
    message: SignalMessage | FeedbackMessage


class Feed(NamedTuple):
    """The cues of one stream, read from the recording as they are needed."""

    stream: str
    cues: Iterator[Cue]


def make_feed(
    recording: Source,
    stream: str,
    *,
    start_t: float = 0.0,
    message_s: float = 0.2,
    loop: bool = False,
) -> Feed:
    """Cut a recording into messages.

    Args:
        start_t: The time given to the start of the recording.
        message_s: How much signal a message holds, if all is of one kind. Intervals go singly.
        loop: Start again at the end, while time runs on.

    Raises:
        InputError: If no monitor would take the messages.
    """
    check_time(start_t)
    check_playable(recording)
    if isinstance(recording, RrRecording):
        return Feed(stream, _rr_cues(recording, stream, start_t, loop))
    return Feed(stream, _sampled_cues(_as_set(recording), stream, start_t, message_s, loop))


def check_playable(recording: Source) -> None:
    """Raise `SourceError` for a recording at a rate that a monitor does not take."""
    if isinstance(recording, RrRecording):
        return
    signals = _as_set(recording)
    try:
        for channels, lowest_hz in (
            (signals.leads.values(), MIN_FS_HZ),
            ([signals.ppg] if signals.ppg else [], MIN_PULSE_FS_HZ),
            (signals.acc, MIN_MOTION_FS_HZ),
        ):
            for channel in channels:
                check_rate(channel.fs, lowest_hz)
    except InputError as error:
        raise SourceError(f"{recording.name}: {error}") from error


class StreamNames:
    """Turns the names of recordings into valid stream ids, no two alike."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def claim(self, name: str) -> str:
        """Return ``name``, or if that is taken ``name-2``, ``name-3`` and so on."""
        legal = "".join(each if each.isprintable() and each != "," else "_" for each in name)
        base = legal[: MAX_STREAM_ID_LENGTH - len("-99999")].strip() or "recording"
        choices = itertools.chain([base], (f"{base}-{number}" for number in itertools.count(2)))
        stream = next(choice for choice in choices if choice not in self._taken)
        self._taken.add(stream)
        return stream


def _as_set(recording: SampledRecording | SignalSet) -> SignalSet:
    return (
        recording
        if isinstance(recording, SignalSet)
        else SignalSet(recording.name, {"": recording})
    )


def _sampled_cues(
    signals: SignalSet, stream: str, start_t: float, message_s: float, loop: bool
) -> Iterator[Cue]:
    def ecg(rows: Rows, t: float, fs: float) -> Sampled:
        lead, *others = signals.leads
        other_leads = dict(zip(others, rows[1:], strict=True))
        return ecg_message(stream, rows[0], t=t, fs=fs, lead=lead or None, other_leads=other_leads)

    def ppg(rows: Rows, t: float, fs: float) -> Sampled:
        return ppg_message(stream, rows[0], t=t, fs=fs)

    def acc(rows: Rows, t: float, fs: float) -> Sampled:
        return acc_message(stream, *rows * np.float32(signals.g_per_unit), t=t, fs=fs)

    def cues(
        channels: Sequence[SampledRecording], make: Callable[[Rows, float, float], Sampled]
    ) -> Iterator[Cue]:
        fs = channels[0].fs
        length = min(max(round(message_s * fs), 1), MAX_SAMPLES // len(channels))
        for lap in _laps(loop):
            # Times come from a count of samples, so that rounding never adds up.
            lap_start = round(lap * (signals.duration_s + SEAM_S) * fs) if lap else 0
            for first, rows in cut_in_step(channels, length):
                message = make(rows, start_t + (lap_start + first) / fs, fs)
                yield Cue((lap_start + first + rows.shape[1]) / fs, cast(SignalMessage, message))

    groups = (signals.acc, acc), ([signals.ppg] if signals.ppg else [], ppg)
    *companions, leading = (
        cues(channels, make)
        for channels, make in (*groups, ([*signals.leads.values()], ecg))
        if channels
    )
    if companions:
        message_s = _MIXED_MESSAGE_S
    # The leading signal opens the stream. After that, it follows those that can inform it.
    yield from itertools.islice(leading, 1)
    yield from heapq.merge(*companions, leading, key=attrgetter("due_s"))


def _rr_cues(recording: RrRecording, stream: str, start_t: float, loop: bool) -> Iterator[Cue]:
    # The first beat may be marked minutes into a recording. Nobody wants to wait for that.
    first_piece = next(recording.pieces(), None)
    if first_piece is None:
        raise SourceError(f"{recording.name} has no intervals")
    lead_in_s = first_piece.start_s
    lap_start_s = 0.0
    for _ in _laps(loop):
        for piece in recording.pieces():
            time_s = lap_start_s + piece.start_s
            for rr_ms in piece.rr_ms.tolist():
                message = RrMessage(stream=stream, t=start_t + time_s, rr_ms=[rr_ms])
                time_s += rr_ms / 1000
                yield Cue(time_s - lead_in_s, message)
        lap_start_s += recording.duration_s - lead_in_s + SEAM_S


def _laps(loop: bool) -> Iterable[int]:
    return itertools.count() if loop else range(1)
