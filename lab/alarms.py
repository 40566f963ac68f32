"""The bedside alarms of the PhysioNet/CinC Challenge 2015.

Each record is the five minutes before an intensive-care monitor rang, with the verdict of experts
on that alarm (Clifford et al., Computing in Cardiology 42, 2015). The rest is unlabelled.
"""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Event
from heartwire.detectors.kernel import Samples
from heartwire.detectors.monitor import Monitor
from heartwire.lab.corpus import Record
from heartwire.replay.sources.leads import choose_lead
from heartwire.replay.sources.wfdb_header import read_header

DATABASE = "challenge-2015"
RANG_S = 300.0
# By the first letter of a record's name.
ALARMS = {
    "a": "asystole",
    "v": "ventricular tachycardia",
    "f": "ventricular fibrillation or flutter",
    "b": "extreme bradycardia",
    "t": "extreme tachycardia",
}
_VERDICTS = {"True alarm": True, "False alarm": False}


@dataclass(frozen=True)
class Alarm:
    """One record, the key of its alarm in `ALARMS`, and whether the alarm was right."""

    record: Record
    kind: str
    is_true: bool

    @property
    def samples_mv(self) -> Samples:
        """The lead up to the moment of the alarm. Half of the records go on after it."""
        return self.record.samples_mv[: round(RANG_S * self.record.recording.fs)]

    @property
    def other_leads(self) -> list[str]:
        """The names of the ECG leads beside the one that is scored."""
        header = read_header(self.record.path)
        names = [n for n, unit in zip(header.sig_name, header.units, strict=True) if unit == "mV"]
        del names[choose_lead(self.record.name, names, None)]
        return names

    def stream_through(self, monitor: Monitor) -> list[Event]:
        if self.record.signals is not None:
            return self.record.stream_all_through(monitor, self.record.signals, until_s=RANG_S)
        events = monitor.push_ecg(self.samples_mv, t=0.0, fs=self.record.recording.fs)
        return events + monitor.flush()


def find_alarms(
    data_dir: Path, kinds: Collection[str] = (), signals: str | None = None
) -> list[Alarm]:
    """Return the alarms of ``kinds``, or of every kind, or raise `InputError` if there are none."""
    if unknown := set(kinds) - set(ALARMS):
        raise InputError(f"no alarm is called {min(unknown)!r}; choose from {', '.join(ALARMS)}")
    folder = data_dir / DATABASE
    paths = sorted(folder.glob(f"[{''.join(kinds or ALARMS)}][0-9][0-9][0-9][ls].hea"))
    if not paths:
        raise InputError(f"{folder} holds no such alarms: download PhysioNet's {DATABASE}")
    return [_read_alarm(path.with_suffix(""), signals) for path in paths]


def _read_alarm(path: Path, signals: str | None) -> Alarm:
    for comment in read_header(path).comments:
        if (is_true := _VERDICTS.get(comment.strip())) is not None:
            return Alarm(Record(path, None, signals), path.name[0], is_true)
    raise InputError(f"{path}.hea says neither 'True alarm' nor 'False alarm'")
