"""The annotated records in a data folder, and who they were recorded from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Event
from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.monitor import Monitor
from heartwire.replay.feed import make_feed
from heartwire.replay.sources import SampledRecording, open_signals, open_source
from heartwire.replay.sources.annotations import Annotations, read_annotations
from heartwire.replay.sources.wfdb_beats import WfdbBeats
from heartwire.stream.messages import apply

# The noise that every nstdb record was made with. A model that has heard it is treated as having
# seen those records.
ELECTRODE_MOTION = "nstdb/em"

# The test half of mitdb in de Chazal et al., IEEE Trans. Biomed. Eng. 51(7), 2004.
DS2 = (
    *("100", "103", "105", "111", "113", "117", "121", "123", "200", "202", "210"),
    *("212", "213", "214", "219", "221", "222", "228", "231", "232", "233", "234"),
)


@dataclass
class Record:
    """One WFDB record with reference beats. Its files are read on first use.

    Attributes:
        signals: If given, `stream_through` sends these in place of the ``lead``.
    """

    path: Path
    lead: str | int | None = 0
    signals: str | None = None

    @property
    def database(self) -> str:
        return self.path.parent.name

    @property
    def name(self) -> str:
        return f"{self.database}/{self.path.name}"

    @property
    def person(self) -> str:
        """The same for all records of one person, as the databases' documentation has it."""
        if self.database == "nstdb":
            return f"mitdb/{self.path.name[:3]}"
        if self.database == "edb":  # The QT Database's excerpts are named "sel" + the record.
            return f"edb/{self.path.name.removeprefix('sel')[:5]}"
        if self.database == "ltstdb":  # "s", the number of leads, the patient, the recording.
            return f"ltstdb/{self.path.name[2:5]}"
        if self.database == "challenge-2015":  # Nobody is named; neighbours are often one person.
            return f"challenge-2015/{int(self.path.name[1:4]) // 25 * 25}"
        return "mitdb/201" if self.name == "mitdb/202" else self.name

    @property
    def origins(self) -> set[str]:
        """What a model must not have been trained on, for its score here to count."""
        return {self.person, ELECTRODE_MOTION} if self.database == "nstdb" else {self.person}

    @cached_property
    def recording(self) -> SampledRecording:
        return open_source(self.path, lead=self.lead)

    @cached_property
    def samples_mv(self) -> Samples:
        return self.recording.read_all()

    @cached_property
    def reference(self) -> Annotations:
        return read_annotations(self.path)

    def stream_through(self, monitor: Monitor) -> list[Event]:
        """Push the whole lead, piece by piece and with time from 0, and return every event."""
        if self.signals is not None:
            return self.stream_all_through(monitor, self.signals)
        events: list[Event] = []
        fs, sent = self.recording.fs, 0
        for piece in self.recording.pieces():
            events += monitor.push_ecg(piece, t=sent / fs, fs=fs)
            sent += len(piece)
        return events + monitor.flush()

    def stream_all_through(
        self, monitor: Monitor, signals: str = "all", *, until_s: float = math.inf
    ) -> list[Event]:
        """Like `stream_through` for several signals, in the messages that ``analyze`` sends."""
        events: list[Event] = []
        feed = make_feed(open_signals(self.path, signals), "scored", message_s=60.0)
        for due_s, message in feed.cues:
            if due_s <= until_s + 1e-9:
                events += apply(message, monitor)
        return events + monitor.flush()

    def stream_intervals_through(self, monitor: Monitor) -> list[Event]:
        """Push the intervals between the annotated beats, and return every event."""
        events: list[Event] = []
        for start_s, rr_ms in WfdbBeats(self.path).pieces():
            events += monitor.push_rr(rr_ms, t=start_s)
        return events + monitor.flush()

    def in_flutter(self, times_s: Floats) -> NDArray[np.bool_]:
        """Tell which times fall in ventricular flutter or fibrillation, where no beat counts."""
        inside = np.zeros(len(times_s), bool)
        for start_s, end_s in self.reference.flutter_spans_s:
            inside |= (start_s <= times_s) & (times_s <= end_s)
        return inside


def find_records(
    data_dir: Path,
    database: str,
    lead: str | int = 0,
    *,
    extension: str = "atr",
    signals: str | None = None,
) -> list[Record]:
    """Return the annotated records of ``database``, or raise `InputError` if there are none."""
    folder = data_dir / database
    records = [
        Record(path.with_suffix(""), lead, signals)
        for path in sorted(folder.glob(f"*.{extension}"))
    ]
    if not records:
        raise InputError(f"{folder} holds no annotated records: download PhysioNet's {database}")
    return records


def present_databases(data_dir: Path, wanted: Sequence[str]) -> list[str]:
    """Return those of ``wanted`` that ``data_dir`` holds, or raise `InputError` if none."""
    present = [database for database in wanted if (data_dir / database).is_dir()]
    if not present:
        raise InputError(f"{data_dir} holds none of the folders {', '.join(wanted)}")
    return present
