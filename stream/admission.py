"""What can be held against a message without knowing its stream's history."""

from heartwire.detectors.errors import InputError
from heartwire.detectors.inputs import check_acc, check_ecg, check_leads, check_ppg, check_time
from heartwire.stream.envelope import Envelope
from heartwire.stream.messages import AccMessage, EcgMessage, FeedbackMessage, PpgMessage, RrMessage
from heartwire.stream.own_limits import read_changes
from heartwire.stream.requests import SetLimitsRequest

# These keep one message from holding up a worker, and well inside Kafka's 1 MiB for a record.
MAX_SAMPLES = 65_536
MAX_INTERVALS = 4_096
MAX_NAME_LENGTH = 64
_MAX_MOTION_S = 300


def check_message(message: Envelope) -> None:
    """Raise InputError for a message that no worker would take."""
    if isinstance(message, EcgMessage):
        check_ecg(t=message.t, fs=message.fs, unit=message.unit)
        if len(message.samples) > MAX_SAMPLES:  # Packed samples are fewer than their bytes.
            _check_count(message.sample_count, MAX_SAMPLES, "samples")
        if message.lead:
            _check_count(len(message.lead), MAX_NAME_LENGTH, "characters in lead")
        if others := message.other_leads:
            _check_count(max(map(len, others)), MAX_NAME_LENGTH, "characters in a lead's name")
            lengths = {name: message.length_of(series) for name, series in others.items()}
            check_leads(message.lead, message.sample_count, lengths)
            _check_count(message.sample_count * (1 + len(others)), MAX_SAMPLES, "samples in all")
    elif isinstance(message, PpgMessage):
        check_ppg(t=message.t, fs=message.fs)
        _check_count(message.sample_count, MAX_SAMPLES, "samples")
    elif isinstance(message, AccMessage):
        x, y, z = map(message.length_of, message.all_series)
        check_acc(t=message.t, fs=message.fs, unit=message.unit, lengths=(x, y, z))
        _check_count(x + y + z, MAX_SAMPLES, "samples in all")
        _check_count(int(x / message.fs), _MAX_MOTION_S, "seconds of motion")
    elif isinstance(message, RrMessage):
        _check_count(len(message.rr_ms), MAX_INTERVALS, "intervals")
    elif isinstance(message, FeedbackMessage):
        check_time(message.t or 0.0)
        _check_count(len(message.label), MAX_NAME_LENGTH, "characters in label")
    elif isinstance(message, SetLimitsRequest):
        read_changes(message.changes)


def _check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"a message holds at most {limit} {what}, not {count}")
