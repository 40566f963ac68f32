"""BITalino's OpenSignals text files: a line of JSON, then a converter's counts."""

from collections.abc import Iterator
from functools import partial

import msgspec
import numpy as np

from heartwire.replay.sources.exports.cadence import Cadence
from heartwire.replay.sources.exports.clock import written_t
from heartwire.replay.sources.exports.ecg import ExportedEcg
from heartwire.replay.sources.exports.layout import Layout, find_layout
from heartwire.replay.sources.exports.rows import Rows
from heartwire.replay.sources.exports.table import Table
from heartwire.replay.sources.exports.text import TextFile
from heartwire.replay.sources.leads import choose_lead, not_used
from heartwire.replay.sources.recording import SourceError, SourceOptions, check_rate
from heartwire.replay.sources.signal_set import Channel, Source, pulse_in_place_of_ecg, with_motion

_MOST_HEADER_LINES = 10
_RANGE_MV = 3.0


class _Device(msgspec.Struct, rename={"fs": "sampling rate"}):
    fs: float
    sensor: list[str]
    label: list[str]
    column: list[str]
    resolution: list[int]
    date: str = ""
    time: str = ""


def recognises(text: TextFile) -> bool:
    return any(
        "opensignals text file" in line.casefold() for line in text.head[:_MOST_HEADER_LINES]
    )


def open_recording(text: TextFile, options: SourceOptions) -> Source:
    if options.rr:
        raise SourceError(f"{text.path} holds no RR intervals; leave out --rr")
    device = _read_device(text)
    ecg = [label for label, kind in zip(device.label, device.sensor, strict=True) if "ECG" in kind]
    if not ecg and options.lead is None:
        if (pulse := pulse_in_place_of_ecg(found := channels(text, options), None)) is not None:
            return with_motion(str(text.path), found, pulse)
        raise SourceError(
            f"{text.path} marks no channel as ECG; add --lead and one of {', '.join(device.label)}"
        )
    labels = ecg + [label for label in device.label if label not in ecg]
    label = labels.pop(choose_lead(str(text.path), labels, options.lead))
    recording = _open_channel(text, options, label)
    recording.reading += not_used(labels)
    return recording


def channels(text: TextFile, options: SourceOptions) -> list[Channel]:
    device = _read_device(text)
    return [
        Channel(
            label if "ECG" in kind else f"{kind} {label}",
            "",
            "ECG" in kind,
            partial(_open_channel, text, options, label),
        )
        for label, kind in zip(device.label, device.sensor, strict=True)
    ]


def _open_channel(
    text: TextFile, options: SourceOptions, label: str, as_ecg: bool = True
) -> ExportedEcg:
    device = _read_device(text)
    column = device.column.index(label)
    # The list of resolutions always ends with the last column, but may start at any.
    levels = 2 ** device.resolution[column - len(device.column)]
    has_sequence_bits = len(device.resolution) == len(device.column)
    wrap = 2 ** device.resolution[0] if has_sequence_bits else 16
    first_line, separator, *_ = find_layout(text)
    table = Table(text, Layout(first_line, separator))

    def read_rows() -> Iterator[Rows]:
        """Stamp each row with its sequence number, which is the only sign of a lost one."""
        last = None
        for counts, numbers, _ in table.read(column, 0):
            last = np.nan_to_num(numbers[0]) - 1 if last is None else last
            steps = np.nan_to_num((np.diff(numbers, prepend=last) - 1) % wrap) + 1
            stamps = last + steps.cumsum()
            last = stamps[-1]
            yield Rows(counts / levels - 0.5, stamps)

    fs = options.fs or device.fs
    check_rate(text.path, fs)
    cadence = Cadence(seconds_per_unit=1 / fs, period_s=1 / fs, tolerance_s=0.5 / fs)
    gain = _RANGE_MV if as_ecg else 1.0
    recording = ExportedEcg(text.path, read_rows, mv_per_unit=gain, cadence=cadence, fs=fs)
    recording.reading = f"channel {label!r}, ECG at {fs:g} Hz, in counts over {_RANGE_MV:g} mV"
    recording.compare_rate(device.fs, "its header gives")
    recording.start_t = written_t(f"{device.date} {device.time}")
    return recording


def _read_device(text: TextFile) -> _Device:
    """Return the first device, whose columns come first."""
    head = text.head[:_MOST_HEADER_LINES]
    number, line = next(((n, line) for n, line in enumerate(head, 1) if "{" in line), (2, ""))
    try:
        described = line[line.find("{") : line.rfind("}") + 1]
        device, *_ = msgspec.json.decode(described, type=dict[str, _Device]).values()
        is_consistent = (
            len(device.sensor) == len(device.label) <= len(device.resolution)
            and device.label == device.column[-len(device.label) :]
            and all(0 < bits <= 32 for bits in device.resolution)
            and device.fs > 0
        )
        if not is_consistent:
            raise ValueError("its channels, columns, resolutions and rate do not agree")
    except (ValueError, RecursionError) as error:
        raise text.error(number, f"the description of the device is unusable: {error}") from None
    return device
