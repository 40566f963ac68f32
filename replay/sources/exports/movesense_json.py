"""Movesense's JSON files: a list of packets, each with the uptime of its first sample."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from heartwire.replay.sources.exports.cadence import find_cadence, unix_unit_s
from heartwire.replay.sources.exports.ecg import ExportedEcg
from heartwire.replay.sources.exports.rows import Floats, Rows
from heartwire.replay.sources.exports.text import TextFile
from heartwire.replay.sources.leads import check_single_lead, mv_per_unit, not_used
from heartwire.replay.sources.recording import (
    NoRecordingError,
    SourceError,
    SourceOptions,
    without_absurdities,
)

MV_PER_COUNT = 0.38147e-3

_CLOCK = "TimeDetailed"  # It ties the uptime in ms to UTC in µs.
_MOST_KINDS = 100
_PACKETS_PER_BLOCK = 1024
# The parser's memory grows with the square of the depth, which is checked between reads.
_MOST_NESTING = 500
_READ_CHARACTERS = 2048
_PACKET_LIST = re.compile(r'"(data|samples)"\s*:\s*\[\s*\{', re.IGNORECASE)


def recognises(text: TextFile) -> bool:
    return next(line.strip() for line in text.head if line.strip()).startswith(("{", "[{"))


def open_recording(text: TextFile, options: SourceOptions) -> ExportedEcg:
    found = _PACKET_LIST.search("".join(text.head))
    others: dict[str, Any] = {}
    read_rows = partial(_read_rows, text, f"{found[1]}.item" if found else "item", others)
    first = next(read_rows(), None)
    if first is None:
        raise NoRecordingError(f"{text.path} is JSON, but holds no Movesense ECG packets")
    check_single_lead(str(text.path), "ECG", options.lead)
    if options.rr:
        raise SourceError(f"{text.path} holds ECG and no RR intervals; leave out --rr")
    cadence = find_cadence(first.stamps, 1e-3)
    if cadence is None and options.fs is None:
        raise SourceError(f"{text.path}: its timestamps give no sampling rate; add --fs HZ")
    # The sensor sends either whole counts or millivolts, under names that vary with the app.
    scale = 1.0 if (np.nan_to_num(first.values) % 1).any() else MV_PER_COUNT
    if options.unit:
        scale = mv_per_unit(str(text.path), options.unit)
    recording = ExportedEcg(text.path, read_rows, mv_per_unit=scale, cadence=cadence, fs=options.fs)
    recording.compare_rate(cadence and 1 / cadence.period_s, "its timestamps show")
    recording.reading += not_used([name for name in others if name != _CLOCK])
    with contextlib.suppress(KeyError, TypeError, ValueError):
        late_s = (first.first_stamp - others[_CLOCK]["relativeTime"]) / 1e3
        if unix_unit_s(start_t := others[_CLOCK]["utcTime"] / 1e6 + late_s) == 1:
            recording.start_t = start_t
    return recording


def _read_rows(text: TextFile, prefix: str, others: dict[str, Any]) -> Iterator[Rows]:
    packets = _ecg_packets(text, prefix, others)
    while block := list(itertools.islice(packets, _PACKETS_PER_BLOCK)):
        stamps, samples = zip(*block, strict=True)
        repeated = np.repeat(stamps, [len(each) for each in samples])
        yield Rows(without_absurdities(np.concatenate(samples)), without_absurdities(repeated))


def _ecg_packets(
    text: TextFile, prefix: str, others: dict[str, Any]
) -> Iterator[tuple[float, Floats]]:
    """Leave the first packet of each other kind in ``others``."""
    import ijson

    number = 0
    with text.open() as file:
        source = _Utf8Reader(file, text.path)
        try:
            for number, entry in enumerate(ijson.items(source, prefix, use_float=True), 1):
                for name, packet in entry.items() if isinstance(entry, dict) else ():
                    if "ecg" in name.casefold():
                        yield _read_packet(packet, f"{text.path}, entry {number}")
                    elif isinstance(packet, dict) and len(others) < _MOST_KINDS:
                        others.setdefault(name, packet)
        except (ijson.JSONError, UnicodeError) as error:
            if not source.is_exhausted:  # A file that is merely cut off counts as far as it goes.
                cause = str(error).splitlines()[0]
                raise SourceError(f"{text.path}: bad JSON after entry {number}: {cause}") from None


def _read_packet(packet: Any, where: str) -> tuple[float, Floats]:
    try:
        fields = {name.casefold(): value for name, value in packet.items()}
        return float(fields["timestamp"]), np.array(list(fields["samples"]), np.float64).ravel()
    except (AttributeError, KeyError, TypeError, ValueError):
        raise SourceError(f"{where}: a packet needs a Timestamp and Samples, as numbers") from None


class _Utf8Reader:
    """Gives the parser the only encoding that it reads."""

    def __init__(self, file: TextIO, path: Path) -> None:
        self._file = file
        self._path = path
        self._depth = 0
        self.is_exhausted = False

    def read(self, size: int) -> bytes:
        text = self._file.read(min(size, _READ_CHARACTERS))
        self._depth += text.count("[") + text.count("{") - text.count("]") - text.count("}")
        if self._depth > _MOST_NESTING:
            raise SourceError(f"{self._path}: its JSON nests over {_MOST_NESTING} levels deep")
        self.is_exhausted = size > 0 and not text
        return text.encode()
