"""A recording's events as the files that the field works with."""

import contextlib
import re
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

from heartwire.detectors.catalogue import catalogue
from heartwire.detectors.errors import HeartwireError
from heartwire.detectors.events import Event
from heartwire.replay.analysis import Analysis
from heartwire.replay.results.spreadsheets import EventSheets, write_beats
from heartwire.stream.report.digest import Digest
from heartwire.stream.report.html_report import render_report
from heartwire.stream.report.times import Times
from heartwire.stream.report.wfdb_annotations import ANNOTATOR, RR_CLOCK_HZ, encode_annotations


class OutputError(HeartwireError):
    """Results that cannot be written."""


def digest_for(analysis: Analysis) -> Digest:
    """Return an empty digest for the events of ``analysis``."""
    span = 0.0, analysis.recording.duration_s
    return Digest(analysis.stream, span, catalogue(analysis.settings))


class ResultFolder:
    """Writes each recording's files whole or not at all, under a name that WFDB accepts.

    Args:
        formats: Any of ``wfdb``, ``csv`` and ``html``.
    """

    def __init__(self, path: Path, formats: Collection[str]) -> None:
        self._path = path
        self._formats = formats
        self._names: set[str] = set()
        with self._plain_errors():
            path.mkdir(parents=True, exist_ok=True)

    def recording(self, analysis: Analysis) -> Iterator[Event]:
        """Pass on the events of ``analysis``, and write its files after the last."""
        name = self._claim(analysis.stream)
        digest = digest_for(analysis)
        with self._plain_errors(), tempfile.TemporaryDirectory(dir=self._path) as drafts:
            draft = Path(drafts, name)
            sheets = EventSheets(draft) if "csv" in self._formats else None
            with sheets or contextlib.nullcontext():
                for event in analysis.events():
                    digest.add(event)
                    if sheets:
                        sheets.add(event)
                    yield event
            if "csv" in self._formats:
                write_beats(draft, digest)
            if "wfdb" in self._formats:
                annotations = encode_annotations(digest, analysis.recording.fs or RR_CLOCK_HZ)
                draft.with_suffix(f".{ANNOTATOR}").write_bytes(annotations)
            if "html" in self._formats:
                source = analysis.recording
                notes = [("Read as", source.reading)] * bool(source.reading)
                notes += [("Warning", warning) for warning in source.warnings]
                page = render_report(digest, Times(), analysis.clusters(), notes)
                draft.with_suffix(".html").write_text(page, "utf-8")
            for file in Path(drafts).iterdir():
                file.replace(self._path / file.name)

    def _claim(self, stream: str) -> str:
        name = re.sub(r"[^-\w]", "_", stream)
        while name.casefold() in self._names:
            name += "_"
        self._names.add(name.casefold())
        return name

    @contextlib.contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OutputError(f"cannot write to {self._path}: {error.strerror}") from error
