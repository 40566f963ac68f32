"""The true rhythm of a stretch of a record, derived by rule from its annotations.

The classes are those of Jović (PhD thesis, Zagreb, 2012), who does not publish their order of
precedence. Here the gravest rhythm that occurs in a window names it, and a pattern counts if three
of its ectopic beats lie inside the window.
"""

import math
import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.kernel import Floats
from heartwire.lab.scoring.episodes import Span, merge, seconds_inside
from heartwire.replay.sources.annotations import Annotations

# Each class by the rhythm annotations, or else the pattern of beats, that make it. First wins.
_CLASSES: tuple[tuple[str, set[str], str | None], ...] = (
    ("rare", {"VFL", "IVR", "NOD", "BII"}, None),
    ("VT", set(), "VVV"),
    ("SVT", {"SVTA"}, "SSS"),
    ("AFL", {"AFL"}, None),
    ("AF", {"AFIB"}, None),
    ("PACE", {"P"}, "P"),
    ("couplet", set(), "[SV][SV]"),
    ("VBI", set(), "VNVNV"),
    ("VTR", set(), "VNNVNNV"),
    ("ABI", set(), "SNSNS"),
    ("ATR", set(), "SNNSNNS"),
    ("PAC+PVC", set(), "S.*V|V.*S"),
    ("PVC", set(), "V"),
    ("PAC", set(), "S"),
    ("NSR", set(), ""),
)


def rhythm_spans(reference: Annotations, rhythms: Collection[str], end_s: float) -> list[Span]:
    """Return when one of ``rhythms`` was annotated, up to ``end_s``."""
    changes = reference.rhythm_changes
    ends_s = [change.time_s for change in changes[1:]] + [end_s]
    return merge(
        (onset_s, min(until_s, end_s))
        for (onset_s, rhythm), until_s in zip(changes, ends_s, strict=False)
        if rhythm in rhythms and onset_s < min(until_s, end_s)
    )


def without_noise(reference: Annotations) -> Annotations:
    """Let each rhythm go on through the noise that ``vfdb`` marks as if it were another."""
    changes = tuple(change for change in reference.rhythm_changes if change.rhythm != "NOISE")
    return replace(reference, rhythm_changes=changes)


def vf_spans(reference: Annotations, end_s: float) -> list[Span]:
    """Return ventricular fibrillation and flutter, marked between brackets or as a rhythm."""
    bracketed = [(onset_s, min(until_s, end_s)) for onset_s, until_s in reference.flutter_spans_s]
    return merge(bracketed) or rhythm_spans(reference, {"VF", "VFIB", "VFL"}, end_s)


def window_classes(reference: Annotations, starts_s: Floats, ends_s: Floats) -> NDArray[np.str_]:
    """Name each window: one of the nine rhythms, or one of the classes outside them."""
    letters = np.where(np.isin(reference.beat_symbols, ["/", "f"]), "P", reference.beat_labels)
    beats = "".join(letters).replace("F", "V").replace("Q", "N")
    bounds = np.searchsorted(reference.beat_times_s, [starts_s, ends_s], "right").T
    windows = [beats[first:end] for first, end in bounds.tolist()]
    last_s = float(np.max(ends_s, initial=-math.inf))
    found = []
    for _, rhythms, pattern in _CLASSES:
        present = seconds_inside(rhythm_spans(reference, rhythms, last_s), starts_s, ends_s) > 1e-6
        if pattern is not None:
            search = re.compile(pattern).search
            present |= np.array([search(window) is not None for window in windows], bool)
        found.append(present)
    return np.asarray(np.take([name for name, _, _ in _CLASSES], np.argmax(found, axis=0)))
