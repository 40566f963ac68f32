"""Scores learning from corrections: every label is scored as first sent, before any feedback."""

from functools import partial
from pathlib import Path

import numpy as np

from heartwire.detectors.events import Event, Label
from heartwire.detectors.monitor import Monitor
from heartwire.lab.corpus import Record
from heartwire.lab.report import Table
from heartwire.lab.scoring.beats import scored_sets, tabulate
from heartwire.lab.scoring.matching import MATCH_WINDOW_S

_CHUNK_S = 0.25


def evaluate(data_dir: Path, corrections: int) -> list[Table]:
    """Score with a reviewer who corrects the first ``corrections`` wrong labels of each record."""
    return tabulate(scored_sets(data_dir), partial(stream_with_reviewer, corrections=corrections))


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
    return events + monitor.flush()
