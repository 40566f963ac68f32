"""Unpacks gzip, zip and workbooks into files that the readers take like any other."""

import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, NamedTuple
from warnings import catch_warnings

from heartwire.replay.sources.recording import (
    MAX_EXPANDED_BYTES,
    NoRecordingError,
    SourceError,
    too_large,
)

_GZIP, _ZIP = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")
_PIECE_BYTES = 1 << 20
_MOST_FILES = 10_000
_DEEPEST = 3
_NEVER_DATA = re.compile(r"(^|/)(\.|__MACOSX/)[^/.]|\.(xml|gpx|tcx|html?|md|pdf|png|jpe?g)$", re.I)
# An account's export has dozens of other tables, and an Empatica session is one recording.
_SIGNALS_OF_EXPORTS = (
    r"electrocardiograms/.*\.csv$",
    r"(^|/)signal\.csv$",
    r"(^|/)(BVP|ACC)\.csv$",
)
_INTERVALS_OF_EXPORTS = (r"(^|/)IBI\.csv$",)
_PARTS_OF_A_SESSION = re.compile(r"(BVP|ACC|IBI|EDA|TEMP|HR)\.csv")


class Member(NamedTuple):
    """An unpacked file, what to call it in a message, and what it was packed in.

    Attributes:
        origin: The gzip file that it came from, beside which its sidecar may lie.
    """

    path: Path
    label: str
    container: str
    origin: Path | None = None


def is_archive(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4).startswith((_GZIP, *_ZIP))
    except OSError as error:
        raise SourceError(f"{path}: {error.strerror or 'cannot be read'}") from error


class Unpacked:
    """An archive's files, in a private folder that lasts for as long as this object does.

    Attributes:
        left_out: The files of a wearer's session that hold another signal than the one asked for.

    Raises:
        SourceError: If it is damaged, or expands to more than `MAX_EXPANDED_BYTES` in all.
    """

    def __init__(self, path: Path, *, rr: bool) -> None:
        self._folder = TemporaryDirectory(prefix="heartwire-")
        self._path = path
        self._wanted = _INTERVALS_OF_EXPORTS if rr else _SIGNALS_OF_EXPORTS
        self.left_out: list[str] = []
        self._bytes = self._files = self._folders = 0
        try:
            self.members = list(self._unpack(Member(path, str(path), ""), depth=0))
        except BaseException:
            self._folder.cleanup()
            raise

    def _unpack(self, packed: Member, depth: int) -> Iterator[Member]:
        if not is_archive(packed.path):
            yield packed
            return
        if depth > _DEEPEST:
            raise SourceError(f"{packed.label} lies in too many archives; unpack it first")
        try:
            with packed.path.open("rb") as file:
                is_gzip = file.read(2) == _GZIP
            members = [self._gunzip(packed)] if is_gzip else self._unzip(packed)
        except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, UnicodeError) as e:
            cause = "it needs a password" if "password" in str(e) else e
            raise SourceError(f"{packed.label} cannot be unpacked: {cause}") from e
        for member in members:
            yield from [member] if member is packed else self._unpack(member, depth + 1)

    def _gunzip(self, packed: Member) -> Member:
        path = self._new_folder() / _safe(re.sub(r"(?i)\.gz(ip)?$", "", packed.path.name))
        with gzip.open(packed.path) as source:
            self._copy(source, path)
        return Member(path, packed.label, "gzip", packed.path)

    def _unzip(self, packed: Member) -> list[Member]:
        with zipfile.ZipFile(packed.path) as archive:
            entries = [each for each in archive.infolist() if each.file_size]
            names = [each.filename for each in entries]
            is_workbook = "xl/workbook.xml" in names
            if is_workbook or (names and all(re.fullmatch(r"[^/]*\.npy", x) for x in names)):
                # No entry is read beyond the size that it declares.
                self._spend(sum(each.file_size for each in entries))
                return list(self._sheets(packed)) if is_workbook else [packed]
            if "content.xml" in names:
                raise SourceError(f"{packed.label} is an OpenDocument file; save it as xlsx or CSV")
            folders, members = dict[PurePosixPath, Path](), []
            for entry in self._worth_reading(packed, entries):
                # No name in the archive chooses a folder, yet a record's files stay together.
                inner = PurePosixPath(entry.filename)
                if (
                    inner.parent not in folders
                    or (folders[inner.parent] / _safe(inner.name)).exists()
                ):
                    folders[inner.parent] = self._new_folder()
                path = folders[inner.parent] / _safe(inner.name)
                with archive.open(entry) as source:
                    self._copy(source, path)
                members.append(Member(path, f"{packed.label}/{ascii(str(inner))[1:-1]}", "zip"))
        return [x for x in members if not _is_motion_of_a_pulse(x.path)]

    def _worth_reading(
        self, packed: Member, entries: list[zipfile.ZipInfo]
    ) -> list[zipfile.ZipInfo]:
        is_apple = any(each.filename.endswith("export_cda.xml") for each in entries)
        entries = [each for each in entries if not _NEVER_DATA.search(each.filename)]
        entries.sort(key=lambda each: each.filename)
        for pattern in self._wanted:
            if found := [each for each in entries if re.search(pattern, each.filename)]:
                others = (PurePosixPath(x.filename).name for x in set(entries) - set(found))
                self.left_out += sorted(filter(_PARTS_OF_A_SESSION.fullmatch, others))
                return found
        if is_apple:  # Its folders' names may be translated.
            entries = [each for each in entries if each.filename.endswith(".csv")]
        if not entries:
            what = "is Apple Health's export, and has no ECG" if is_apple else "holds no recording"
            raise NoRecordingError(f"{packed.label} {what}")
        return entries

    def _sheets(self, packed: Member) -> Iterator[Member]:
        import openpyxl

        try:
            with packed.path.open("rb") as file, catch_warnings(action="ignore"):
                sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
                for sheet in sheets:
                    suffix = f"-{sheet.title}" if len(sheets) > 1 else ""
                    path = self._new_folder() / _safe(f"{packed.path.stem}{suffix}.csv")
                    sheet.reset_dimensions()  # Often misdeclared.
                    with path.open("wb") as text:
                        for row in sheet.iter_rows(values_only=True):
                            line = "\t".join(map(_cell_as_text, row)).rstrip("\t") + "\n"
                            self._spend(text.write(line.encode()))
                    yield Member(path, f"{packed.label}, sheet {sheet.title!r}", "xlsx")
        except (SourceError, OSError):
            raise
        except Exception as error:  # openpyxl raises whatever its code makes of the damage.
            raise SourceError(f"{packed.label} is a damaged workbook: {error}") from error

    def _copy(self, source: IO[bytes] | gzip.GzipFile, path: Path) -> None:
        self._files += 1
        if self._files > _MOST_FILES:
            raise SourceError(f"{self._path} holds over {_MOST_FILES:,} files; unpack it first")
        with path.open("wb") as target:
            while piece := source.read(_PIECE_BYTES):
                self._spend(len(piece))
                target.write(piece)

    def _spend(self, count: int) -> None:
        self._bytes += count
        if self._bytes > MAX_EXPANDED_BYTES:
            raise too_large(self._path)

    def _new_folder(self) -> Path:
        self._folders += 1
        folder = Path(self._folder.name, str(self._folders))
        folder.mkdir()
        return folder


def _safe(name: str) -> str:
    return re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", name)[-100:].strip(". ") or "file"


def _is_motion_of_a_pulse(path: Path) -> bool:
    return path.name == "ACC.csv" and path.with_name("BVP.csv").exists()


def _cell_as_text(value: object) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, timedelta):
        return str(value.total_seconds())
    return "" if value is None else " ".join(str(value).split())
