"""Scores pairs of consecutive beats as normal or arrhythmic.

The protocol is that of J. Faganeli Pucer's thesis (University of Ljubljana, 2013, section 5.4):
its 42 records, lead MLII, escape beats counted as arrhythmic, and detector errors too. We leave
out one person at a time where it leaves out one record, since 201 and 202 are the same person.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.beats.features import PAIR_FEATURES
from heartwire.detectors.events import Label
from heartwire.detectors.forest import forest_score
from heartwire.detectors.kernel import Samples
from heartwire.detectors.settings import Settings
from heartwire.lab.corpus import Record, find_records
from heartwire.lab.held_out import held_out_monitor
from heartwire.lab.recorders import BeatInputs
from heartwire.lab.report import Row, Table
from heartwire.lab.scoring.matching import match_beats, percent
from heartwire.lab.training.beats import fit_pair_tree

Flags = NDArray[np.bool_]

_NOT_IN_THE_THESIS = {"102", "104", "107", "207", "217", "232"}
_NORMAL_SYMBOLS = ["N", "L", "R"]


@dataclass(frozen=True)
class _Pairs:
    record: Record
    truth: Flags
    features: Samples
    sent: Flags
    from_labels: Flags


def evaluate(data_dir: Path) -> list[Table]:
    """Score the skeleton detector, refitted and as shipped, and the beat labels as pairs."""
    records = [r for r in find_records(data_dir, "mitdb") if r.path.name not in _NOT_IN_THE_THESIS]
    pairs = [_stream(Record(record.path, "MLII")) for record in records]
    truth = np.concatenate([one.truth for one in pairs])
    methods = {
        "skeletons, leave one out": [_judge_left_out(one, pairs) for one in pairs],
        "skeletons, as shipped": [one.sent for one in pairs],
        "beat labels": [one.from_labels for one in pairs],
    }
    rows: list[Row] = [
        {"method": method, "record": one.record.name, **_figures(one.truth, answer)}
        for method, answers in methods.items()
        for one, answer in zip(pairs, answers, strict=True)
    ]
    gross: list[Row] = [
        {"method": method, **_figures(truth, np.concatenate(answers))}
        for method, answers in methods.items()
    ]
    return [Table("records", "Records", rows), Table("gross", "Gross", gross)]


def _stream(record: Record) -> _Pairs:
    monitor = held_out_monitor(record.origins, Settings(stages=(BeatInputs,)), only=["recorder"])
    labels = [event for event in record.stream_through(monitor) if isinstance(event, Label)]
    reference = record.reference
    references, detections = match_beats(reference.beat_times_s, np.array([e.t for e in labels]))
    is_odd = np.ones(len(labels), bool)  # A false beat stays so.
    follows_miss = np.diff(references, prepend=references[0] - 1) > 1
    is_odd[detections] = follows_miss | ~np.isin(
        reference.beat_symbols[references], _NORMAL_SYMBOLS
    )
    is_ectopic = np.array([label.label != "N" for label in labels])
    return _Pairs(
        record,
        truth=is_odd[1:] | is_odd[:-1],
        features=np.array(monitor.stage("recorder").rows)[1:, PAIR_FEATURES].copy(),
        sent=np.array([bool(label.arrhythmic_pair) for label in labels[1:]]),
        from_labels=is_ectopic[1:] | is_ectopic[:-1],
    )


def _judge_left_out(one: _Pairs, everyone: list[_Pairs]) -> Flags:
    others = [other for other in everyone if other.record.person != one.record.person]
    tree = fit_pair_tree(
        np.concatenate([other.features for other in others]),
        np.concatenate([other.truth for other in others]),
    )
    return np.array([forest_score(tree, row) > 0 for row in one.features])


def _figures(truth: Flags, answer: Flags) -> Row:
    found, false = int((truth & answer).sum()), int((~truth & answer).sum())
    missed, quiet = int(truth.sum()) - found, int((~truth).sum()) - false
    return {
        "found": found,
        "missed": missed,
        "false": false,
        "true_normal": quiet,
        "se": percent(found, found + missed),
        "sp": percent(quiet, quiet + false),
        "ppv": percent(found, found + false),
    }
