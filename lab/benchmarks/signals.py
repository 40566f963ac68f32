"""What the benchmarks send: ECG at 250 Hz in 250 ms chunks, and RR intervals once a second."""

import itertools
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heartwire.replay.simulator import AtrialFibrillation, Bigeminy, Pacs, Pvcs, Wearer

FS_HZ = 250
CHUNKS_PER_S = 4
PULSE_HZ = 64

Kind = Literal["ecg", "rr", "two_leads", "pulse"]

Microvolts = NDArray[np.int16]

_SIMULATED_S = 300
_SCRIPTS = (
    (),
    (),
    (Pvcs(10, 280, every=9),),
    (Pacs(10, 280, every=11),),
    (Bigeminy(60, 60),),
    (AtrialFibrillation(0, _SIMULATED_S, bpm=90),),
)


class Signals(NamedTuple):
    """Two ECG leads and one series of intervals for each wearer. All are played in a loop."""

    ecg_uv: list[Microvolts]
    second_uv: list[Microvolts]
    rr_ms: list[NDArray[np.float64]]


def load_signals(data_dir: Path | None) -> Signals:
    """Return the ``mitdb`` records in ``data_dir``, or without one, simulated wearers."""
    return _simulated() if data_dir is None else _recorded(data_dir)


@cache
def simulated_pulses() -> list[NDArray[np.int16]]:
    """Return a converter's counts at `PULSE_HZ` for each of the simulated wearers."""
    wearers = (Wearer(seed=seed, script=script) for seed, script in enumerate(_SCRIPTS))
    pieces = (itertools.islice(each.pulse_pieces(PULSE_HZ), _SIMULATED_S) for each in wearers)
    return [np.rint(np.concatenate(list(each))).astype("<i2") for each in pieces]


def chunk_start(chunk: int) -> int:
    """Return the index of a chunk's first sample. Chunks hold 62 and 63 samples in turn."""
    return chunk * FS_HZ // CHUNKS_PER_S


def deciding_chunks(at_s: NDArray[np.float64]) -> NDArray[np.int64]:
    """Return the chunk that holds the sample on whose arrival each event was decided."""
    samples = np.rint(at_s * FS_HZ).astype(np.int64)
    return (CHUNKS_PER_S * (samples + 1) - 1) // FS_HZ


def looped(ecg_uv: Microvolts, start: int, stop: int) -> Microvolts:
    """Return ``ecg_uv[start:stop]`` of the recording played over and over."""
    first, last = start % len(ecg_uv), start % len(ecg_uv) + stop - start
    return (
        ecg_uv[first:last] if last <= len(ecg_uv) else ecg_uv[np.arange(first, last) % len(ecg_uv)]
    )


def _recorded(data_dir: Path) -> Signals:
    from scipy.signal import resample_poly

    from heartwire.lab.corpus import Record, find_records
    from heartwire.replay.sources.wfdb_beats import WfdbBeats

    signals = Signals([], [], [])
    for record in find_records(data_dir, "mitdb"):
        up, down = (Fraction(FS_HZ) / Fraction(record.recording.fs)).as_integer_ratio()
        for lead, leads_uv in enumerate((signals.ecg_uv, signals.second_uv)):
            ecg_mv = np.nan_to_num(Record(record.path, lead).recording.read_all())
            leads_uv.append(_microvolts(resample_poly(ecg_mv, up, down, padtype="line")))
        pieces = WfdbBeats(record.path).pieces()
        signals.rr_ms.append(np.concatenate([piece.rr_ms for piece in pieces]))
    return signals


def _simulated() -> Signals:
    signals = Signals([], [], [])
    for seed, script in enumerate(_SCRIPTS):
        wearer = Wearer(seed=seed, script=script)
        for lead, leads_uv in (("II", signals.ecg_uv), ("V1", signals.second_uv)):
            pieces = itertools.islice(wearer.pieces(FS_HZ, lead), _SIMULATED_S)
            leads_uv.append(_microvolts(np.concatenate(list(pieces))))
        beats = itertools.takewhile(lambda beat: beat.time_s < _SIMULATED_S, wearer.beats())
        signals.rr_ms.append(1000 * np.diff([beat.time_s for beat in beats]))
    return signals


def _microvolts(ecg_mv: NDArray[np.floating]) -> Microvolts:
    return np.rint(1000 * ecg_mv).astype("<i2")
