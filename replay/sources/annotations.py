"""WFDB annotation files: beats, their AAMI classes, rhythm changes and flutter."""

import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heartwire.replay.sources.recording import SourceError, check_rate
from heartwire.replay.sources.wfdb_header import record_file

# Every WFDB beat code by its ANSI/AAMI EC57 class. Beyond those of the MIT-BIH Arrhythmia
# Database: B is a bundle branch block beat, n a supraventricular escape like e and j, r an
# R-on-T premature ventricular beat, and ? a beat left unclassified.
_SYMBOLS_BY_LABEL = {"N": "NLRBejn", "S": "AaJS", "V": "VEr", "F": "F", "Q": "/fQ?"}
AAMI_LABELS = {symbol: label for label, group in _SYMBOLS_BY_LABEL.items() for symbol in group}

_NOTE_CODE = 22
_USUAL_OPENING = re.compile(rb"\A\0\x58[\x15-\xff]\xfc## time resolution: \d")
_DEFINITIONS = re.compile(
    r"(## time resolution: \d.*\n)?(## annotation type definitions\n## end of definitions\n)?"
)


class RhythmChange(NamedTuple):
    """From ``time_s`` on, the rhythm is ``rhythm``: ``N``, ``AFIB``, ``VT`` and so on."""

    time_s: float
    rhythm: str


@dataclass(frozen=True)
class Annotations:
    """The contents of an annotation file, in seconds from the start of the record.

    Attributes:
        fs: The rate of the clock that timed the annotations.
        beat_symbols: Each beat's WFDB code.
        beat_labels: Each beat's AAMI class: ``N``, ``S``, ``V``, ``F`` or ``Q``.
        flutter_spans_s: The start and end of each run of ventricular flutter or fibrillation.
            A run that lasts to the end of the record ends at infinity.
        quality_changes_s: When the annotator marked a change in signal quality.
        artefacts_s: When the annotator marked something like a beat as an artefact.
    """

    fs: float
    beat_times_s: NDArray[np.float64]
    beat_symbols: NDArray[np.str_]
    beat_labels: NDArray[np.str_]
    rhythm_changes: tuple[RhythmChange, ...]
    flutter_spans_s: tuple[tuple[float, float], ...]
    quality_changes_s: NDArray[np.float64]
    artefacts_s: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))


def read_annotations(record_path: str | os.PathLike[str], extension: str = "atr") -> Annotations:
    """Read one annotation file of the record at ``record_path``, given without an extension.

    Raises:
        SourceError: If the file is missing or damaged.
    """
    import wfdb

    path = record_file(Path(record_path), extension)
    try:
        _check_content(path.read_bytes())
        # An absolute path, because wfdb would take some relative ones for URLs.
        raw = wfdb.rdann(str(Path(record_path).absolute()), extension)
    except OSError as error:
        raise SourceError(f"{path}: {error.strerror}") from error
    except (ValueError, IndexError, OverflowError) as error:
        raise SourceError(f"{path} is cut short, or is not a WFDB annotation file") from error
    if not raw.fs:
        raise SourceError(f"{path} needs its header, {path.stem}.hea, for the sampling rate")

    check_rate(path, raw.fs)
    times_s = raw.sample / float(raw.fs)
    symbols = np.array(raw.symbol, dtype=np.str_)
    is_beat = np.isin(symbols, list(AAMI_LABELS))
    beat_symbols = symbols[is_beat].astype("U1")
    return Annotations(
        fs=float(raw.fs),
        beat_times_s=times_s[is_beat],
        beat_symbols=beat_symbols,
        beat_labels=np.array([AAMI_LABELS[symbol] for symbol in beat_symbols], dtype="U1"),
        rhythm_changes=tuple(
            RhythmChange(float(times_s[index]), raw.aux_note[index][1:].rstrip("\0 "))
            for index in np.flatnonzero(symbols == "+")
            if raw.aux_note[index].startswith("(")
        ),
        flutter_spans_s=_flutter_spans_s(times_s, symbols),
        quality_changes_s=times_s[symbols == "~"],
        artefacts_s=times_s[symbols == "|"],
    )


def _check_content(content: bytes) -> None:
    """wfdb reads any bytes as annotations, and loops for ever on a definition that it lacks."""
    from wfdb.io.annotation import proc_ann_bytes

    if not content.endswith(b"\0\0"):
        raise ValueError("no end mark")
    if b"## " in _USUAL_OPENING.sub(b"", content):
        samples, codes, *_, notes = proc_ann_bytes(
            np.frombuffer(content, "u1").reshape(-1, 2), None
        )
        count = sum(each == (0, _NOTE_CODE) for each in zip(samples, codes, strict=True))
        marked = "".join(f"{note}\n" for note in notes[:count] if note.startswith("## "))
        if not _DEFINITIONS.fullmatch(marked):
            raise ValueError("an unknown definition")


def _flutter_spans_s(
    times_s: NDArray[np.float64], symbols: NDArray[np.str_]
) -> tuple[tuple[float, float], ...]:
    spans_s = []
    onset_s = None
    for index in np.flatnonzero(np.isin(symbols, ["[", "]"])):
        if symbols[index] == "[" and onset_s is None:
            onset_s = float(times_s[index])
        elif symbols[index] == "]" and onset_s is not None:
            spans_s.append((onset_s, float(times_s[index])))
            onset_s = None
    if onset_s is not None:
        spans_s.append((onset_s, math.inf))
    return tuple(spans_s)
