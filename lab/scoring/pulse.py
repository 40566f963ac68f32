"""Scores the pulse alone: its beats and AF at the bedside, and its rate on a runner's wrist."""

import csv
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heartwire.detectors.events import Alert, Beat, Features
from heartwire.detectors.kernel import Floats
from heartwire.lab.alarms import find_alarms
from heartwire.lab.corpus import Record, find_records, present_databases
from heartwire.lab.held_out import held_out_monitor
from heartwire.lab.pulses import SPAN_S, PulseRecord, match_pulses, pulse_records
from heartwire.lab.report import Row, Table
from heartwire.replay.sources import open_signals

_AXES = "ACC_X,ACC_Y,ACC_Z"
_WRIST_SIGNALS = (f"PPG1,{_AXES}", f"PPG2,{_AXES}", "PPG1")


class AfTime(NamedTuple):
    """How long ``af`` was up, and how long its episodes were by their own onsets and ends."""

    recorded_s: float
    up_s: float
    dated_s: float

    def as_row(self) -> Row:
        shares = {"up_pct": self.up_s, "dated_pct": self.dated_s}
        return {name: round(100 * time_s / self.recorded_s, 1) for name, time_s in shares.items()}


def evaluate(data_dir: Path) -> list[Table]:
    """Score whichever of ``challenge-2015``, ``perform-af`` and ``troika`` are there."""
    present = present_databases(data_dir, ("challenge-2015", "perform-af", "troika"))
    return [
        *([_pulse_table(data_dir), _alert_table(data_dir)] if "challenge-2015" in present else ()),
        *(af_tables(data_dir) if "perform-af" in present else ()),
        *(_wrist_tables(data_dir) if "troika" in present else ()),
    ]


def pulse_f1(record: PulseRecord, pulses_s: Floats) -> float:
    tally = match_pulses(record.beat_times_s, pulses_s)[0]
    return 200 * tally.found / max(2 * tally.found + tally.missed + tally.false, 1)


def find_pulses(record: PulseRecord) -> Floats:
    monitor = held_out_monitor(record.record.origins, only=())
    events = monitor.push_ppg(record.samples, t=0.0, fs=record.fs) + monitor.flush()
    return np.array([event.t for event in events if isinstance(event, Beat)])


def wrist_errors_bpm(record: Record, signals: str) -> tuple[Floats, int]:
    """Return the error at the end of each window, and how many had no rate.

    A window without one is scored by the last rate that was given, or else by 0.
    """
    events = record.stream_all_through(held_out_monitor(record.origins), signals)
    rates = {
        round(e.t): e.values["hr_bpm"]
        for e in events
        if isinstance(e, Features) and "hr_bpm" in e.values
    }
    errors_bpm, unknown, last_bpm = [], 0, 0.0
    with record.path.with_suffix(".csv").open(newline="") as file:
        for row in csv.DictReader(file):
            bpm = rates.get(round(float(row["end_s"])))
            unknown, last_bpm = unknown + (bpm is None), bpm or last_bpm
            errors_bpm.append(abs(last_bpm - float(row["bpm"])))
    return np.array(errors_bpm), unknown


def af_time(record: Record) -> AfTime:
    """Stream the pulse alone, and time its ``af`` alerts."""
    monitor = held_out_monitor(record.origins)
    events = record.stream_all_through(monitor, "PLETH")
    # Each is raised once and cleared once, so the ends less the starts are their lengths.
    signs = {"raised": -1, "updated": 0, "cleared": 1}
    steps = [(signs[e.state], e) for e in events if isinstance(e, Alert) and e.kind == "af"]
    return AfTime(
        recorded_s=monitor.summary().duration_s,
        up_s=sum(sign * alert.at for sign, alert in steps),
        dated_s=sum(sign * alert.t for sign, alert in steps),
    )


def af_tables(data_dir: Path) -> list[Table]:
    """A record's name says whether all of it is AF, or none."""
    times = {x.path.name: af_time(x) for x in find_records(data_dir, "perform-af", extension="hea")}
    gross: list[Row] = []
    for rhythm, prefix in (("AF", "af"), ("other", "non_af")):
        if own := [each for name, each in times.items() if name.startswith(prefix)]:
            total = AfTime(*map(sum, zip(*own, strict=True)))
            gross.append({"rhythm": rhythm, "people": len(own), **total.as_row()})
    rows: list[Row] = [{"record": name, **each.as_row()} for name, each in times.items()]
    return [
        Table("af_records", "The share of the time with af from the pulse", rows),
        Table("af", "The same, over all people", gross),
    ]


def _pulse_table(data_dir: Path) -> Table:
    methods: dict[str, Callable[[PulseRecord], Floats]] = {"heartwire": find_pulses}
    if find_spec("neurokit2"):
        methods["neurokit2"] = _neurokit2
    scores = [[pulse_f1(x, find(x)) for find in methods.values()] for x in pulse_records(data_dir)]
    rows: list[Row] = [
        {
            "method": name,
            "records": len(f1),
            "mean_f1": round(float(f1.mean()), 2),
            "median_f1": round(float(np.median(f1)), 2),
        }
        for name, f1 in zip(methods, np.array(scores).T, strict=True)
    ]
    return Table("pulses", "Pulses against the beats that we find in the ECG", rows)


def _alert_table(data_dir: Path) -> Table:
    """Count the records in which each kind is raised, and by which signal."""
    records = [each.record for each in find_alarms(data_dir) if open_signals(each.record.path).ppg]
    raised = []
    for record in records:
        runs = (
            record.stream_all_through(held_out_monitor(record.origins), signals, until_s=SPAN_S)
            for signals in ("PLETH", "0,1")
        )
        raised.append([{e.kind for e in events if isinstance(e, Alert)} for events in runs])
    rows: list[Row] = [
        {
            "alert": kind,
            "by_ecg": sum(kind in by_ecg for _, by_ecg in raised),
            "by_both": sum(kind in by_pulse & by_ecg for by_pulse, by_ecg in raised),
            "by_pulse_only": sum(kind in by_pulse - by_ecg for by_pulse, by_ecg in raised),
        }
        for kind in ("af", "tachycardia", "bradycardia")
    ]
    return Table("alerts", f"Of {len(records)} records, those with an alert", rows)


def _neurokit2(record: PulseRecord) -> Floats:
    from neurokit2 import ppg_clean, ppg_findpeaks

    with warnings.catch_warnings(action="ignore"):
        try:
            peaks = ppg_findpeaks(ppg_clean(record.samples.astype(float), record.fs), record.fs)
        except (IndexError, ValueError):  # It fails on a trace with no wave.
            return np.empty(0)
    return np.asarray(peaks["PPG_Peaks"] / record.fs)


def _wrist_tables(data_dir: Path) -> list[Table]:
    records = find_records(data_dir, "troika", extension="csv")
    rows: list[dict[str, str | float]] = [{"record": record.name} for record in records]
    gross: list[Row] = []
    for signals in _WRIST_SIGNALS:
        errors_bpm, unknown = zip(*(wrist_errors_bpm(x, signals) for x in records), strict=True)
        name = signals.replace(f",{_AXES}", " and acceleration")
        for row, errors in zip(rows, errors_bpm, strict=True):
            row[name] = round(float(errors.mean()), 2)
        every = np.concatenate(errors_bpm)
        mean_bpm = round(float(every.mean()), 2)
        gross.append(
            {"signals": name, "windows": len(every), "no_rate": sum(unknown), "error_bpm": mean_bpm}
        )
    return [
        Table("wrist_records", "Mean error of hr_bpm while running", [*rows]),
        Table("wrist", "The same, over all windows", gross),
    ]
