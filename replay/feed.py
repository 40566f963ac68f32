"""A recording as the messages that its device would have sent, each with its moment."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.errors import InputError
from heartwire.detectors.inputs import check_ecg, check_time
from heartwire.replay.sources import EcgRecording, Recording, RrRecording, SourceError
from heartwire.stream.messages import (
    MAX_STREAM_ID_LENGTH,
    EcgMessage,
    FeedbackMessage,
    RrMessage,
    ecg_message,
)

# Laps are a gap apart, so that no interval joins the last beat of one to the first of the next.
SEAM_S = 1.0


class Cue(NamedTuple):
    """A message, and the seconds of signal that pass before the device has all of it."""

    due_s: float
    message: EcgMessage | RrMessage | FeedbackMessage


class Feed(NamedTuple):
    """The cues of one stream, read from the recording as they are needed."""

    stream: str
    cues: Iterator[Cue]


def make_feed(
    recording: Recording,
    stream: str,
    *,
    start_t: float = 0.0,
    message_s: float = 0.2,
    loop: bool = False,
) -> Feed:
    """Cut a recording into messages.

    Args:
        start_t: The time given to the start of the recording.
        message_s: How much ECG a message holds. An RR message holds one interval.
        loop: Start again at the end, while time runs on.

    Raises:
        InputError: If no monitor would take the messages.
    """
    check_time(start_t)
    check_playable(recording)
    if isinstance(recording, RrRecording):
        return Feed(stream, _rr_cues(recording, stream, start_t, loop))
    length = max(round(message_s * recording.fs), 1)
    return Feed(stream, _ecg_cues(recording, stream, start_t, length, loop))


def check_playable(recording: Recording) -> None:
    """Raise `SourceError` for a recording at a rate that a monitor does not take."""
    if isinstance(recording, EcgRecording):
        try:
            check_ecg(t=0.0, fs=recording.fs, unit="mV")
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


def _ecg_cues(
    recording: EcgRecording, stream: str, start_t: float, length: int, loop: bool
) -> Iterator[Cue]:
    fs = recording.fs
    position = 0  # Times come from a count of samples, so that rounding never adds up.
    for _ in _laps(loop):
        for samples_mv in _recut(recording.pieces(), length):
            message = ecg_message(stream, samples_mv, t=start_t + position / fs, fs=fs)
            position += len(samples_mv)
            yield Cue(position / fs, message)
        position += round(SEAM_S * fs)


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


def _recut(pieces: Iterable[NDArray[np.float32]], length: int) -> Iterator[NDArray[np.float32]]:
    """Yield the same samples ``length`` at a time, and then what is left."""
    rest = np.empty(0, np.float32)
    for piece in pieces:
        samples = np.concatenate([rest, piece])
        whole = len(samples) - len(samples) % length
        for first in range(0, whole, length):
            yield samples[first : first + length]
        rest = samples[whole:]
    if len(rest):
        yield rest
