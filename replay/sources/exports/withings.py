"""The ``signal.csv`` of a Withings export, which has a whole recording in each row."""

import csv
from collections.abc import Iterator

from heartwire.replay.sources.exports.cells import numbers_in
from heartwire.replay.sources.exports.clock import written_t
from heartwire.replay.sources.exports.ecg import ExportedEcg
from heartwire.replay.sources.exports.layout import is_blank, split_cells
from heartwire.replay.sources.exports.rows import rows_of
from heartwire.replay.sources.exports.text import TextFile, plain
from heartwire.replay.sources.leads import check_single_lead, mv_per_unit
from heartwire.replay.sources.recording import NoRecordingError, SourceError, SourceOptions

_TELLING_NAMES = {"frequency", "wearposition", "signal"}
_LARGEST_MV = 30  # Watches give µV and cuffs mV, and the file does not say which it was.


def recognises(text: TextFile) -> bool:
    return _find_header(text) is not None


def open_recordings(text: TextFile, options: SourceOptions) -> list[ExportedEcg]:
    check_single_lead(str(text.path), "I", options.lead)
    if options.rr:
        raise SourceError(f"{text.path} holds ECG and no RR intervals; leave out --rr")
    recordings = []
    for number, row in _rows(text):
        if not row["signal"].strip("[] "):
            continue
        try:
            samples = numbers_in(row["signal"])
            fs = options.fs or float(row["frequency"].replace(",", "."))
        except ValueError as error:
            raise text.error(number, f"its signal or frequency is unusable: {error}") from None
        unit = options.unit or ("uV" if (abs(samples) > _LARGEST_MV).any() else "mV")
        scale = mv_per_unit(str(text.path), unit)
        recording = ExportedEcg(text.path, rows_of(samples), mv_per_unit=scale, cadence=None, fs=fs)
        recording.reading = f"line {number}, {recording.reading}"
        recording.start_t = written_t(row.get("date", ""))
        recordings.append(recording)
    if not recordings:
        raise NoRecordingError(f"{text.path} is a Withings export without a recording")
    if len(recordings) > 1:
        for count, recording in enumerate(recordings, 1):
            recording.name += f"-{count}"
    return recordings


def _find_header(text: TextFile) -> tuple[int, str, list[str]] | None:
    for number, line in enumerate(text.head[:10], 1):
        for separator in ",;\t|":
            names = [name.casefold() for name in split_cells(line[:1000], separator)]
            if set(names) >= _TELLING_NAMES:
                return number, separator, names
    return None


def _rows(text: TextFile) -> Iterator[tuple[int, dict[str, str]]]:
    header = _find_header(text)
    assert header is not None
    header_line, separator, names = header
    at = names.index("signal")
    for first_line, lines in text.blocks(header_line + 1):
        for number, line in enumerate(map(plain, lines), first_line):
            if is_blank(line):
                continue
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            except csv.Error as error:
                raise text.error(number, str(error)) from None
            if len(cells) < len(names) - 3 or len(cells) <= at:
                raise text.error(number, "it has too few cells")
            # Without quotes, the samples spread over cells of their own.
            end = at + 1 + max(len(cells) - len(names), 0)
            cells[at:end] = [",".join(cells[at:end])]
            yield number, dict.fromkeys(names, "") | dict(zip(names, cells, strict=False))
