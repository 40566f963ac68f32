"""Scores the ``conduction`` finding, and the wavelet baseline, on people that they never saw."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from heartwire.detectors.conduction import CONDUCTION_CLASSES, UNCERTAIN
from heartwire.detectors.events import Event, Finding
from heartwire.detectors.kernel import Integers
from heartwire.lab.corpus import Record
from heartwire.lab.diagnoses import diagnosed_records
from heartwire.lab.held_out import held_out_monitor
from heartwire.lab.report import Row, Table
from heartwire.lab.scoring.conduction_reference import (
    MIXED,
    ReferenceStrips,
    conduction_folds,
    conduction_records,
    reference_strips,
)
from heartwire.lab.scoring.matching import percent
from heartwire.lab.scoring.wavelet_baseline import WaveletNetwork, strip_statistics

ANSWERS = (*CONDUCTION_CLASSES, UNCERTAIN)
# A beat is labelled once the next has been found, so a strip cannot be judged at its last beat.
_ALLOWANCE_S = 2.0


def conduction_findings(events: Iterable[Event]) -> list[Finding]:
    return [event for event in events if isinstance(event, Finding) and event.kind == "conduction"]


def standing_answers(findings: Sequence[Finding], strips: ReferenceStrips) -> Integers:
    """Return what a subscriber believed just after each strip. No finding yet is ``uncertain``."""
    answers = np.array(
        [ANSWERS.index(label) for label in (UNCERTAIN, *(f.label for f in findings))]
    )
    asked_s = strips.times_s[:, -1] + _ALLOWANCE_S
    return answers[np.searchsorted([finding.at for finding in findings], asked_s, "right")]


def confusion(classes: Integers, answers: Integers) -> Integers:
    """Count the strips by true class and answer. Those of mixed class have no right answer."""
    matrix = np.zeros((len(CONDUCTION_CLASSES), len(ANSWERS)), np.int64)
    np.add.at(matrix, (classes[classes != MIXED], answers[classes != MIXED]), 1)
    return matrix


def evaluate(data_dir: Path) -> list[Table]:
    """Score every strip of mitdb whose seven beats agree."""
    records = conduction_records(data_dir)
    strips = [reference_strips(record) for record in records]
    baseline_answers = _baseline_answers(records, strips)
    rows: list[Row] = []
    gross, baseline_gross = np.zeros((2, len(CONDUCTION_CLASSES), len(ANSWERS)), np.int64)
    for record, its_strips, answers in zip(records, strips, baseline_answers, strict=True):
        findings = conduction_findings(
            record.stream_through(held_out_monitor(record.origins, only=["conduction"]))
        )
        matrix = confusion(its_strips.classes, standing_answers(findings, its_strips))
        baseline = confusion(its_strips.classes, answers)
        gross += matrix
        baseline_gross += baseline
        rows += [
            {
                "record": record.name,
                **_class_row(matrix, index),
                "baseline_recall": _recall(baseline, index),
                "findings": len(findings),
            }
            for index in np.flatnonzero(matrix.sum(axis=1)).tolist()
        ]
    mixed = sum(int((each.classes == MIXED).sum()) for each in strips)
    summary = [_summary_row("shipped", gross), _summary_row("wavelet baseline", baseline_gross)]
    return [
        Table("records", "Seven-beat strips by record and true class", rows),
        Table("confusion", "The shipped finding", _confusion_rows(gross)),
        Table("baseline_confusion", "The wavelet baseline", _confusion_rows(baseline_gross)),
        Table("gross", f"Recall on unseen people ({mixed} mixed strips are unscored)", summary),
    ]


def evaluate_leads(data_dir: Path) -> list[Table]:
    """Score the last finding on each record of cpsc2018: in all its leads, and in fewer."""
    records = diagnosed_records(data_dir, "cpsc2018")
    classes, tables, summary = np.array([index for _, index in records]), [], []
    for signals in ("all", "II,V1", "I,II", "II"):
        answers = []
        for record, _ in records:
            monitor = held_out_monitor(record.origins, only=["conduction"])
            findings = conduction_findings(record.stream_all_through(monitor, signals))
            answers.append(ANSWERS.index(findings[-1].label if findings else UNCERTAIN))
        matrix = confusion(classes, np.array(answers))
        tables.append(Table(f"confusion_{signals}", f"Leads: {signals}", _confusion_rows(matrix)))
        summary.append(_summary_row(signals, matrix))
    return [*tables, Table("gross", "Recall on cpsc2018, by the leads given", summary)]


def _baseline_answers(records: list[Record], strips: list[ReferenceStrips]) -> list[Integers]:
    """Cross-validate the baseline over the same folds of people as the shipped model."""
    statistics = []
    for record, its_strips in zip(records, strips, strict=True):
        samples_mv, fs = record.recording.read_all(), record.recording.fs
        statistics += [strip_statistics(samples_mv, fs, each) for each in its_strips.times_s]
    inputs = np.array(statistics)
    counts = [len(each.classes) for each in strips]
    people = np.repeat([record.person for record in records], counts)
    classes = np.concatenate([each.classes for each in strips])
    answers = np.full(len(classes), ANSWERS.index(UNCERTAIN))
    for fold in conduction_folds(records):
        tested = np.isin(people, list(fold))
        used = ~tested & (classes != MIXED)
        if used.any():
            network = WaveletNetwork.fit(inputs[used], classes[used])
            answers[tested] = network.classify(inputs[tested])
    return np.split(answers, np.cumsum(counts)[:-1])


def _recall(matrix: Integers, index: int) -> float | None:
    return percent(matrix[index, index], matrix[index].sum())


def _class_row(matrix: Integers, index: int) -> Row:
    counts = dict(zip(ANSWERS, matrix[index].tolist(), strict=True))
    return {"true": CONDUCTION_CLASSES[index], **counts, "recall": _recall(matrix, index)}


def _confusion_rows(matrix: Integers) -> list[Row]:
    return [
        {**_class_row(matrix, index), "ppv": percent(matrix[index, index], matrix[:, index].sum())}
        for index in range(len(CONDUCTION_CLASSES))
    ]


def _summary_row(model: str, matrix: Integers) -> Row:
    recalls = {name: _recall(matrix, index) for index, name in enumerate(CONDUCTION_CLASSES)}
    known = [recall for recall in recalls.values() if recall is not None]
    return {"model": model, **recalls, "mean_recall": percent(sum(known), 100 * len(known))}
