"""A text file in whatever encoding and line ending it was saved with."""

import codecs
import contextlib
import itertools
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from heartwire.replay.sources.recording import NoRecordingError, SourceError

_PROBE_BYTES = 1 << 16
_HEAD_LINES = 4000
_BLOCK_CHARACTERS = 1 << 19
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16, whose mark it begins with.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_PLAIN_FORMS = str.maketrans({"\N{MINUS SIGN}": "-", "\ufeff": None, "\x1a": None, "\0": None})


class TextFile:
    """Reads a file's lines in blocks, as often as needed.

    Attributes:
        head: The first few thousand lines, from which the format is told.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._encoding = _encoding_of(path)
        with self.open() as file:
            lines = file.read(_BLOCK_CHARACTERS).split("\n", _HEAD_LINES)
            if file.read(1) and len(lines) > 1:
                lines.pop()
        self.head = [plain(line) for line in lines[:_HEAD_LINES]]
        if not any(line.strip() for line in self.head):
            raise NoRecordingError(f"{path} is empty")

    @contextlib.contextmanager
    def open(self) -> Iterator[TextIO]:
        try:
            with self.path.open(encoding=self._encoding, errors="replace") as file:
                yield file
        except OSError as error:
            raise SourceError(f"{self.path}: {error.strerror or 'cannot be read'}") from error

    def blocks(
        self, first_line: int, end_line: int | None = None
    ) -> Iterator[tuple[int, list[str]]]:
        """Yield runs of lines with their endings, each with the number of its first, from 1."""
        with self.open() as file:
            for _ in itertools.islice(file, first_line - 1):
                pass
            while lines := file.readlines(_BLOCK_CHARACTERS):
                if end_line is not None and not (lines := lines[: end_line - first_line]):
                    return
                yield first_line, lines
                first_line += len(lines)

    def error(self, line: int, cause: str) -> SourceError:
        return SourceError(f"{self.path}, line {line}: {cause}")


def plain(text: str) -> str:
    """Replace typographic forms, such as no-break spaces and wide digits, by the plain ones."""
    if text.isascii() and "\0" not in text and "\x1a" not in text:
        return text
    return unicodedata.normalize("NFKC", text).translate(_PLAIN_FORMS)


def _encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        probe = file.read(_PROBE_BYTES)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if probe.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit.
    for encoding, high_bytes in (("utf-16-le", probe[1::2]), ("utf-16-be", probe[::2])):
        if high_bytes.count(0) > 0.9 * len(high_bytes) and b"\0\0\0" not in probe:
            return encoding
    if b"\0" in probe.rstrip(b"\0"):
        raise NoRecordingError(
            f"{path} is binary, and neither in a known format nor a WFDB record with its .hea file"
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(probe)
    except UnicodeDecodeError:
        return "cp1252"  # Which code page does not matter: they all agree on digits.
    return "utf-8"
