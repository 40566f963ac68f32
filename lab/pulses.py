"""Pulses beside the beats of the same record's ECG, which are model-labelled: we find them."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heartwire.detectors.events import Beat
from heartwire.detectors.kernel import Floats, Samples
from heartwire.lab.alarms import find_alarms
from heartwire.lab.corpus import Record
from heartwire.lab.held_out import held_out_monitor
from heartwire.lab.scoring.matching import Tally, match_beats
from heartwire.replay.sources import open_signals

SPAN_S = 240.0  # The last minute holds whatever made the alarm ring.
_LAGS_S = np.arange(0.0, 1.5, 0.02)


class PulseRecord(NamedTuple):
    record: Record
    samples: Samples
    fs: float
    beat_times_s: Floats


def pulse_records(data_dir: Path) -> Iterator[PulseRecord]:
    """Yield the start of each record of ``challenge-2015`` that has a pulse."""
    for alarm in find_alarms(data_dir):
        signals = open_signals(alarm.record.path)
        if signals.ppg is not None:
            length = round(SPAN_S * signals.fs)
            first, *others = (each.read_all()[:length] for each in signals.leads.values())
            monitor = held_out_monitor(alarm.record.origins, only=())
            other_leads = {str(number): each for number, each in enumerate(others)}
            events = monitor.push_ecg(first, t=0.0, fs=signals.fs, other_leads=other_leads)
            beats_s = np.array([e.t for e in events + monitor.flush() if isinstance(e, Beat)])
            samples = signals.ppg.read_all()[: round(SPAN_S * signals.ppg.fs)]
            yield PulseRecord(alarm.record, samples, signals.ppg.fs, beats_s)


def match_pulses(beats_s: Floats, pulses_s: Floats) -> tuple[Tally, float]:
    """Compare them after the one lag that suits best. Return the median lag too."""
    found = np.array([len(match_beats(beats_s + lag_s, pulses_s)[0]) for lag_s in _LAGS_S])
    lag_s = _LAGS_S[found.argmax()]
    beats, pulses = match_beats(beats_s + lag_s, pulses_s)
    if len(beats):
        lag_s = np.median(pulses_s[pulses] - beats_s[beats])
    return Tally(len(beats), len(beats_s) - len(beats), len(pulses_s) - len(beats)), float(lag_s)
