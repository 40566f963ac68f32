"""What can be held against a message without knowing its stream's history."""

from heartwire.detectors.errors import InputError
from heartwire.detectors.inputs import check_ecg, check_time
from heartwire.stream.envelope import Envelope
from heartwire.stream.messages import EcgMessage, FeedbackMessage, RrMessage

# These keep one message from holding up a worker, and well inside Kafka's 1 MiB for a record.
MAX_SAMPLES = 65_536
MAX_INTERVALS = 4_096
MAX_NAME_LENGTH = 64


def check_message(message: Envelope) -> None:
    """Raise InputError for a message that no worker would take."""
    if isinstance(message, EcgMessage):
        check_ecg(t=message.t, fs=message.fs, unit=message.unit)
        _check_count(message.sample_count, MAX_SAMPLES, "samples")
        _check_count(len(message.lead or ""), MAX_NAME_LENGTH, "characters in lead")
    elif isinstance(message, RrMessage):
        _check_count(len(message.rr_ms), MAX_INTERVALS, "intervals")
    elif isinstance(message, FeedbackMessage):
        check_time(message.t or 0.0)
        _check_count(len(message.label), MAX_NAME_LENGTH, "characters in label")


def _check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"a message holds at most {limit} {what}, not {count}")
