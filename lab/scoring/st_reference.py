"""The experts' ST episodes, in the European ST-T and the Long-Term ST databases."""

import csv
import re
from collections.abc import Iterable
from typing import NamedTuple

import wfdb

from heartwire.detectors.errors import InputError
from heartwire.lab.corpus import Record
from heartwire.replay.sources.wfdb_header import read_header, record_file

# An onset, an extremum or an end, such as "(rtst1-53", "ast0+210" and "st0+49)". The European
# database writes its episodes in capitals, and keeps small letters for axis shifts.
_MARK = re.compile(r"(?P<role>[(a]?)(?P<rate>rt)?st(?P<lead>\d)(?P<uv>[+-]\d*)\)?")
_EXCERPT_INDEX = "st-episodes.csv"


class StEpisode(NamedTuple):
    """One episode in one lead. It is not ``whole`` if the recording cuts it off."""

    lead: int
    onset_s: float
    peak_s: float
    end_s: float
    peak_uv: float
    ischaemic: bool = True
    whole: bool = True


def european_episodes(record: Record) -> list[StEpisode]:
    """Read the folder's index of excerpts if it has one, and else the record's annotations."""
    index = record.path.with_name(_EXCERPT_INDEX)
    if not index.is_file():
        return annotated_episodes(record, "atr")
    fs = read_header(record.path).fs
    with index.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row.get("record") == record.path.name]
    try:
        return [
            StEpisode(
                lead=int(row["lead"]),
                onset_s=int(row["onset_sample"]) / fs,
                peak_s=int(row["peak_sample"]) / fs,
                end_s=int(row["end_sample"]) / fs,
                peak_uv=float(row["peak_uV"]),
                whole=row["wholly_inside"] == "1",
            )
            for row in rows
        ]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{index} has a missing or unreadable field: {error}") from error


def annotated_episodes(record: Record, extension: str) -> list[StEpisode]:
    """Read the episodes in one of a record's annotation files."""
    try:
        raw = wfdb.rdann(str(record.path.absolute()), extension)
    except (OSError, ValueError, IndexError) as error:
        raise InputError(
            f"{record_file(record.path, extension)} cannot be read: {error}"
        ) from error
    header = read_header(record.path)
    texts = [text.swapcase() if record.database == "edb" else text for text in raw.aux_note]
    marks = zip((raw.sample / header.fs).tolist(), texts, strict=True)
    return _pair_marks(marks, header.sig_len / header.fs)


def _pair_marks(marks: Iterable[tuple[float, str]], duration_s: float) -> list[StEpisode]:
    onsets_s: dict[int, float] = {}
    peaked: dict[int, StEpisode] = {}
    episodes = []
    for time_s, text in marks:
        if (mark := _MARK.fullmatch(text.rstrip("\0 "))) is None:
            continue
        lead = int(mark["lead"])
        if mark["role"] == "(":
            onsets_s[lead] = time_s
        elif mark["role"]:
            onset_s = onsets_s.pop(lead, None)
            peaked[lead] = StEpisode(
                lead=lead,
                onset_s=onset_s or 0.0,
                peak_s=time_s,
                end_s=duration_s,
                peak_uv=float(mark["uv"]),
                ischaemic=mark["rate"] is None,
                whole=onset_s is not None,
            )
        elif lead in peaked:
            episodes.append(peaked.pop(lead)._replace(end_s=time_s))
    return episodes + [episode._replace(whole=False) for episode in peaked.values()]
