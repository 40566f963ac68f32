"""A real monitor's stream, exported as a history would hand it over, and analysed again."""

import io
import zipfile
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from heartwire.detectors.catalogue import catalogue
from heartwire.detectors.intake.delivery import Delivery
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Settings
from heartwire.replay.analysis import Analysis
from heartwire.replay.sources import SourceOptions, open_all
from heartwire.stream.history.sample_blocks import Piece
from heartwire.stream.messages import apply, ecg_message
from heartwire.stream.report.export import write_export
from heartwire.stream.report.wfdb_signals import Placed
from tests.detectors.support import beat_times
from tests.stream.support import ended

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
    """Return the events, and each signal's samples where the monitor has put them."""
    monitor, events, placed = Monitor("a"), [], defaultdict(list)
    for ref, message in enumerate(ended(messages)):
        events += apply(message, monitor, delivery := Delivery(ref))
        for each in delivery.placements:
            whole = Piece.of(messages[each.ref])
            samples = whole.samples[:, each.first : each.first + each.count]
            placed[each.signal].append(Piece(each.t, each.end_t, whole.layout, samples))
    return events, placed


def as_placed(pieces):
    return (Placed(each.to_message("a", packed=True), each.end_t) for each in pieces)


def export(folder, messages, *, stream="a", since=-np.inf):
    events, placed = monitored(messages)
    events = [event for event in events if event.t >= since]

    def samples(kind):
        return as_placed(x for each in placed[kind] for x in each.within(since, np.inf))

    pipe = Pipe()
    name = write_export(pipe, stream, (since, np.inf), samples, iter(events), CATALOGUE)
    zipfile.ZipFile(io.BytesIO(pipe.content)).extractall(folder)
    return Export(folder / name, events)
