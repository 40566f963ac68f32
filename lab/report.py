"""The results of an evaluation or a benchmark, before they are printed."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

Row = Mapping[str, str | float | None]


class Table(NamedTuple):
    """Rows that share their columns. ``name`` is the table's key in JSON."""

    name: str
    title: str
    rows: Sequence[Row]
