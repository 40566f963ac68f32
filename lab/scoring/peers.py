"""Scores the offline libraries' QRS detection, on our records and with our scorer."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from heartwire.lab.corpus import find_records, present_databases
from heartwire.lab.peers import installed_peers, xqrs
from heartwire.lab.report import Row, Table
from heartwire.lab.scoring.matching import Tally
from heartwire.lab.scoring.qrs import DATABASES, compare


def evaluate(data_dir: Path, databases: Sequence[str] = ()) -> list[Table]:
    """Give each library the first lead of every record, whole."""
    databases = databases or present_databases(data_dir, DATABASES)
    peers = {"xqrs": xqrs, **installed_peers()}
    rows: list[Row] = []
    for database in databases:
        tallies = dict.fromkeys(peers, Tally())
        for record in find_records(data_dir, database):
            ecg_mv, fs = record.recording.read_all().astype(float), record.recording.fs
            for name, detect in peers.items():
                beats_s = np.asarray(detect(ecg_mv, fs)) / fs
                tallies[name] += compare(record, beats_s, beats_s).whole
        rows += [{"database": database, "detector": n, **t.as_row()} for n, t in tallies.items()]
    return [Table("gross", "Gross, whole records", rows)]
