"""Scores the offline libraries' QRS detection, on our records and with our scorer."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from replay.corpus import find_records, present_databases
from replay.peers import installed_peers, xqrs
from replay.report import Row, Table
from replay.scoring.matching import Tally
from replay.scoring.qrs import DATABASES, compare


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
