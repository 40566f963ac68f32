"""Scores beat labels on our own detected beats, so a missed or false beat counts against us."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from heartwire.detectors.beats.records import BEAT_LABELS
from heartwire.detectors.events import Event, Label
from heartwire.detectors.kernel import Integers
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Settings
from heartwire.lab.corpus import DS2, Record, find_records, present_databases
from heartwire.lab.held_out import held_out_monitor
from heartwire.lab.report import Row, Table
from heartwire.lab.scoring.matching import match_beats, percent

# The last row of a confusion matrix holds false beats, and the last column missed ones.
NO_BEAT = len(BEAT_LABELS)
_N, _S, _V, _F, _Q = range(NO_BEAT)
STRAP_HZ = 130
_MOST_S = "mitdb/232"  # It holds three in four of the S beats of DS2.

Run = Callable[[Record, Monitor], list[Event]]


def first_labels(record: Record, events: Iterable[Event]) -> list[Label]:
    """Return each beat's label as first sent, outside flutter."""
    labels = [event for event in events if isinstance(event, Label) and not event.corrected]
    in_flutter = record.in_flutter(np.array([label.t for label in labels]))
    return [label for label, left_out in zip(labels, in_flutter, strict=True) if not left_out]


def confusion(
    record: Record, run: Run = Record.stream_through, settings: Settings | None = None
) -> Integers:
    """Return the counts of a record's beats by reference class (rows) and label (columns)."""
    monitor = held_out_monitor(record.origins, settings, only=["labels"])
    labels = first_labels(record, run(record, monitor))
    counted = ~record.in_flutter(record.reference.beat_times_s)
    truths = np.array([BEAT_LABELS.index(c) for c in record.reference.beat_labels[counted]], int)
    answers = np.array([BEAT_LABELS.index(label.label) for label in labels], int)
    references, detections = match_beats(
        record.reference.beat_times_s[counted], np.array([label.t for label in labels])
    )
    matrix = np.zeros((NO_BEAT + 1, NO_BEAT + 1), np.int64)
    np.add.at(matrix, (truths[references], answers[detections]), 1)
    matrix[:, NO_BEAT] = np.bincount(np.delete(truths, references), minlength=NO_BEAT + 1)
    matrix[NO_BEAT] = np.bincount(np.delete(answers, detections), minlength=NO_BEAT + 1)
    return matrix


def figures(matrix: Integers) -> Row:
    """Return accuracy, Se and +P.

    As in EC57, a fusion or unclassifiable beat labelled V is neither right nor wrong in ``v_ppv``.
    ``v_ppv_strict`` counts it as wrong, as the accuracy does.
    """
    called = matrix.sum(axis=0)
    return {
        "beats": int(matrix[:NO_BEAT].sum()),
        "accuracy": percent(np.trace(matrix), matrix.sum()),
        "s_se": percent(matrix[_S, _S], matrix[_S].sum()),
        "s_ppv": percent(matrix[_S, _S], called[_S]),
        "v_se": percent(matrix[_V, _V], matrix[_V].sum()),
        "v_ppv": percent(matrix[_V, _V], called[_V] - matrix[_F, _V] - matrix[_Q, _V]),
        "v_ppv_strict": percent(matrix[_V, _V], called[_V]),
        "f_se": percent(matrix[_F, _F], matrix[_F].sum()),
    }


def scored_sets(data_dir: Path, signals: str | None = None) -> dict[str, list[Record]]:
    """Return DS2 and svdb, whichever are there."""
    sets = {}
    for database in present_databases(data_dir, ("mitdb", "svdb")):
        records = find_records(data_dir, database, signals=signals)
        if database == "mitdb":
            sets["DS2"] = [record for record in records if record.path.name in DS2]
        else:
            sets[database] = records
    return sets


def tabulate(
    sets: dict[str, list[Record]], run: Run, settings: Settings | None = None
) -> list[Table]:
    """Return per-record rows, a confusion matrix for each set, and the gross figures."""
    rows: list[Row] = []
    cells: list[Row] = []
    gross: list[Row] = []
    for name, records in sets.items():
        matrices = {record.name: confusion(record, run, settings) for record in records}
        rows += [{"record": record, **figures(matrix)} for record, matrix in matrices.items()]
        total = sum(matrices.values(), np.zeros((NO_BEAT + 1, NO_BEAT + 1), np.int64))
        gross.append({"set": name, **figures(total)})
        if name == "DS2" and _MOST_S in matrices:
            gross.append({"set": "DS2 without 232", **figures(total - matrices[_MOST_S])})
        cells += [
            {"set": name, "reference": truth}
            | dict(zip((*BEAT_LABELS, "missed"), counts, strict=True))
            for truth, counts in zip((*BEAT_LABELS, "no beat"), total.tolist(), strict=True)
        ]
    return [
        Table("records", "Records", rows),
        Table("confusion", "Reference class (rows) against label (columns)", cells),
        Table("gross", "Gross", gross),
    ]


def evaluate(data_dir: Path, *, as_strap: bool = False, signals: str | None = None) -> list[Table]:
    """Score the ``signals`` or the first lead, perhaps ``as_strap``: at 130 Hz and upside down."""
    return tabulate(
        scored_sets(data_dir, signals), _send_as_strap if as_strap else Record.stream_through
    )


def _send_as_strap(record: Record, monitor: Monitor) -> list[Event]:
    samples_mv = resample_poly(
        record.samples_mv, STRAP_HZ, round(record.recording.fs), padtype="edge"
    )
    return monitor.push_ecg(-samples_mv, t=0.0, fs=STRAP_HZ) + monitor.flush()
