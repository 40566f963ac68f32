"""Arrays from NumPy and MATLAB, and signals saved along a line of text, as a table's columns."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heartwire.replay.sources.exports import cells
from heartwire.replay.sources.exports.layout import is_blank
from heartwire.replay.sources.exports.marks import Mark
from heartwire.replay.sources.exports.rows import Floats, Rows, rows_of, span_of
from heartwire.replay.sources.exports.text import TextFile, plain
from heartwire.replay.sources.recording import (
    MAX_EXPANDED_BYTES,
    NoRecordingError,
    SourceError,
    too_large,
    without_absurdities,
)

_HEAD_VALUES = 4000
_MOST_COLUMNS = 300
_MOST_LINES = 30
_FEWEST_ON_A_LINE = 40
_MOST_CHARACTERS = 1 << 26
_DEEPEST_STRUCT = 4
_LABEL = re.compile(r"\s*\"?([^\W\d][^,;\t:=\"]{0,60})\"?\s*[,;\t:=]")


class ArrayTable:
    """Every numeric vector is a column, as is each along the longer side of a matrix.

    A single number or a text is a note, so that ``fs`` and ``unit`` count as above a table.
    """

    def __init__(self, path: Path, variables: Mapping[str, Any]) -> None:
        self.path = path
        self.names: list[str] = []
        self.notes: list[str] = []
        self._columns: list[NDArray[Any]] = []
        for name, value in variables.items():
            self._add(name, value, depth=0)
        if not self._columns:
            raise NoRecordingError(f"{path} holds no vector or matrix of numbers")

    def head_cells(self, column: int) -> list[str]:
        return [f"{value:g}" for value in self.head_numbers(column).tolist()]

    def head_numbers(self, column: int) -> Floats:
        values = self._columns[column][:_HEAD_VALUES].astype(np.float64)
        return np.nan_to_num(without_absurdities(values[~np.isnan(values)]))

    def holds_numbers(self, column: int) -> bool:
        return len(self.head_numbers(column)) > 0

    def holds_times_of_day(self, column: int) -> bool:
        return False

    def first_written_time(self, column: int) -> str:
        return ""

    def span(self, value_column: int, stamp_column: int) -> float:
        return span_of(self.read(value_column, stamp_column))

    def read(
        self, value_column: int, stamp_column: int | None = None, marks: Sequence[Mark] = ()
    ) -> Iterator[Rows]:
        """Yield the rows. A vector of another length says nothing of them."""
        values = self._columns[value_column]
        stamps = None if stamp_column is None else self._columns[stamp_column]
        flags = [(x, y) for x in marks if len(y := self._columns[x.column.position]) == len(values)]
        first = 0
        for rows in rows_of(
            values, stamps if stamps is not None and len(stamps) == len(values) else None
        )():
            block = slice(first, first := first + len(rows.values))
            verdicts = [_verdicts(x, y[block]) for x, y in flags]
            yield rows._replace(
                verdicts=np.max(verdicts, axis=0).astype(np.uint8) if flags else None
            )

    def _add(self, name: str, value: Any, depth: int) -> None:
        array = np.squeeze(np.asanyarray(value))
        if array.dtype.names and depth < _DEEPEST_STRUCT:
            for field in array.dtype.names:
                self._add(field, array[field], depth + 1)
        elif array.dtype.hasobject:
            if array.size == 1 and depth < _DEEPEST_STRUCT:  # The field of a MATLAB struct.
                self._add(name, array.item(), depth + 1)
        elif array.size == 1:
            self.notes.append(f"{name}: {array.item()}")
        elif array.dtype.kind in "biuf" and array.size and array.ndim <= 2:
            vectors = np.atleast_2d(array.T if len(array) == max(array.shape) else array)
            if len(self._columns) + len(vectors) > _MOST_COLUMNS:
                raise SourceError(f"{self.path} holds over {_MOST_COLUMNS} signals; save one alone")
            self._columns.extend(vectors)
            is_numbered = name and len(vectors) > 1
            self.names += [f"{name} {i}" if is_numbered else name for i in range(len(vectors))]


def _verdicts(mark: Mark, values: NDArray[Any]) -> NDArray[Any]:
    distinct, places = np.unique(values, return_inverse=True)
    return np.array([mark.verdict(f"{x:g}") for x in distinct.tolist()])[places]


def read_binary(path: Path, opening: bytes) -> tuple[str, ArrayTable] | None:
    """Return the format's name and the arrays, if the file is of such a format."""
    is_mat = opening.startswith(b"MATLAB") or (path.suffix == ".mat" and b"\0" in opening[:4])
    if is_mat:
        title, load = "MAT", _load_mat
    elif opening.startswith(b"\x93NUMPY"):
        title, load = "NPY", _load_npy
    elif opening.startswith(b"PK"):  # Any other zip file has been unpacked before.
        title, load = "NPZ", _load_npz
    else:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = load(path)
    except SourceError:
        raise
    except Exception as error:  # The libraries raise whatever their code makes of the damage.
        # Objects are stored as pickles, and to load one is to run it.
        cause = "it holds Python objects" if "object" in str(error).casefold() else error
        raise SourceError(f"{path} cannot be read as {title}: {cause}") from error
    return title, ArrayTable(path, variables)


def read_long_lines(text: TextFile) -> ArrayTable | None:
    """Return the signals of a file whose few lines each hold one, perhaps after its name."""
    head = [line for line in text.head if not is_blank(line)]
    if len(head) > _MOST_LINES or not any(map(_is_long, head)):
        return None
    with text.open() as file:
        lines = plain(file.read(_MOST_CHARACTERS)).split("\n")
        if file.read(1):
            raise SourceError(f"{text.path} is too long for one line; save one sample to a row")
    signals, notes = list[tuple[str, Floats]](), []
    for number, line in enumerate(lines, 1):
        if not _is_long(line):
            notes.append(line[:200])
            continue
        label = _LABEL.match(line)
        label = None if label and cells.is_missing(label[1]) else label
        try:
            values = cells.numbers_in(line[label.end() :] if label else line)
        except ValueError as error:
            raise text.error(number, str(error)) from None
        signals.append((label[1] if label else "", values))
    if not 0 < len(signals) <= _MOST_LINES:
        return None
    table = ArrayTable(text.path, {str(i): values for i, (_, values) in enumerate(signals)})
    table.names, table.notes = [name for name, _ in signals], notes
    return table


def _is_long(line: str) -> bool:
    numbers = re.findall(r"(?<![\w.:-])-?\d[\d.]*(?![\w:])", line[:4000])
    return len(numbers) >= _FEWEST_ON_A_LINE and not is_blank(line)


def _load_npy(path: Path) -> dict[str, Any]:
    return {"": np.load(path, mmap_mode="r", allow_pickle=False)}


def _load_npz(path: Path) -> dict[str, Any]:
    with np.load(path, allow_pickle=False) as arrays:
        return {re.sub(r"^arr_\d+$", "", x) if len(arrays) == 1 else x: arrays[x] for x in arrays}


def _load_mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    if 8 * sum(math.prod(shape) for _, shape, _ in whosmat(path)) > MAX_EXPANDED_BYTES:
        raise too_large(path)
    return {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
