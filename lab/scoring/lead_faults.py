"""Scores QRS detection in two leads, of which one fails for a minute in every three."""

from pathlib import Path

import numpy as np

from heartwire.detectors.events import Beat
from heartwire.detectors.kernel import Samples
from heartwire.lab.corpus import Record, find_records
from heartwire.lab.held_out import held_out_monitor
from heartwire.lab.report import Row, Table
from heartwire.lab.scoring.matching import Tally
from heartwire.lab.scoring.qrs import compare
from heartwire.replay.sources import open_source

FAULTS = ("em", "ma", "flat")
_EVERY_S, _FROM_S, _FOR_S = 180, 60, 60


def score_fault(record: Record, lead: int, fault_mv: Samples) -> Tally:
    """Put the same moments of ``fault_mv``, which has the record's rate, in a lead's place."""
    leads = [Record(record.path, each).samples_mv for each in (0, 1)]
    fs = record.recording.fs
    is_out = (np.arange(len(leads[0])) / fs - _FROM_S) % _EVERY_S < _FOR_S
    leads[lead] = np.where(is_out, np.resize(fault_mv, len(is_out)), leads[lead])
    monitor = held_out_monitor(record.origins, only=())
    events = monitor.push_ecg(leads[0], t=0.0, fs=fs, other_leads={"second": leads[1]})
    beats = [(e.t, e.at) for e in events + monitor.flush() if isinstance(e, Beat)]
    return compare(record, *np.reshape(beats, (-1, 2)).T).whole


def read_fault(data_dir: Path, fault: str) -> Samples:
    is_flat = fault == "flat"
    return (
        np.zeros(1, np.float32) if is_flat else open_source(data_dir / "nstdb" / fault).read_all()
    )


def evaluate(data_dir: Path) -> list[Table]:
    records, total = find_records(data_dir, "mitdb"), Tally()
    rows: list[Row] = []
    for fault in FAULTS:
        fault_mv = read_fault(data_dir, fault)
        for lead, name in enumerate(("first", "second")):
            tally = sum((score_fault(each, lead, fault_mv) for each in records), Tally())
            rows.append({"lead": name, "replaced_by": fault, **tally.as_row()})
            total += tally
    rows.append({"lead": "either", "replaced_by": "any", **total.as_row()})
    return [Table("faults", "mitdb, with one lead out for a minute in every three", rows)]
