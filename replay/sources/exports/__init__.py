"""The files that devices and apps export, recognised by their content."""

from pathlib import Path

from heartwire.replay.sources.exports import apple_watch, bitalino, delimited, edf, movesense_json
from heartwire.replay.sources.exports.text import TextFile
from heartwire.replay.sources.recording import (
    Recording,
    SampledRecording,
    SourceError,
    SourceOptions,
)
from heartwire.replay.sources.signal_set import Channel


def open_export(path: Path, options: SourceOptions) -> Recording:
    """Read through a file once to check it and measure it, or raise `SourceError`."""
    try:
        if edf.recognises(path):
            return edf.open_recording(path, options)
        text = TextFile(path)
        for reader in (movesense_json, bitalino, apple_watch):
            if reader.recognises(text):
                recording: Recording = reader.open_recording(text, options)
                return recording
        return delimited.open_recording(text, options)
    except OSError as error:
        raise SourceError(f"{path}: {error.strerror or 'cannot be read'}") from error


def export_channels(path: Path, options: SourceOptions) -> list[Channel]:
    """Return the signals that a file holds, or raise `SourceError`."""
    try:
        if edf.recognises(path):
            return edf.channels(path, options)
        text = TextFile(path)
        if bitalino.recognises(text):
            return bitalino.channels(text, options)
        if not (movesense_json.recognises(text) or apple_watch.recognises(text)):
            return delimited.channels(text, options)
    except OSError as error:
        raise SourceError(f"{path}: {error.strerror or 'cannot be read'}") from error
    recording = open_export(path, options)
    assert isinstance(recording, SampledRecording)
    return [Channel("ECG", "mV", True, lambda as_ecg: recording)]
