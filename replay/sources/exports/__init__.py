"""The files that devices and apps export, recognised by their content."""

from pathlib import Path

from heartwire.replay.sources.exports import apple_watch, bitalino, delimited, edf, movesense_json
from heartwire.replay.sources.exports.text import TextFile
from heartwire.replay.sources.recording import Recording, SourceError, SourceOptions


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
