"""Polar's HRM files: sections of settings, and then the readings."""

import itertools
import re

from heartwire.replay.sources.exports.clock import written_t
from heartwire.replay.sources.exports.layout import SPACES, Layout
from heartwire.replay.sources.exports.rr import ExportedRr
from heartwire.replay.sources.exports.table import Table
from heartwire.replay.sources.exports.text import TextFile
from heartwire.replay.sources.recording import NoRecordingError, SourceError, SourceOptions

_BEAT_BY_BEAT = "238"  # Any other value is the seconds between readings of the heart rate.
_START = re.compile(r"(?:date|starttime)\s*=\s*(\S+)")
_INTERVAL = re.compile(r"interval\s*=\s*(\d+)")


def recognises(text: TextFile) -> bool:
    return "[params]" in map(_bare, text.head[:10])


def open_recording(text: TextFile, options: SourceOptions) -> ExportedRr:
    lines = [_bare(line) for line in text.head]
    interval = next((found[1] for found in map(_INTERVAL.fullmatch, lines) if found), None)
    if interval is None or "[hrdata]" not in lines:
        raise SourceError(f"{text.path} is a Polar HRM file that lacks its Interval or [HRData]")
    if interval != _BEAT_BY_BEAT:
        raise NoRecordingError(
            f"{text.path} is a Polar HRM file with Interval={interval}, so it holds a heart rate "
            "and no beats; set the watch to record R-R"
        )
    first_line = lines.index("[hrdata]") + 2
    every_line = itertools.chain.from_iterable(block for _, block in text.blocks(first_line))
    sections = (number for number, line in enumerate(every_line, first_line) if "[" in line)
    table = Table(text, Layout(first_line, SPACES, end_line=next(sections, None)))
    recording = ExportedRr(text.path, table.read(0))
    start = (found[1] for found in map(_START.fullmatch, lines[:first_line]) if found)
    recording.start_t = written_t(" ".join(start))
    return recording


def _bare(line: str) -> str:
    return line.strip(' \t,;"').casefold()
