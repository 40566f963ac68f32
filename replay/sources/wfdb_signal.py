"""One lead of a WFDB record."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from replay.sources.recording import EcgRecording, SourceError
from replay.sources.wfdb_header import read_header

_PIECE_FRAMES = 1 << 16


class WfdbSignal(EcgRecording):
    """One lead of the record at ``record_path``."""

    def __init__(
        self, record_path: Path, *, lead: str | int | None, fs: float | None, unit: str | None
    ) -> None:
        header = read_header(record_path)
        names = header.sig_name or []
        if not names:
            raise SourceError(f"{record_path} has no signal")
        preferred = [names.index(name) for name in ("MLII", "II") if name in names]
        if lead is None:
            self._channel = preferred[0] if preferred else 0
        else:
            self._channel = names.index(lead) if lead in names else int(lead)
        self._record_path = record_path
        self._frames: int = header.sig_len
        self._mv_per_unit = {"V": 1e3, "mV": 1.0, "uV": 1e-3}[unit or header.units[self._channel]]
        self.name = record_path.name
        self.fs = float(fs or header.fs)
        self.duration_s = self._frames / self.fs

    def pieces(self) -> Iterator[NDArray[np.float32]]:
        import wfdb

        for first in range(0, self._frames, _PIECE_FRAMES):
            record = wfdb.rdrecord(
                str(self._record_path),
                sampfrom=first,
                sampto=min(first + _PIECE_FRAMES, self._frames),
                channels=[self._channel],
            )
            yield (record.p_signal[:, 0] * self._mv_per_unit).astype(np.float32)
