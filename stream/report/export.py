"""A span of a stream's history as a zip: a WFDB record, its annotations and its report."""

import re
import time
import unicodedata
import zipfile
from collections.abc import Callable, Iterable
from typing import BinaryIO

from heartwire.detectors.catalogue import Catalogue
from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Event
from heartwire.stream.report.digest import Digest
from heartwire.stream.report.html_report import render_report
from heartwire.stream.report.times import Times, is_unix_time
from heartwire.stream.report.wfdb_annotations import ANNOTATOR, encode_annotations
from heartwire.stream.report.wfdb_record import Record
from heartwire.stream.report.wfdb_signals import KINDS, Placed, Survey

_LONGEST_ID_IN_NAME = 32  # The WFDB library takes names of up to 50 characters.


def write_export(
    out: BinaryIO,
    stream: str,
    span: tuple[float, float],
    samples: Callable[[str], Iterable[Placed]],
    events: Iterable[Event],
    catalogue: Catalogue,
    wearing: int = 0,
) -> str:
    """Write the zip to ``out``, which need not be seekable, and return the record's name.

    Args:
        samples: Yields the span's ``ecg`` (in µV), ``ppg`` or ``acc`` (in g), in order and with no
            overlap. Each kind is read twice, and never held.
        events: Those of the span, in order, and the whole of each episode that overlaps it.

    Raises:
        InputError: If the span holds neither samples nor beats, or is too long for a record.
            Nothing has been written then.
    """
    digest = Digest(stream, span, catalogue)
    for event in events:
        digest.add(event)
    surveys = {name: Survey(kind, samples(name)) for name, kind in KINDS.items()}
    surveys = {name: survey for name, survey in surveys.items() if survey.columns}
    if not surveys and not digest.beats.times_s:
        raise InputError(f"stream {stream!r} has no signal and no beats in this span")
    record = Record(surveys, digest.beats)
    digest.span = record.start_t, record.end_t
    times = Times(is_dated=is_unix_time(record.start_t))
    name = _record_name(stream, wearing, record.start_t)
    annotations = encode_annotations(digest, record.annotation_fs, record.timebase.to_s)
    remarks, lines = list(record.remarks()), [record.record_line(name)]

    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for kind, file in record.signal_files(name).items():
            with archive.open(file.name, "w", force_zip64=True) as member:
                file.write(member, samples(kind), record.frames)
            lines += file.header_lines()
            if file.missed > 0:
                remarks.append(
                    f"{file.missed:,} samples of {KINDS[kind].title} left the history "
                    "during the export, and are missing."
                )
        command = f"heartwire analyze {name}{record.analyze_options}"
        which = f", wearing {wearing}," if wearing else ""
        origin = f"Stream {stream!a}{which} from t = {record.start_t:.3f} s."
        comments = [origin + " The base time is UTC." * times.is_dated, *remarks, command]
        lines += [f"# {comment}" for comment in comments]
        notes = [("Record", " ".join([f"{name}.", *remarks])), ("To analyse it", command)]
        archive.writestr(f"{name}.{ANNOTATOR}", annotations)
        archive.writestr(f"{name}.html", render_report(digest, times, [], notes))
        # Last, so that an export that was cut short is no record.
        archive.writestr(f"{name}.hea", "\n".join([*lines, ""]))
    return name


def _record_name(stream: str, wearing: int, start_t: float) -> str:
    plain = unicodedata.normalize("NFKD", stream).encode("ascii", "ignore").decode()
    words = "_".join(re.findall(r"[A-Za-z0-9]+", plain)) or "stream"
    which = f"_w{wearing}" if wearing else ""
    words = words[: _LONGEST_ID_IN_NAME - len(which)] + which
    if is_unix_time(start_t):
        return f"{words}_{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime(round(start_t, 3)))}"
    return f"{words}_{max(int(start_t), 0)}s"
