"""All that a notifier remembers, and the file that holds it."""

import contextlib
import os
import secrets
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from heartwire.detectors.events import Priority
from heartwire.stream.errors import ServiceError
from heartwire.stream.notify.policy import rank

FORMAT, VERSION = "heartwire-notify", 1

Trouble = Literal["away", "stopped"]
Urgency = tuple[int, bool]  # The lowest comes first.


class Episode(msgspec.Struct, kw_only=True, omit_defaults=True):
    """An episode that is going on, or that someone has yet to hear of.

    Attributes:
        priority: The gravest that it has had.
        alert: The id of its latest step before the end. Each step is acknowledged anew.
        background: Whether that step came from another timeline than the live one.
        heard_t: The wall time of that step.
        outcome: The reason that came with its end.
        waiting_since_t: The wall time from which it has waited to be acknowledged, or to last.
        released: The priority with which it went into the outboxes.
    """

    id: str
    stream: str
    kind: str
    priority: Priority
    onset_t: float
    reason: str
    alert: str
    late: bool = False
    wearing: int = 0
    background: bool = False
    heard_t: float = 0.0
    end_t: float | None = None
    outcome: str = ""
    acknowledged: bool = False
    waiting_since_t: float | None = None
    released: Priority | None = None

    @property
    def is_backlog(self) -> bool:
        """Whether it was found in late signal, and so says nothing of the present."""
        return self.late and self.background

    @property
    def urgency(self) -> Urgency:
        return rank(self.priority), self.is_backlog


class Notice(msgspec.Struct, frozen=True):
    """News of the monitor, or of the notifier itself, at the wall time ``t``."""

    t: float
    title: str
    text: str
    is_good: bool = False


class Outbox(msgspec.Struct):
    """What one address is owed.

    Attributes:
        episodes: Their ids, each with the priority for which it is owed.
        dropped: How many more there was no room for.
    """

    episodes: dict[str, Priority] = {}
    notices: list[Notice] = []
    dropped: int = 0

    def __bool__(self) -> bool:
        return bool(self.episodes or self.notices or self.dropped)


class State(msgspec.Struct, kw_only=True):
    """The cursor is stored with all that was made of the events up to it, so neither runs ahead.

    Attributes:
        is_new: What is being read is still from before the notifier's first start.
        heard_t: A wall time by which everything up to then had been read.
        trouble: What the addresses were last told is wrong.
        outboxes: By the fingerprint of the address, which is made with ``salt``.
    """

    format: str = FORMAT
    version: int = VERSION
    monitor: str
    salt: bytes = msgspec.field(default_factory=lambda: secrets.token_bytes(16))
    cursor: Annotated[int, msgspec.Meta(ge=0)] | None = None
    is_new: bool = True
    heard_t: float = 0.0
    trouble: Trouble | None = None
    episodes: dict[str, Episode] = {}
    outboxes: dict[str, Outbox] = {}


class _Header(msgspec.Struct):
    format: str
    version: int


class StateFile:
    def __init__(self, path: Path) -> None:
        self.path = path

    @contextlib.contextmanager
    def claim(self, monitor: str) -> Iterator[State]:
        """Give the stored state or a new one, and keep other notifiers off the file meanwhile.

        Raises:
            ServiceError: If the file is in use, out of reach, damaged or not this monitor's.
        """
        with contextlib.ExitStack() as held:
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                lock = held.enter_context(Path(f"{self.path}.lock").open("ab"))
                if sys.platform != "win32":
                    import fcntl

                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                state = self._read(monitor) if self.path.exists() else State(monitor=monitor)
                self.write(msgspec.json.encode(state))  # To fail now, and not in the night.
            except BlockingIOError:
                raise self._unusable("is in use by another notifier") from None
            except OSError as error:
                raise ServiceError(f"cannot use {self.path}: {error.strerror}") from None
            yield state

    def write(self, encoded: bytes) -> None:
        """Replace the file at a stroke. It holds health data, so only its owner may read it."""
        partial = Path(f"{self.path}.partial")
        with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(encoded)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self.path)

    def _read(self, monitor: str) -> State:
        encoded = self.path.read_bytes()
        try:
            header = msgspec.json.decode(encoded, type=_Header)
        except (ValueError, RecursionError):
            header = None
        if header is None or header.format != FORMAT:
            raise self._unusable("is damaged, or is no state file of heartwire notify")
        if header.version > VERSION:
            raise self._unusable(f"has format version {header.version}, from a newer release")
        try:
            state = msgspec.json.decode(encoded, type=State)
        except ValueError as error:
            raise self._unusable(f"is damaged ({error})") from None
        named = {id for outbox in state.outboxes.values() for id in outbox.episodes}
        if named - state.episodes.keys() or any(id != x.id for id, x in state.episodes.items()):
            raise self._unusable("is damaged (an episode is missing)")
        if state.monitor != monitor:
            raise self._unusable(f"follows the monitor at {state.monitor}, not {monitor}")
        return state

    def _unusable(self, why: str) -> ServiceError:
        return ServiceError(f"{self.path} {why}: give another --state")
