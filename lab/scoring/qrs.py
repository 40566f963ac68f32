"""Scores QRS detection by ANSI/AAMI EC57."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from heartwire.detectors.events import Beat
from heartwire.detectors.kernel import Floats
from heartwire.detectors.settings import Settings
from heartwire.lab.corpus import Record, find_records, present_databases
from heartwire.lab.held_out import held_out_monitor
from heartwire.lab.report import Row, Table
from heartwire.lab.scoring.matching import LEARNING_PERIOD_S, Tally, match_beats
from heartwire.lab.strap import Strap

DATABASES = ("mitdb", "svdb", "nstdb", "cpsc2019")
_UNSCORED_EDGE_S = {"cpsc2019": 0.5}  # That challenge's own rule.


@dataclass(frozen=True)
class QrsScore:
    """One record's result. ``delays_s`` run from each reference beat to its decision."""

    whole: Tally
    after_learning: Tally
    delays_s: Floats


def score_record(record: Record, settings: Settings, strap: Strap | None = None) -> QrsScore:
    """Stream a record through a monitor that never saw its person, and compare the beats."""
    monitor = held_out_monitor(record.origins, settings, only=())
    if strap is None:
        events = record.stream_through(monitor)
    else:
        samples_uv = strap.sample_uv(record.recording.read_all(), record.recording.fs)
        events = strap.send(strap.packets(samples_uv, zlib.crc32(record.name.encode())), monitor)
    beats = np.array([(e.t, e.at) for e in events if isinstance(e, Beat)]).reshape(-1, 2)
    return compare(record, beats[:, 0], beats[:, 1])


def compare(record: Record, detected_s: Floats, decided_s: Floats) -> QrsScore:
    """Match detections with the reference beats, leaving out flutter."""
    counted = ~record.in_flutter(detected_s)
    detected_s, decided_s = detected_s[counted], decided_s[counted]
    reference_s = record.reference.beat_times_s
    reference_s = reference_s[~record.in_flutter(reference_s)]
    references, detections = match_beats(reference_s, detected_s)
    outcomes_s = [
        reference_s[references],
        np.delete(reference_s, references),
        np.delete(detected_s, detections),
    ]
    if edge_s := _UNSCORED_EDGE_S.get(record.database):
        end_s = len(record.samples_mv) / record.recording.fs - edge_s
        outcomes_s = [t[(edge_s <= t) & (t <= end_s)] for t in outcomes_s]
    return QrsScore(
        whole=Tally(*map(len, outcomes_s)),
        after_learning=Tally(*(int((t >= LEARNING_PERIOD_S).sum()) for t in outcomes_s)),
        delays_s=decided_s[detections] - reference_s[references],
    )


def evaluate(
    data_dir: Path,
    settings: Settings,
    databases: Sequence[str] = (),
    strap: Strap | None = None,
    signals: str | None = None,
) -> list[Table]:
    """Score the first lead or the ``signals``, by default of the `DATABASES` that are there."""
    records: list[Row] = []
    gross: list[Row] = []
    late_records: list[Row] = []
    late_gross: list[Row] = []
    for database in databases or present_databases(data_dir, DATABASES):
        found = find_records(data_dir, database, signals=signals)
        scores = {record.name: score_record(record, settings, strap) for record in found}
        records += [{"record": name, **s.whole.as_row()} for name, s in scores.items()]
        late_records += [{"record": n, **s.after_learning.as_row()} for n, s in scores.items()]
        whole = sum((score.whole for score in scores.values()), Tally())
        late = sum((score.after_learning for score in scores.values()), Tally())
        delays_s = np.concatenate([score.delays_s for score in scores.values()])
        gross.append({"database": database, **whole.as_row(), **_delay_columns(delays_s)})
        late_gross.append({"database": database, **late.as_row()})
    return [
        Table("records", "Whole records", records),
        Table("records_after_5_min", "Records, first five minutes unscored", late_records),
        Table("gross", f"Gross, whole records ({settings.detector})", gross),
        Table("gross_after_5_min", "Gross, first five minutes unscored", late_gross),
    ]


def _delay_columns(delays_s: Floats) -> Row:
    return {
        f"p{rank}_ms": round(1000 * float(np.percentile(delays_s, rank))) if len(delays_s) else None
        for rank in (50, 95)
    }
