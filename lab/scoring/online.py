"""Scores learning from corrections: every label is scored as first sent, before any feedback."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from river import forest, linear_model, naive_bayes, optim

from heartwire.detectors.beats.learner import nearest_neighbours
from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Event, Finding, Label
from heartwire.detectors.kinds import STAGE_FAULT
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Plugin, Settings
from heartwire.lab.corpus import Record
from heartwire.lab.report import Table
from heartwire.lab.scoring.beats import scored_sets, tabulate
from heartwire.lab.scoring.matching import MATCH_WINDOW_S

_log = logging.getLogger(__name__)

_CHUNK_S = 0.25
# The first ships.
FAMILIES: dict[str, Plugin] = {
    "neighbours": nearest_neighbours,
    "softmax": lambda: linear_model.SoftmaxRegression(optim.AdaGrad(0.1)),
    "bayes": naive_bayes.GaussianNB,
    "forest": lambda: forest.AMFClassifier(5, seed=0),
}


def evaluate(data_dir: Path, corrections: int, learners: Sequence[str] = ()) -> list[Table]:
    """Score with a reviewer who corrects the first ``corrections`` wrong labels of each record.

    The first table compares ``learners``, by default the `FAMILIES`. The rest are of the first.
    """
    chosen = {name: Settings(learner=FAMILIES.get(name, name)) for name in learners or FAMILIES}
    sets, run = scored_sets(data_dir), partial(stream_with_reviewer, corrections=corrections)
    untaught: Any = tabulate(sets, Record.stream_through)[0].rows
    compared, details = [], []
    for name, settings in chosen.items():
        _log.info("Scoring %s", name)
        records, confusion, gross = tabulate(sets, run, settings)
        rows = {
            row["record"]: {**row, "accuracy_change": round(row["accuracy"] - old["accuracy"], 3)}
            for row, old in zip(records.rows, untaught, strict=True)
        }
        for row in (row for row in gross.rows if row["set"] in sets):
            members = sets[str(row["set"])]
            change, worst = min((rows[each.name]["accuracy_change"], each.name) for each in members)
            compared.append({"learner": name, **row, "worst_record": worst, "its_change": change})
        details.append([records._replace(rows=list(rows.values())), confusion, gross])
    return [Table("learners", "Learners", compared), *details[0]]


def stream_with_reviewer(record: Record, monitor: Monitor, corrections: int) -> list[Event]:
    """Push the record in short chunks, and answer each wrong label with the reference's."""
    samples_mv, fs, reference = record.samples_mv, record.recording.fs, record.reference
    events: list[Event] = []
    sent = 0
    while sent < len(samples_mv):
        size = round(_CHUNK_S * fs) if corrections else len(samples_mv)
        fresh = monitor.push_ecg(samples_mv[sent : sent + size], t=sent / fs, fs=fs)
        events += fresh
        sent += size
        for label in fresh:
            if isinstance(label, Label) and corrections:
                nearest = np.argmin(abs(reference.beat_times_s - label.t))
                is_matched = abs(reference.beat_times_s[nearest] - label.t) <= MATCH_WINDOW_S
                if is_matched and reference.beat_labels[nearest] != label.label:
                    monitor.feedback(str(reference.beat_labels[nearest]), t=label.t)
                    corrections -= 1
    for event in events:  # Or the population model's score would pass for the learner's.
        if isinstance(event, Finding) and event.kind == STAGE_FAULT.name:
            raise InputError(f"{record.name}: {event.reason}")
    return events + monitor.flush()
