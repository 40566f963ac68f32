"""Results as a WFDB annotation file, for ``bxb``, ``rxr`` and waveform viewers."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from heartwire.detectors.spans import Floats
from heartwire.stream.report.digest import UNLABELLED, Digest

ANNOTATOR = "hw"
AFTER_GAP = "after gap"  # The note on a beat that no interval joins to the one before.
RR_CLOCK_HZ = 1000.0

_END_OF_DEFINITIONS = (0, 236, 255, 255, 255, 255, 1, 0)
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


def encode_annotations(
    digest: Digest, fs: float, to_record_s: Callable[[Floats], Floats] = np.asarray
) -> bytes:
    """Return the content of ``NAME.hw``, which counts in samples at ``fs``.

    What began before the digest's span is marked at its start; what came after it is left out.
    """
    import wfdb

    start_t, end_t = digest.span
    others = [*_rhythms(digest), *_quality(digest), *_alerts(digest)]
    marks = sorted([*_beats(digest), *(x for x in others if x.time_s <= end_t + 1 / fs)])
    if not marks:
        return _END_MARK
    times_s, symbols, notes, subtypes = zip(*marks, strict=True)
    # A comment at sample 0 would be read as a definition for the whole file.
    at_least = np.maximum.accumulate(np.array(symbols) == '"')
    samples = np.rint(to_record_s(np.maximum(times_s, start_t)) * fs).astype(np.int64)
    annotation = wfdb.Annotation(
        "",
        ANNOTATOR,
        np.maximum(samples, at_least),
        list(symbols),
        subtype=np.array(subtypes),
        aux_note=list(notes),
        fs=fs,
    )
    # As `wfdb.wrann` puts them together, which can only write to a folder.
    parts = annotation.calc_fs_bytes(), _END_OF_DEFINITIONS, annotation.calc_core_bytes()
    return np.concatenate(parts).astype(np.uint8).tobytes() + _END_MARK


def _beats(digest: Digest) -> Iterator[_Mark]:
    labels = digest.beats.labels
    # By custom, a detector that does not classify calls every beat normal.
    symbols = labels.replace(UNLABELLED, "Q" if labels.strip(UNLABELLED) else "N")
    notes = (AFTER_GAP * (i > 0 and math.isnan(ms)) for i, ms in enumerate(digest.beats.rr_ms))
    return map(_Mark, digest.beats.times_s, symbols, notes)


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
            yield _Mark(alert.t, '"', f"{ascii(alert.kind)[1:-1]:.200} {alert.state}")
