"""The beats in a FIT file from Garmin, Wahoo or Suunto, decoded by ``fitdecode``.

Four kinds of message hold them, as the FIT profile describes: ``hrv`` and ``beat_intervals`` have
intervals, ``raw_bbi`` has intervals with a verdict on each, and ``hr`` has the times that a strap
stored.
"""

import math
from array import array
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from heartwire.replay.sources.exports.rows import Rows, Verdict
from heartwire.replay.sources.exports.rr import ExportedRr
from heartwire.replay.sources.leads import not_used
from heartwire.replay.sources.recording import NoRecordingError, SourceError, SourceOptions

_KINDS = ("hrv", "beat_intervals", "hr", "raw_bbi")
_EPOCH_T = datetime(1989, 12, 31, tzinfo=UTC).timestamp()
_FIRST_DATE = 0x10000000  # A lower time counts from when the device was switched on.
_TICKS_PER_S = 1024
_SHORT_TICKS = 1 << 12
_BBI_BITS = 14
_ALMOST_ALL = 0.9


def recognises(opening: bytes) -> bool:
    return opening[8:12] == b".FIT" and opening[0] in (12, 14)


def open_recording(path: Path, options: SourceOptions) -> ExportedRr:
    """Read the kind of message that has the most beats, or one before it with nearly as many."""
    beats, warnings = _Beats(), []
    try:
        for message in _messages(path):
            beats.add(message)
    except EOFError:
        warnings.append("it is cut off, and is read as far as it goes")
    except (TypeError, ValueError) as error:
        if isinstance(error, SourceError):
            raise
        raise SourceError(f"{path} is a damaged FIT file: a field has the wrong type") from error
    found = {kind: np.reshape(rows, (-1, 3)).T for kind, rows in beats.rows.items() if rows}
    if not found:
        raise NoRecordingError(
            f"{path} is a FIT file without hrv messages or any others with beats, so it holds a "
            "heart rate at most; record with a chest strap, and turn on the device's Log HRV"
        )
    counts = {kind: (verdicts == Verdict.VALID).sum() for kind, (*_, verdicts) in found.items()}
    kind = next(x for x in found if counts[x] >= _ALMOST_ALL * max(counts.values()))
    rr_s, stamps_s, verdicts = found.pop(kind)
    rows = Rows(rr_s, stamps_s, verdicts.astype(np.uint8))
    recording = ExportedRr(path, [rows], unit="s", is_certain=True, seconds_per_stamp=1.0)
    recording.reading = f"{kind} messages, {recording.reading}{not_used([*found])}"
    recording.warnings += tuple(warnings)
    if rows.first_stamp >= _FIRST_DATE:
        recording.start_t = _EPOCH_T + rows.first_stamp - recording.first_stamp_s
    return recording


class _Beats:
    """Collects, for each kind of message, rows of an interval, a stamp and a verdict."""

    def __init__(self) -> None:
        self.rows = {kind: array("d") for kind in _KINDS}
        self._record_s = math.nan
        self._beat_ticks: int | None = None
        self._beat_s = math.nan

    def add(self, message: Any) -> None:
        # fitdecode's own expansion of packed fields loses their origin, so they are read raw.
        fields = {each.name: each.raw_value for each in message.fields if each.field_def}
        stamp_s = float(message.get_raw_value("timestamp", fallback=None) or math.nan)
        if message.name == "record":
            self._record_s = stamp_s if stamp_s > 0 else self._record_s
        elif message.name == "hr":
            self._add_stored(fields, stamp_s + (fields.get("fractional_timestamp") or 0) / 32768)
        elif message.name == "hrv":  # It has no time of its own.
            for ms in _listed(fields, "time"):
                self.rows["hrv"].extend((ms / 1000, self._record_s, Verdict.VALID))
        else:
            stamp_s += (fields.get("timestamp_ms") or 0) / 1000
            for ms, is_valid in _judged_intervals(fields):
                verdict = Verdict.VALID if is_valid else Verdict.INVALID
                self.rows[message.name].extend((ms / 1000, stamp_s, verdict))

    def _add_stored(self, fields: dict[str, Any], stamp_s: float) -> None:
        """A message with a date ties the strap's clock to it, and opens a stretch of beats."""
        for ticks in _listed(fields, "event_timestamp"):
            if self._beat_ticks is None:
                self._beat_ticks, self._beat_s = ticks, stamp_s
            step = (ticks - self._beat_ticks) % (1 << 32)
            late_s = stamp_s - self._beat_s
            if late_s > _SHORT_TICKS / _TICKS_PER_S or (stamp_s > 0 and step >= _SHORT_TICKS):
                self._step(max(late_s, 0), Verdict.INVALID)
                self._beat_s = stamp_s
            else:
                self._step(step / _TICKS_PER_S, Verdict.VALID)
            self._beat_ticks, stamp_s = ticks, math.nan
        packed = bytes(fields.get("event_timestamp_12") or ())
        count = len(_listed(fields, "filtered_bpm")) or len(packed)  # The last may be padded.
        for index in range(min(count, len(packed) * 8 // 12)):
            low_bits = int.from_bytes(packed, "little") >> 12 * index
            if self._beat_ticks is None:
                self._beat_ticks = low_bits % _SHORT_TICKS
            step = (low_bits - self._beat_ticks) % _SHORT_TICKS
            self._beat_ticks += step
            self._step(step / _TICKS_PER_S, Verdict.VALID)

    def _step(self, rr_s: float, verdict: Verdict) -> None:
        if rr_s > 0:
            self._beat_s += rr_s
            self.rows["hr"].extend((rr_s, self._beat_s, verdict))


def _judged_intervals(fields: dict[str, Any]) -> list[tuple[int, bool]]:
    """Above a packed interval are a bit for confidence, and one that makes it a gap's length."""
    if words := _listed(fields, "data"):
        return [(word % (1 << _BBI_BITS), word >> _BBI_BITS == 0b01) for word in words]
    times_ms = _listed(fields, "time")
    sure, gaps = (
        [*_listed(fields, x), *[y] * len(times_ms)] for x, y in (("quality", 1), ("gap", 0))
    )
    return [(ms, bool(x and not y)) for ms, x, y in zip(times_ms, sure, gaps, strict=False) if ms]


def _listed(fields: dict[str, Any], name: str) -> list[int]:
    """A field has room for one value or several, and the unused places are marked invalid."""
    found = fields.get(name)
    return [int(x) for x in (found if isinstance(found, tuple) else [found]) if x is not None]


def _messages(path: Path) -> Iterator[Any]:
    import fitdecode

    try:
        with fitdecode.FitReader(
            path,
            processor=None,
            check_crc=fitdecode.CrcCheck.RAISE,
            error_handling=fitdecode.ErrorHandling.IGNORE,
        ) as frames:
            for frame in frames:
                if frame.frame_type == fitdecode.FIT_FRAME_DATA and frame.name in (
                    "record",
                    *_KINDS,
                ):
                    yield frame
    except fitdecode.FitEOFError:
        raise EOFError from None
    except OSError:
        raise
    except Exception as error:  # fitdecode raises whatever its code makes of the damage.
        raise SourceError(f"{path} is a damaged FIT file: {error}") from error
