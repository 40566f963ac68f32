"""A real monitor's stream, exported as a history would hand it over, and analysed again."""

import io
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from heartwire.detectors.catalogue import catalogue
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Settings
from heartwire.replay.analysis import Analysis
from heartwire.replay.sources import SourceOptions, open_all
from heartwire.stream.messages import apply, ecg_message
from heartwire.stream.report.export import write_export
from tests.detectors.support import beat_times

T0 = 1_736_938_770.25  # 15 January 2025, 10:59:30.25 UTC.
CATALOGUE = catalogue(Settings())


class Pipe(io.RawIOBase):
    def __init__(self):
        self.content = bytearray()

    def writable(self):
        return True

    def write(self, data):
        self.content += data
        return len(data)


class Export(NamedTuple):
    path: Path
    events: list

    def record(self, **options):
        return wfdb.rdrecord(str(self.path), **options)

    def annotated_s(self):
        marks = wfdb.rdann(str(self.path), "hw")
        return marks.sample[np.isin(marks.symbol, list("NSVFQ"))] / marks.fs

    def analysed(self, **options):
        (source,) = open_all(str(self.path), SourceOptions(**options))
        return list(Analysis(source).events())

    def analysed_s(self, **options):
        return np.array(beat_times(self.analysed(**options)))

    def text(self, extension):
        return self.path.with_suffix(extension).read_text("utf-8")


def ecg_messages(samples_uv, fs=250, *, t=T0, length=50, others=None, **options):
    return [
        ecg_message(
            "a",
            samples_uv[at : at + length],
            t=t + at / fs,
            fs=fs,
            unit="uV",
            other_leads={name: x[at : at + length] for name, x in (others or {}).items()},
            **options,
        )
        for at in range(0, len(samples_uv), length)
    ]


def monitored(messages):
    monitor = Monitor("a")
    return [event for each in messages for event in apply(each, monitor)] + monitor.flush()


def export(folder, messages, events=None, *, stream="a", since=-np.inf):
    events = monitored(messages) if events is None else events
    events = [event for event in events if event.t >= since]

    def samples(kind):
        return (x for x in messages if x.__struct_config__.tag == kind and x.t >= since)

    pipe = Pipe()
    name = write_export(pipe, stream, (since, np.inf), samples, iter(events), CATALOGUE)
    zipfile.ZipFile(io.BytesIO(pipe.content)).extractall(folder)
    return Export(folder / name, events)
