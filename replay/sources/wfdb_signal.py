"""The signals of a WFDB record."""

import contextlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heartwire.replay.sources.leads import AS_STORED, choose_lead, is_voltage, mv_per_unit, not_used
from heartwire.replay.sources.recording import (
    SampledRecording,
    SourceError,
    check_rate,
    gap,
    without_absurdities,
)
from heartwire.replay.sources.signal_set import Channel, Source, pulse_in_place_of_ecg, with_motion
from heartwire.replay.sources.wfdb_header import (
    read_header,
    read_segment_header,
    segment_paths,
    start_t_of,
)

# About four minutes: few enough reads to be fast, and little to hold for each of many streams.
_PIECE_FRAMES = 1 << 16
_FIRST_DIFFERENCES = "8"
_FLAC_FORMATS = {"508", "516", "524"}
_BYTES_PER_SAMPLE = {"8": 1, "16": 2, "24": 3, "32": 4, "61": 2, "80": 1, "160": 2, "212": 1.5}
_BYTES_PER_SAMPLE |= {"310": 4 / 3, "311": 4 / 3}


class WfdbSignal(SampledRecording):
    """One lead of the record at ``record_path``, which may have several segments.

    Each segment is read by its own header, since its gain and unit need not be the layout's.
    """

    def __init__(
        self, record_path: Path, *, lead: str | int | None, fs: float | None, unit: str | None
    ) -> None:
        header, layout, segments = _read_headers(record_path)
        names = [name or "" for name in layout.sig_name]
        channel = choose_lead(str(record_path), names, lead)
        self._per_frame: int = layout.samps_per_frame[channel]
        self._spans: list[tuple[int, _Segment | None]] = []
        if layout is header:
            whole = _Segment(record_path, header, channel, unit, header.sig_len)
            self._spans.append((whole.frames, whole))
        else:
            for name, frames in zip(header.seg_name, header.seg_len, strict=True):
                own = segments.get(name)
                index = _index_in(own, names, channel, header.layout) if own and frames else None
                if own is None or index is None:
                    self._spans.append((frames, None))
                    continue
                path = record_path.with_name(name)
                if own.samps_per_frame[index] != self._per_frame:
                    raise SourceError(f"{path} has another rate than the rest of its record")
                self._spans.append((frames, _Segment(path, own, index, unit, frames)))
        if not (frames := sum(frames for frames, _ in self._spans)):
            raise SourceError(f"{record_path} has no samples")
        self.name = record_path.name
        self.start_t = start_t_of(header)
        self.fs = float(fs or header.fs * self._per_frame)
        check_rate(record_path, self.fs)
        self.duration_s = frames * self._per_frame / self.fs
        self.compare_rate(header.fs * self._per_frame, "its header gives")

    def pieces(self) -> Iterator[NDArray[np.float32]]:
        for frames, segment in self._spans:
            if segment is None:
                yield gap(frames * self._per_frame)
                continue
            step = _PIECE_FRAMES if segment.can_seek else frames
            for first in range(0, frames, step):
                yield segment.read(first, min(first + step, frames))


class _Segment:
    """One signal of a record in one piece. A length of 0 or None is taken from its file."""

    def __init__(
        self, path: Path, header: Any, channel: int, unit: str | None, frames: int | None
    ) -> None:
        self._header, self._channel = header, channel
        self._format = header.fmt[channel]
        if self._format not in _BYTES_PER_SAMPLE and self._format not in _FLAC_FORMATS:
            raise SourceError(f"{path}: signal format {self._format} is not supported")
        self._mv_per_unit = mv_per_unit(str(path), unit or header.units[channel])
        self._file = path.with_name(header.file_name[channel])
        if not self._file.is_file():
            raise SourceError(
                f"{self._file}: the signal file is missing; "
                "--rr uses the annotated beats without it"
            )
        self.can_seek = self._format != _FIRST_DIFFERENCES
        with self._plain_errors():
            self.frames = frames or self._frames_in_file()
        if self.frames:
            self.read(self.frames - 1, self.frames)  # Find a cut-off file now, not hours in.

    def read(self, first_frame: int, end_frame: int) -> NDArray[np.float32]:
        import wfdb
        from wfdb.io._signal import _rd_segment  # `rdrecord` would parse the header again.

        header, channel = self._header, self._channel
        with self._plain_errors():
            counts = _rd_segment(
                file_name=header.file_name,
                dir_name=str(self._file.absolute().parent),
                pn_dir=None,
                fmt=header.fmt,
                n_sig=header.n_sig,
                sig_len=self.frames,
                byte_offset=header.byte_offset,
                samps_per_frame=header.samps_per_frame,
                skew=header.skew,
                init_value=header.init_value,
                sampfrom=first_frame,
                sampto=end_frame,
                channels=[channel],
                ignore_skew=False,
            )
            (samples,) = wfdb.Record(
                e_d_signal=counts,
                n_sig=1,
                fmt=[self._format],
                adc_gain=[header.adc_gain[channel]],
                baseline=[header.baseline[channel]],
            ).dac(expanded=True)
        return (without_absurdities(samples) * self._mv_per_unit).astype(np.float32)

    def _frames_in_file(self) -> int:
        header, channel = self._header, self._channel
        offset = header.byte_offset[channel] or 0
        if self._format in _FLAC_FORMATS:
            import soundfile

            samples = soundfile.info(self._file).frames - offset
            return int(samples // header.samps_per_frame[channel])
        shares = zip(header.file_name, header.samps_per_frame, strict=True)
        per_frame = sum(count for name, count in shares if name == self._file.name)
        size = max(self._file.stat().st_size - offset, 0)
        return int(size / (_BYTES_PER_SAMPLE[self._format] * per_frame))

    @contextlib.contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise SourceError(f"{self._file}: {error.strerror or 'cannot be read'}") from error
        except Exception as error:  # wfdb raises whatever its code makes of the damage.
            raise SourceError(
                f"{self._file} is cut short or damaged: "
                "it does not hold the samples that its header declares"
            ) from error


def open_record(
    record_path: Path, *, lead: str | int | None, fs: float | None, unit: str | None
) -> Source:
    """Open one signal: by default an ECG lead, or in a record without any the pulse."""
    source, channels = str(record_path), wfdb_channels(record_path, fs=fs, unit=unit)
    names = [each.name for each in channels]
    chosen = None if lead is None else choose_lead(source, names, lead)
    if not unit and (pulse := pulse_in_place_of_ecg(channels, chosen)) is not None:
        return with_motion(source, channels, pulse)
    if chosen is None:
        kinds = ("ecg", None) if unit else ("ecg",)
        leads = [i for i, each in enumerate(channels) if each.kind in kinds] or [0]
        chosen = leads[choose_lead(source, [names[i] for i in leads], None)]
    signal = WfdbSignal(record_path, lead=chosen, fs=fs, unit=unit)
    names = [name or str(index) for index, name in enumerate(names)]
    if len(names) > 1:
        signal.reading = f"WFDB: signal {names.pop(chosen)!r}{not_used(names)}"
    return signal


def wfdb_channels(record_path: Path, *, fs: float | None, unit: str | None) -> list[Channel]:
    def open_channel(index: int, as_ecg: bool) -> WfdbSignal:
        return WfdbSignal(record_path, lead=index, fs=fs, unit=unit if as_ecg else AS_STORED)

    layout = _read_headers(record_path)[1]
    return [
        Channel(name or "", own_unit, is_voltage(own_unit), partial(open_channel, index))
        for index, (name, own_unit) in enumerate(zip(layout.sig_name, layout.units, strict=True))
    ]


def _read_headers(record_path: Path) -> tuple[Any, Any, dict[str, Any]]:
    """Return the record's header, the one that describes its signals, and its segments' by name."""
    header = read_header(record_path)
    segments = {path.name: read_segment_header(path) for path in segment_paths(record_path, header)}
    layout = next(iter(segments.values()), header)
    if not layout.n_sig or not layout.sig_name:
        raise SourceError(f"{record_path} has no signal; add --rr to use its annotated beats")
    return header, layout, segments


def _index_in(segment: Any, names: list[str], channel: int, layout: str) -> int | None:
    """A fixed layout keeps a signal's place, and a variable one its name."""
    if layout == "fixed":
        return channel if channel < segment.n_sig else None
    alike = [i for i, name in enumerate(segment.sig_name or []) if (name or "") == names[channel]]
    return next(iter(alike[names[:channel].count(names[channel]) :]), None)
