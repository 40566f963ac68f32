"""Stages that note what the built-in ones show their models, for training and scoring."""

from collections.abc import Callable
from typing import Any

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conduction.strips import Strips
from heartwire.detectors.context import Context
from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.leads import fusion
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Settings
from heartwire.detectors.st.reading import TIME_S, WINDOW_S
from heartwire.detectors.stage import LabelledBeat, Stage
from heartwire.lab.held_out import Source, full_weights


class Recorder(Stage):
    """Keeps rows of numbers from the stage that it needs, and the time of each."""

    name = "recorder"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.source = context.need(self.needs[0])
        self.times_s: list[float] = []
        self.rows: list[Any] = []

    def note(self, time_s: float, row: Any) -> None:
        self.times_s.append(time_s)
        self.rows.append(np.copy(row))


class BeatInputs(Recorder):
    needs = ("labels",)

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        self.note(beat.time_s, self.source.inputs)


class WaveformInputs(Recorder):
    needs = ("waveform",)

    def on_second(self, now_s: float) -> None:
        if self.source.judged:
            self.note(now_s, self.source.clearest.inputs)


class VentricularInputs(Recorder):
    needs = ("ventricular",)

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        self.on_second(beat.time_s)

    def on_second(self, now_s: float) -> None:
        if self.source.vt_odds is not None:
            self.note(self.source.end_s, self.source.inputs)


class StripWidths(Recorder):
    needs = ("labels",)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._strips = Strips(context.all_leads.main.ecg)
        self.starts_s: list[float] = []

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        if beat.label in ("N", "S") and self._strips.add(beat):
            self.starts_s.append(self._strips.start_s)
            self.note(beat.time_s, self._strips.measures)


class StReadings(Recorder):
    needs = ("st",)

    def on_second(self, now_s: float) -> None:
        if self.source.reading[TIME_S] == now_s - WINDOW_S / 2 > 0:
            self.note(now_s, self.source.reading)


class _FreshInputs(Recorder):
    _noted = None

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        self.on_end(beat.time_s)

    def on_end(self, now_s: float) -> None:
        if self.source.inputs is not self._noted:
            self._noted = self.source.inputs
            self.note(now_s, self._noted)


class V1Inputs(_FreshInputs):
    needs = ("conduction",)


class HeartFailureInputs(_FreshInputs):
    needs = ("heart_failure",)


class CardiacStateInputs(_FreshInputs):
    needs = ("cardiac_state",)


def detector_log(monitor: Monitor, samples_mv: Samples, fs: float) -> Floats:
    """Return a row for each look that a new monitor's ``perception`` detector takes at a peak."""
    monitor.push_ecg(samples_mv[:1], t=0.0, fs=fs)  # This makes the detector.
    rows: list[Floats] = []
    monitor.stage("perception").log = rows
    monitor.push_ecg(samples_mv[1:], t=1 / fs, fs=fs)
    return np.concatenate(rows)


def fusion_log(
    monitor: Monitor, first: Samples, second: Samples, fs: float
) -> tuple[Floats, Samples]:
    """Return the time and the features of each beat that a new monitor's two leads dispute."""
    monitor.push_ecg(first[:1], t=0.0, fs=fs, other_leads={"second": second[:1]})
    log: list[tuple[float, Samples]] = []
    monitor.stage("fusion").log = log
    monitor.push_ecg(first[1:], t=1 / fs, fs=fs, other_leads={"second": second[1:]})
    rows = np.array([row for _, row in log], np.float32).reshape(-1, len(fusion.FEATURE_NAMES))
    return np.array([position for position, _ in log]) / RATE_HZ, rows


def pulse_log(monitor: Monitor, samples: Samples, fs: float) -> Floats:
    """Return a row for each peak that a new monitor's pulse detector looks at."""
    monitor.push_ppg(samples[:1], t=0.0, fs=fs)
    rows: list[Floats] = []
    monitor.stage("upstrokes").log = rows
    monitor.push_ppg(samples[1:], t=1 / fs, fs=fs)
    return np.concatenate(rows)


def run_recorder(
    recorder: type[Stage],
    drive: Callable[[Monitor], object],
    weights: Source = full_weights,
) -> Any:
    """Have ``drive`` feed a monitor that runs only ``recorder`` and its needs. Return the stage."""
    monitor = Monitor(
        "training", Settings(stages=(recorder,)), only=[recorder.name], weights=weights
    )
    drive(monitor)
    if monitor.summary().counts.get("stage_faults"):
        raise RuntimeError(f"{recorder.__name__} failed, so its rows are incomplete")
    return monitor.stage(recorder.name)
