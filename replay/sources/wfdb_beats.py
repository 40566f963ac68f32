"""The annotated beats of a WFDB record, as RR intervals."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from replay.sources.annotations import Annotations, read_annotations
from replay.sources.recording import RrPiece, RrRecording, SourceError
from replay.sources.wfdb_header import read_header, record_file

BEAT_EXTENSIONS = ("atr", "ecg", "qrs")


class WfdbBeats(RrRecording):
    """The intervals in the first of a record's annotation files that holds beats."""

    def __init__(self, record_path: Path, *, fs: float | None = None) -> None:
        header = read_header(record_path)
        annotations = _first_with_beats(record_path)
        stretch = header.fs / fs if fs else 1.0
        # Annotators mark some beats twice, once in each lead.
        self._times_s = np.unique(annotations.beat_times_s) * stretch
        onsets_s = [onset_s * stretch for onset_s, _ in annotations.flutter_spans_s]
        self._breaks = np.searchsorted(self._times_s, onsets_s)
        self.name = record_path.name
        self.fs = annotations.fs / stretch
        self.duration_s = float(self._times_s[-1])

    def pieces(self) -> Iterator[RrPiece]:
        # Beats are not marked during flutter, so an interval across it would pass for a pause.
        for times_s in np.split(self._times_s, self._breaks):
            if len(times_s) > 1:
                yield RrPiece(float(times_s[0]), np.diff(times_s) * 1000)


def _first_with_beats(record_path: Path) -> Annotations:
    for extension in BEAT_EXTENSIONS:
        if record_file(record_path, extension).is_file():
            annotations = read_annotations(record_path, extension)
            if len(annotations.beat_times_s) > 1:
                return annotations
    extensions = ", ".join(f".{extension}" for extension in BEAT_EXTENSIONS)
    raise SourceError(f"{record_path} has no annotated beats (looked in {extensions})")
