"""The one door through which a monitor calls a user's code, so that its runner can watch it.

A monitor has no clock, and cannot tell that a call has hung. Free of numba.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from heartwire.detectors.errors import HeartwireError

_T = TypeVar("_T")


class HangError(HeartwireError):
    """A call was broken off, or not made because an earlier one hung."""


class Plugin(NamedTuple):
    """A user's ``stage``, ``detector`` or ``learner`` on one stream."""

    role: str
    name: str
    version: int | str
    stream: str

    def call(self, function: Callable[..., _T], *arguments: Any) -> _T:
        """Call its code. Under a watch, this may raise `HangError`."""
        result: _T = _watches[-1](self, function, arguments) if _watches else function(*arguments)
        return result


Watch = Callable[[Plugin, Callable[..., Any], tuple[Any, ...]], Any]

_watches: list[Watch] = []


@contextlib.contextmanager
def watched_by(watch: Watch) -> Iterator[None]:
    """Have ``watch`` make every such call, in any thread."""
    _watches.append(watch)
    try:
        yield
    finally:
        _watches.remove(watch)
