"""Results as a WFDB annotation file, for ``bxb``, ``rxr`` and waveform viewers."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heartwire.stream.report.digest import UNLABELLED, Digest

ANNOTATOR = "hw"

_RR_CLOCK_HZ = 1000.0
_END_MARK = b"\0\0"
# WFDB counts single premature beats as part of a sinus rhythm. The other names go out as they are.
_RHYTHM_NAMES = {
    **dict.fromkeys(("NSR", "PAC", "PVC"), "N"),
    **{"AF": "AFIB", "VBI": "B", "VTR": "T", "ABI": "AB", "PACE": "P"},
}
_NOISE_SUBTYPES = {"good": 0, "poor": 1, "lost": -1}


class _Mark(NamedTuple):
    time_s: float
    symbol: str
    note: str = ""
    subtype: int = 0


def write_annotations(path: Path, digest: Digest, fs: float | None) -> None:
    """Write ``NAME.hw``, counting in samples at ``fs``, or in ms if there is no such rate."""
    import wfdb

    marks = sorted([*_beats(digest), *_rhythms(digest), *_quality(digest), *_alerts(digest)])
    if not marks:
        path.with_suffix(f".{ANNOTATOR}").write_bytes(_END_MARK)  # wfdb refuses to write none.
        return
    times_s, symbols, notes, subtypes = zip(*marks, strict=True)
    fs = fs or _RR_CLOCK_HZ
    # A comment at sample 0 would be read as a definition for the whole file.
    at_least = np.maximum.accumulate(np.array(symbols) == '"')
    samples = np.maximum(np.rint(np.array(times_s) * fs).astype(np.int64), at_least)
    wfdb.wrann(
        path.name,
        ANNOTATOR,
        samples,
        list(symbols),
        subtype=np.array(subtypes),
        aux_note=list(notes),
        fs=fs,
        write_dir=str(path.parent),
    )


def _beats(digest: Digest) -> Iterator[_Mark]:
    labels = digest.beats.labels
    # By custom, a detector that does not classify calls every beat normal.
    symbols = labels.replace(UNLABELLED, "Q" if labels.strip(UNLABELLED) else "N")
    return map(_Mark, digest.beats.times_s, symbols)


def _rhythms(digest: Digest) -> Iterator[_Mark]:
    last_name = None
    for rhythm in digest.rhythm_changes:
        if (name := _RHYTHM_NAMES.get(rhythm.label, rhythm.label)) != last_name:
            last_name = name
            yield _Mark(rhythm.t, "+", f"({name}")


def _quality(digest: Digest) -> Iterator[_Mark]:
    last_subtype = _NOISE_SUBTYPES["good"]
    for change in digest.quality_changes:
        if (subtype := _NOISE_SUBTYPES.get(change.state, last_subtype)) != last_subtype:
            last_subtype = subtype
            yield _Mark(change.t, "~", subtype=subtype)


def _alerts(digest: Digest) -> Iterator[_Mark]:
    for episode in digest.episodes.values():
        for alert in filter(None, (episode.raised, episode.end)):
            yield _Mark(alert.t, '"', f"{alert.kind} {alert.state}")
