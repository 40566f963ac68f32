"""The signals of a WFDB record."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heartwire.replay.sources.leads import AS_STORED, choose_lead, is_voltage, mv_per_unit
from heartwire.replay.sources.recording import (
    SampledRecording,
    SourceError,
    check_rate,
    without_absurdities,
)
from heartwire.replay.sources.signal_set import Channel
from heartwire.replay.sources.wfdb_header import read_header, read_segment_header, segment_paths

# About four minutes: few enough reads to be fast, and little to hold for each of many streams.
_PIECE_FRAMES = 1 << 16
_FIRST_DIFFERENCES = "8"
_FORMATS = {"0", "8", "16", "24", "32", "61", "80", "160", "212", "310", "311", "508", "516", "524"}


class WfdbSignal(SampledRecording):
    """One lead of the record at ``record_path``, which may have several segments."""

    def __init__(
        self, record_path: Path, *, lead: str | int | None, fs: float | None, unit: str | None
    ) -> None:
        header, layout = _read_headers(record_path)
        source = str(record_path)
        channel = choose_lead(source, [name or "" for name in layout.sig_name], lead)
        if layout.fmt[channel] not in _FORMATS:
            raise SourceError(f"{source}: signal format {layout.fmt[channel]} is not supported")
        if header.sig_len == 0:
            raise SourceError(f"{source} has no samples, according to its header")

        self._record_path = record_path
        self._channel = channel
        self._signal_label = (
            _signal_file(record_path, layout, channel) if layout is header else source
        )
        self._mv_per_unit = mv_per_unit(source, unit or layout.units[channel])
        samples_per_frame = layout.samps_per_frame[channel]
        self._frames: int = header.sig_len or len(self._read(0, None)) // samples_per_frame
        # wfdb seeks only within a declared length, and not in a signal stored as differences.
        self._can_seek = header.sig_len is not None and layout.fmt[channel] != _FIRST_DIFFERENCES
        if self._can_seek:
            self._read(self._frames - 1, self._frames)  # Find a cut-off file now, not hours in.

        self.name = record_path.name
        self.fs = float(fs or header.fs * samples_per_frame)
        check_rate(source, self.fs)
        self.duration_s = self._frames * samples_per_frame / self.fs

    def pieces(self) -> Iterator[NDArray[np.float32]]:
        if not self._can_seek:
            yield self._read(0, None)
            return
        for first in range(0, self._frames, _PIECE_FRAMES):
            yield self._read(first, min(first + _PIECE_FRAMES, self._frames))

    def _read(self, first_frame: int, end_frame: int | None) -> NDArray[np.float32]:
        import wfdb

        try:
            record = wfdb.rdrecord(
                str(self._record_path.absolute()),
                sampfrom=first_frame,
                sampto=end_frame,
                channels=[self._channel],
                smooth_frames=False,
            )
        except OSError as error:
            path = error.filename or self._signal_label
            raise SourceError(f"{path}: {error.strerror or 'cannot be read'}") from error
        except Exception as error:  # wfdb raises whatever its code makes of the damage.
            raise SourceError(
                f"{self._signal_label} is cut short or damaged: "
                "it does not hold the samples that its header declares"
            ) from error
        samples: NDArray[np.float64] = record.e_p_signal[0]
        return (without_absurdities(samples) * self._mv_per_unit).astype(np.float32)


def wfdb_channels(record_path: Path, *, fs: float | None, unit: str | None) -> list[Channel]:
    def open_channel(index: int, as_ecg: bool) -> WfdbSignal:
        return WfdbSignal(record_path, lead=index, fs=fs, unit=unit if as_ecg else AS_STORED)

    layout = _read_headers(record_path)[1]
    return [
        Channel(name or "", own_unit, is_voltage(own_unit), partial(open_channel, index))
        for index, (name, own_unit) in enumerate(zip(layout.sig_name, layout.units, strict=True))
    ]


def _read_headers(record_path: Path) -> tuple[Any, Any]:
    """Return the record's header, and the one that describes its signals."""
    header = read_header(record_path)
    segments = [read_segment_header(path) for path in segment_paths(record_path, header)]
    layout = segments[0] if segments else header
    if not layout.n_sig or not layout.sig_name:
        raise SourceError(f"{record_path} has no signal; add --rr to use its annotated beats")
    return header, layout


def _signal_file(record_path: Path, header: Any, channel: int) -> str:
    path = record_path.with_name(header.file_name[channel])
    if not path.is_file():
        raise SourceError(
            f"{path}: the signal file is missing; --rr uses the annotated beats without it"
        )
    return str(path)
