"""The annotated beats of a WFDB record, as RR intervals."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heartwire.replay.sources.annotations import Annotations, read_annotations
from heartwire.replay.sources.recording import RrPiece, RrRecording, SourceError
from heartwire.replay.sources.wfdb_header import read_header, record_file, start_t_of
from heartwire.stream.report.wfdb_annotations import AFTER_GAP, ANNOTATOR

BEAT_EXTENSIONS = ("atr", "ecg", "qrs")

# A longer interval with a quality or artefact mark in it is where the annotator lost the beats.
_LONGEST_TRUSTED_IN_NOISE_S = 2.0
_ROOM_FOR_A_BEAT = 1.5
_NEIGHBOURS = 10


class WfdbBeats(RrRecording):
    """The intervals in the first of a record's annotation files that holds beats."""

    def __init__(self, record_path: Path, *, fs: float | None = None) -> None:
        header = read_header(record_path)
        extension, annotations = _first_with_beats(record_path)
        is_ours = extension == ANNOTATOR
        runs_s = (
            _noted_runs_s(record_path, annotations) if is_ours else _unbroken_runs_s(annotations)
        )
        stretch = header.fs / fs if fs else 1.0
        self._runs_s = [run_s * stretch for run_s in runs_s]
        self.name = record_path.name
        self.start_t = start_t_of(header)
        self.fs = annotations.fs / stretch
        self.duration_s = float(self._runs_s[-1][-1])

    def pieces(self) -> Iterator[RrPiece]:
        for times_s in self._runs_s:
            if len(times_s) > 1:
                yield RrPiece(float(times_s[0]), np.diff(times_s) * 1000)


def holds_beats(annotations: Annotations) -> bool:
    """Tell a file with at least one interval from one that, say, marks rhythms only."""
    return len(annotations.beat_times_s) > 1


def _first_with_beats(record_path: Path) -> tuple[str, Annotations]:
    known = (*BEAT_EXTENSIONS, ANNOTATOR)
    for extension in known:
        if record_file(record_path, extension).is_file():
            annotations = read_annotations(record_path, extension)
            if holds_beats(annotations):
                return extension, annotations
    extensions = ", ".join(f".{extension}" for extension in known)
    raise SourceError(f"{record_path} has no annotated beats (looked in {extensions})")


def _noted_runs_s(record_path: Path, annotations: Annotations) -> list[NDArray[np.float64]]:
    """Split the beat times where Heartwire's own annotations say that there was a gap."""
    import wfdb

    raw = wfdb.rdann(str(record_path.absolute()), ANNOTATOR)
    resumed_s = raw.sample[np.array(raw.aux_note) == AFTER_GAP] / annotations.fs
    times_s = annotations.beat_times_s
    return [run_s for run_s in np.split(times_s, times_s.searchsorted(resumed_s)) if len(run_s)]


def _unbroken_runs_s(annotations: Annotations) -> list[NDArray[np.float64]]:
    """Split the beat times where beats went unmarked, so that no such span passes for a pause."""
    times_s = np.unique(annotations.beat_times_s)  # A beat may be marked once in each lead.
    after_flutter = np.searchsorted(times_s, [span[0] for span in annotations.flutter_spans_s])
    after_noise = np.searchsorted(times_s, annotations.quality_changes_s)
    after_artefact = np.searchsorted(times_s, annotations.artefacts_s)
    rr_s = np.diff(times_s, prepend=times_s[0])
    breaks = {
        *after_flutter.tolist(),
        *np.intersect1d(after_noise, np.flatnonzero(rr_s > _LONGEST_TRUSTED_IN_NOISE_S)).tolist(),
        *(end for end in after_artefact.tolist() if _may_hide_a_beat(rr_s, end)),
    }
    return [run_s for run_s in np.split(times_s, sorted(breaks)) if len(run_s)]


def _may_hide_a_beat(rr_s: NDArray[np.float64], index: int) -> bool:
    """An artefact between two beats that are the usual time apart has done no harm."""
    if not 0 < index < len(rr_s):
        return False
    usual_s = float(np.median(rr_s[max(index - _NEIGHBOURS, 1) : index + _NEIGHBOURS + 1]))
    return bool(rr_s[index] > min(_ROOM_FOR_A_BEAT * usual_s, _LONGEST_TRUSTED_IN_NOISE_S))
