"""Each target takes any bytes. It may refuse them with the reader's own error, and no other."""

import contextlib
import itertools
import math
import struct
import tempfile
import warnings
import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import cramjam
import edfio
import msgspec
import numpy as np

from heartwire.detectors.errors import InputError, SnapshotError
from heartwire.detectors.intake.delivery import Delivery
from heartwire.detectors.monitor import Monitor
from heartwire.replay.sources import SampledRecording, SourceError, open_signals, open_source
from heartwire.stream import checkpoint
from heartwire.stream.admission import check_message
from heartwire.stream.envelope import Reader, read_header
from heartwire.stream.messages import (
    EndMessage,
    FeedbackMessage,
    Message,
    RrMessage,
    SignalMessage,
    apply,
    encode,
    encode_json,
)
from heartwire.stream.requests import ClustersRequest, Request, SimilarBeatsRequest
from heartwire.stream.sensor_lag import SensorLag
from heartwire.stream.worker.tracked import TrackedStream
from tests import binary_files, export_files, wfdb_files
from tests.fuzz.mutators import change_a_number, change_a_value
from tests.stream.make_fixtures import FOLDER as RELEASED
from tests.stream.support import T0, ecg_messages, every_signal, racing, rr_message

NEXT_FILE = b"\n--next file--\n"
_MOST_PIECES = 20

_reader = Reader(Message | Request)


class Target(NamedTuple):
    read: Callable[[bytes], None]
    seeds: Callable[[], list[bytes]]
    mutate: Callable


@cache
def _running(kind):
    """Return the snapshot of a stream under way, and the message that comes next."""
    *sent, following = (
        ecg_messages("a", 9) if kind == "ecg" else [racing("a"), racing("a", T0 + 30)]
    )
    monitor = Monitor("a")
    for message in sent:
        apply(message, monitor)
    return monitor.snapshot(), following


def read_message(data):
    """What is admitted must not break a new monitor or a running one, nor what follows it."""
    read_header(data)
    try:
        check_message(message := _reader.read(data))
    except InputError:
        return
    snapshot, following = _running("rr" if isinstance(message, RrMessage) else "ecg")
    for monitor in Monitor("a"), Monitor.restore(snapshot):
        lag = SensorLag()
        for each in message, following, message, EndMessage(stream="a"):
            with contextlib.suppress(InputError):
                if isinstance(each, SimilarBeatsRequest):
                    monitor.similar_beats(each.t, count=each.count, metric=each.metric)
                elif isinstance(each, Message):
                    msgspec.json.encode(apply(each, monitor))
                if isinstance(each, SignalMessage):
                    lag.follow(each, monitor.end_t, T0, T0)
        monitor.snapshot()


def _messages():
    ecg = _running("ecg")[1]
    as_counts = np.rint(1000 * ecg.to_array()[:50]).astype("<i2").tobytes()
    messages = [
        ecg,
        msgspec.structs.replace(ecg, samples=as_counts, dtype="int16", unit="uV", lead="II"),
        *every_signal("a", 9)[-3:],
        rr_message("a", t=T0 + 30),
        EndMessage(stream="a"),
        FeedbackMessage(stream="a", label="V", t=T0 + 5),
        FeedbackMessage(stream="a", label="S", cluster=0),
        ClustersRequest(stream="a"),
        SimilarBeatsRequest(stream="a", t=T0 + 5),
    ]
    return [encoder(each) for each in messages for encoder in (encode, encode_json)]


def read_checkpoint(body):
    """The bytes are tried bare, and under a good checksum. What is taken must be usable."""
    head = struct.pack("<3sBI", b"HWC", checkpoint.FORMAT_VERSION, zlib.crc32(body))
    for data in body, head + body:
        try:
            saved = checkpoint.unpack(data, "a")
        except SnapshotError:
            continue
        stream = TrackedStream.from_checkpoint(saved, 0.0)
        stream.raise_no_data(10)
        stream.lag.follow(rr_message("a", t=T0 + 30), T0 + 31.6, T0 + 40, T0 + 40)
        stream.end("the stream ended", 0.0)
        checkpoint.unpack(stream.to_checkpoint(None, 0.0).pack(), "a")


def _checkpoints():
    stream = TrackedStream("a", 0.0)
    stream.monitor = Monitor("a")
    stream.follow_alerts(apply(racing("a"), stream.monitor, delivery := Delivery()))
    stream.hear(racing("a"), delivery, 0.0)
    stream.raise_no_data(10)
    for t in np.arange(T0, T0 + 30, 5).tolist():
        stream.lag.follow(rr_message("a", t=t), t + 5, t + 5, t + 5)
    saved = stream.to_checkpoint(b"snapshot", 0.0)
    return [msgspec.msgpack.encode(msgspec.structs.replace(saved, heard_t=T0, sessions={"s": 1}))]


def read_snapshot(data):
    """The bytes are tried bare, and as a version and a body under a good checksum.

    A monitor restored from a forgery is not run: its kernels check no index.
    """
    frame = bytes(cramjam.zstd.compress(data[1:], level=1))
    framed = b"HWS" + data[:1] + struct.pack("<II", len(data[1:]), zlib.crc32(frame)) + frame
    for each in data, framed:
        with contextlib.suppress(SnapshotError):
            Monitor.restore(each)


def _snapshots():
    released = [path.read_bytes() for path in sorted(RELEASED.glob("*.snapshot"))]
    snapshots = [Monitor("a").snapshot(), _running("ecg")[0], _running("rr")[0], *released]
    return [each[3:4] + bytes(cramjam.zstd.decompress(each[12:])) for each in snapshots]


def _change_a_snapshot(data, rng):
    return (body := change_a_value(data[1:], rng)) and data[:1] + body


def read_files(names, data):
    """What opens must give finite numbers, and numpy must have nothing to warn the user of."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        for name, content in zip(names, data.split(NEXT_FILE), strict=False):
            Path(folder, name).write_bytes(content)
        for options in {"rr": False}, {"rr": True}, {"rr": False, "fs": 250, "unit": "mV"}:
            with contextlib.suppress(SourceError):
                _read_through(open_source(Path(folder, names[0]), **options))
        with contextlib.suppress(SourceError):
            signals = open_signals(Path(folder, names[0]))
            assert math.isfinite(signals.g_per_unit)
            for channel in filter(None, [*signals.leads.values(), signals.ppg, *signals.acc]):
                _read_through(channel)


def _read_through(recording):
    assert 0 <= recording.duration_s < math.inf
    assert recording.fs is None or 0 < recording.fs < math.inf
    for piece in itertools.islice(recording.pieces(), _MOST_PIECES):
        if isinstance(recording, SampledRecording):
            assert piece.dtype == np.float32 and not np.isinf(piece).any()
        else:
            assert math.isfinite(piece.start_s) and np.isfinite(piece.rr_ms).all()


def _texts():
    files = export_files
    tables = (files.polar_ecg, files.polar_rr, files.ecglogger, files.apple_watch, files.bitalino)
    tables += (files.movesense_2019, files.movesense_2025, files.shimmer, files.table)
    tables += (files.elite_hrv, files.kubios)
    texts = ["".join(write().splitlines(keepends=True)[:40]) for write in tables]
    texts += [files.movesense_json(log=log, lost=range(4, 999)) for log in (False, True)]
    return [*(text.encode() for text in texts), texts[-3].encode("utf-16")]


def _edfs():
    signals = [
        edfio.EdfSignal(np.sin(np.arange(300)), 100, label="ECG II", physical_dimension="mV"),
        edfio.EdfSignal(np.arange(800.0, 803), 1, label="RR", physical_dimension="ms"),
    ]
    plain, plus = (edfio.Edf(signals, annotations=each).to_bytes() for each in (None, []))
    return [plain, plus, plus.replace(b"EDF+C", b"EDF+D")]


def _binaries():
    files, rr_ms = binary_files, export_files.rr_ms()[:30]
    text = export_files.lines([], rr_ms)
    arrays = files.npy(rr_ms), files.npz(rr=rr_ms), files.mat(rr=rr_ms)
    return [*arrays, files.fit(rr_ms), files.gzipped(text), files.zipped({"rr.txt": text})]


def _records():
    """Each is a header, a signal, annotations and the header of a segment."""
    leads = {"I": np.sin(np.arange(40)), "II": np.cos(np.arange(40))}
    marks = [(0.1, "+", "(N"), (0.2, "N"), (1, "V"), (2, "~"), (3, "["), (4, "]"), (9, "N")]
    records = []
    for fmt in "16", "212", "80", "24", "516":
        with tempfile.TemporaryDirectory() as folder:
            path = wfdb_files.write_record(Path(folder, "a"), leads, fmt=fmt, gain=100)
            wfdb_files.write_annotations(path, marks)
            records.append([Path(folder, name).read_bytes() for name in _RECORD_FILES[:3]])
    header, signal, marks = records[0]
    rest = signal, b"\0\x58\x18\xfc## time resolution: 1000" + marks
    records.append([header, *rest])
    records.append([b"a/3 2 250 90\nb 40\n~ 10\nb 40\n", *rest, b"b" + header[1:]])
    return [NEXT_FILE.join(each) for each in records]


_RECORD_FILES = ("a.hea", "a.dat", "a.atr", "b.hea")

TARGETS = {
    "message": Target(read_message, _messages, change_a_value),
    "checkpoint": Target(read_checkpoint, _checkpoints, change_a_value),
    "snapshot": Target(read_snapshot, _snapshots, _change_a_snapshot),
    "text": Target(partial(read_files, ["export.csv"]), _texts, change_a_number),
    "edf": Target(partial(read_files, ["export.edf"]), _edfs, change_a_number),
    "binary": Target(partial(read_files, ["export"]), _binaries, change_a_number),
    "wfdb": Target(partial(read_files, _RECORD_FILES), _records, change_a_number),
}
