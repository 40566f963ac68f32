"""What a node and its child processes say to each other: MessagePack, each behind its length."""

import asyncio
import contextlib
import os
import signal
import struct
import sys
from collections.abc import AsyncIterator, Iterator
from typing import Any

import msgspec

from heartwire.detectors.catalogue import Catalogue
from heartwire.stream.history.requests import ExportRequest, HistoryQuery

BACKGROUND = b'"background":true'
"""Tells such an event by its JSON alone. Within a string, the quotes would be escaped."""

_LENGTH = struct.Struct("<I")
_NICENESS = 5
_EXIT_TIMEOUT_S = 5.0


class Open(msgspec.Struct, tag=True):
    """The keeper's first order. The reply has the ``positions`` of the last `Commit`."""

    data_dir: str
    keep_s: float
    most_bytes: float


class Arrivals(msgspec.Struct, tag=True, gc=False):
    """A stream's messages as they were published, and its events and `Placements` as JSON.

    It gets no reply. This is also the format of what is staged.
    """

    stream: str
    inputs: list[bytes] = []
    events: list[bytes] = []

    def size_bytes(self) -> int:
        return sum(map(len, self.inputs)) + sum(map(len, self.events))


class Commit(msgspec.Struct, tag=True):
    """Erase some streams, store the arrivals since the last commit, and then do the upkeep.

    Attributes:
        erasures: Each stream, with the cursor of its `Erasure`, or None to erase it in any case.
        positions: Where in Kafka's topics all this ends.
        seal: A stream that is about to be read. With one, there is no upkeep.
    """

    erasures: list[tuple[str, int | None]]
    positions: dict[str, int] | None = None
    seal: str | None = None


class Query(msgspec.Struct, tag=True):
    """``patterns`` are those of the asker's token."""

    request: HistoryQuery
    patterns: tuple[str, ...]


class Export(msgspec.Struct):
    """The exporter's one order. Pieces of a zip come back, and then a `Reply` with its name."""

    data_dir: str
    request: ExportRequest
    catalogue: Catalogue


class Reply(msgspec.Struct):
    """``result`` is JSON. A ``refusal`` is the asker's fault, and a ``problem`` is the history's.

    Attributes:
        is_done: Whether a commit's erasures were carried out.
        is_behind: There is upkeep left to do.
    """

    result: bytes = b"null"
    refusal: str | None = None
    problem: str | None = None
    is_done: bool = False
    is_behind: bool = False


def frame(item: object) -> bytes:
    data = msgspec.msgpack.encode(item)
    return _LENGTH.pack(len(data)) + data


class Child:
    """The node's end. Its methods raise OSError or EOFError once the process has ended."""

    def __init__(self, process: asyncio.subprocess.Process) -> None:
        assert process.stdin and process.stdout
        self._input, self._output = process.stdin, process.stdout

    async def send(self, *items: object) -> None:
        if self._input.is_closing():
            raise EOFError
        self._input.write(b"".join(map(frame, items)))
        await self._input.drain()

    async def receive(self, kind: Any) -> Any:
        [length] = _LENGTH.unpack(await self._output.readexactly(_LENGTH.size))
        return msgspec.msgpack.decode(await self._output.readexactly(length), type=kind)


@contextlib.asynccontextmanager
async def child(module: str, *, may_finish: bool) -> AsyncIterator[Child]:
    """Run one of this package's modules. With ``may_finish``, it is not killed at once."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", f"{__package__}.{module}"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)},
    )
    assert process.stdin
    try:
        yield Child(process)
    finally:
        process.stdin.close()
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_EXIT_TIMEOUT_S if may_finish else 0):
                    await process.wait()
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
        # A process that is stuck in the disk cannot even be killed.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_EXIT_TIMEOUT_S):
                await process.communicate()


def orders(kind: Any) -> Iterator[Any]:
    """In a child: yield what the node sends, until it has gone, however it went."""
    # Ctrl-C and a service manager signal the whole group, but the node has a last commit to make.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    read, decoder = sys.stdin.buffer.read, msgspec.msgpack.Decoder(kind)
    while len(head := read(_LENGTH.size)) == _LENGTH.size:
        [length] = _LENGTH.unpack(head)
        if len(data := read(length)) == length:
            yield decoder.decode(data)


def answer(item: object) -> None:
    """In a child: tell the node, or end if it has gone."""
    try:
        sys.stdout.buffer.write(frame(item))
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        os._exit(0)
