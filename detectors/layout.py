"""Names for the places in a feature vector.

The trees read a plain float32 vector. A kernel fills it through a record viewed over the same
memory, so each value is written under its name, at no cost.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from heartwire.detectors.state import Stateful

Layout = np.dtype[np.void]


def layout(names: str | Iterable[str] = "", /, **groups: str | Iterable[str] | Layout) -> Layout:
    """Return a record of a float32 for each of ``names``, then a record for each group.

    As for a named tuple, names may come in one string, with spaces between them.
    """
    fields = [(name, "<f4") for name in (names.split() if isinstance(names, str) else names)]
    nested = [(name, g if isinstance(g, np.dtype) else layout(g)) for name, g in groups.items()]
    return np.dtype([*fields, *nested])


def names_of(record: Layout) -> tuple[str, ...]:
    """Return the name of each place, in order. That of a group's member is ``group.member``."""
    return tuple(
        f"{name}.{member}" if member else name
        for name in record.names or ()
        for member in names_of(record[name]) or ("",)
    )


class FeatureTable(Stateful):
    """Rows of features that are restored by name. One that was not stored stays ``blank``."""

    stored = ("names", "values")

    def __init__(self, names: Iterable[str], rows: int, blank: np.generic) -> None:
        self.names = list(names)
        self.values = np.full((rows, len(self.names)), blank)

    def load(self, state: dict[str, Any]) -> None:
        for name, column in zip(state["names"], state["values"].T, strict=True):
            if name in self.names:
                self.values[:, self.names.index(name)] = column
