"""The intervals in a FIT file from Garmin, Wahoo or Suunto, decoded by ``fitdecode``."""

import math
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from heartwire.replay.sources.exports.rows import rows_of
from heartwire.replay.sources.exports.rr import ExportedRr
from heartwire.replay.sources.recording import NoRecordingError, SourceError, SourceOptions

# An interval has no time of its own, and is written within a few beats of its end.
_LONGEST_DELAY_S = 8.0


def recognises(opening: bytes) -> bool:
    return opening[8:12] == b".FIT" and opening[0] in (12, 14)


def open_recording(path: Path, options: SourceOptions) -> ExportedRr:
    """Add the intervals up, with a gap wherever the watch's clock has run on without them."""
    rr_s, ends_s, warnings = array("d"), array("d"), []
    end_s, origin_s = 0.0, math.nan
    try:
        for clock_s, interval_s in _intervals(path):
            end_s += interval_s
            if math.isnan(origin_s):
                origin_s = clock_s - end_s
            elif clock_s - origin_s - end_s > _LONGEST_DELAY_S:
                end_s = clock_s - origin_s
            rr_s.append(interval_s)
            ends_s.append(end_s)
    except EOFError:
        warnings.append("it is cut off, and is read as far as it goes")
    if not rr_s:
        raise NoRecordingError(
            f"{path} is a FIT file without hrv messages, so it holds a heart rate at most; "
            "record with a chest strap, and turn on the device's Log HRV setting"
        )
    recording = ExportedRr(path, rows_of(np.array(rr_s), np.array(ends_s)), ends_are_given=True)
    recording.warnings += tuple(warnings)
    return recording


def _intervals(path: Path) -> Iterator[tuple[float, float]]:
    """Yield each interval behind the time of the last record before it, both in seconds."""
    import fitdecode

    clock_s = math.nan
    try:
        with fitdecode.FitReader(
            path,
            processor=None,
            check_crc=fitdecode.CrcCheck.RAISE,
            error_handling=fitdecode.ErrorHandling.IGNORE,
        ) as frames:
            for frame in frames:
                if frame.frame_type != fitdecode.FIT_FRAME_DATA:
                    continue
                if frame.name == "record":
                    clock_s = float(frame.get_value("timestamp", fallback=None) or clock_s)
                elif frame.name == "hrv":
                    found = frame.get_value("time", fallback=None)
                    # A message has room for several, and the unused places are marked invalid.
                    for each in filter(None, found if isinstance(found, tuple) else [found]):
                        yield clock_s, float(each)
    except fitdecode.FitEOFError:
        raise EOFError from None
    except OSError:
        raise
    except Exception as error:  # fitdecode raises whatever its code makes of the damage.
        raise SourceError(f"{path} is a damaged FIT file: {error}") from error
