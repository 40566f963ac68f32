"""Scores the cleaning of RR-only streams against the beat labels of a database."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from heartwire.detectors.events import Features
from heartwire.detectors.hrv.registry import features
from heartwire.detectors.hrv.window import FeatureWindow
from heartwire.detectors.settings import Settings
from heartwire.lab.cohorts import percent, read_intervals, stream_events
from heartwire.lab.corpus import Record, find_records, present_databases
from heartwire.lab.held_out import held_out_monitor
from heartwire.lab.report import Row, Table

_NAMES = ("mean_hr_bpm", "sdnn_ms", "rmssd_ms", "lf_ms2", "hf_ms2", "sample_entropy", "dfa_alpha1")
_LEAST_NORMAL_SHARE = 0.8
_NO_SINUS_RHYTHM = {"AFIB", "AFL"}


def evaluate(data_dir: Path) -> list[Table]:
    """Compare the live features with those of the intervals that the labels call normal."""
    rows: list[Row] = []
    for database in present_databases(data_dir, ("mitdb", "svdb")):
        records = find_records(data_dir, database)
        for window in (FeatureWindow(hop_s=300), FeatureWindow(hop_s=300, intervals="all")):
            errors = [each for record in records for each in window_errors(record, window)]
            rows += [_row(database, window, name, errors) for name in _NAMES]
    return [Table("gross", "Five-minute windows of RR alone, against labelled NN intervals", rows)]


def window_errors(record: Record, window: FeatureWindow) -> list[dict[str, float]]:
    """Return the relative errors in each full window that has an HRV to measure."""
    reference = record.reference
    if any(change.rhythm in _NO_SINUS_RHYTHM for change in reference.rhythm_changes):
        return []
    times_s, firsts = np.unique(reference.beat_times_s, return_index=True)
    is_normal = reference.beat_labels[firsts] == "N"
    normal_ms = np.where(is_normal[1:] & is_normal[:-1], 1000 * np.diff(times_s), np.nan)
    monitor = held_out_monitor(record.origins, Settings(features=(window,)), only=[window.key])
    errors = []
    for event in stream_events(read_intervals(record), monitor):
        if isinstance(event, Features) and event.t >= window.window_s:
            inside = (times_s[:-1] >= event.t - window.window_s) & (times_s[1:] <= event.t)
            if np.nansum(normal_ms[inside]) / 1000 >= _LEAST_NORMAL_SHARE * window.window_s:
                truth = features(normal_ms[inside], _NAMES, times_s=times_s[1:][inside])
                errors.append(
                    {n: abs((event.values[n] or 0) / x - 1) for n, x in truth.items() if x}
                )
    return errors


def _row(
    database: str, window: FeatureWindow, name: str, errors: Sequence[dict[str, float]]
) -> Row:
    own = [each[name] for each in errors if name in each]
    return {
        "database": database,
        "intervals": window.intervals,
        "feature": name,
        "windows": len(own),
        "median_error_pct": round(100 * float(np.median(own)), 1) if own else None,
        "within_10_pct": round(percent([error <= 0.1 for error in own]), 1),
    }
