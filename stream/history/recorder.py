"""A node's side of the history. Nothing here waits for the disk on an alert's way."""

import asyncio
import contextlib
import logging
import shutil
import time
from collections import deque
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from heartwire.detectors.catalogue import Catalogue
from heartwire.detectors.errors import InputError
from heartwire.stream.history.archive import FILE_NAME
from heartwire.stream.history.orders import (
    Arrivals,
    Child,
    Commit,
    Export,
    Open,
    Query,
    Reply,
    child,
)
from heartwire.stream.history.requests import ExportRequest, HistoryQuery, StreamsRequest
from heartwire.stream.limits import Limits
from heartwire.stream.metrics import Metrics
from heartwire.stream.tasks import Turn, until_first, wind_down_on_cancel

logger = logging.getLogger(__name__)

COMMIT_INTERVAL_S = 4.0
MOST_WAITING_BYTES = 64 << 20
# On a small disk, a commit must fit well within the room that the keeper leaves to spare.
_EARLY_COMMIT_BYTES, _EARLY_COMMIT_DISK_SHARE = 4 << 20, 0.005
_MOST_WAITING_QUERIES = 8
_MOST_EXPORTS = 2
_ORDERS_PER_WRITE = 32
_STUCK_S = 6.0  # With the interval, the 10 s that a crash may cost.
_WATCH_INTERVAL_S = 1.0
_PROBLEM_SHOWN_S = 60.0
_TOO_SLOW = "the disk is too slow, so history is falling behind, and may have gaps"
_STOPPED = "the process that keeps the history has stopped, and is being started again"


class _Errand(NamedTuple):
    """Commit what there is of ``stream``, and then put the ``query``."""

    stream: str | None
    query: Query | None
    reply: asyncio.Future[Reply]


class Recorder:
    """Collects each stream's input and events, and hands them to the keeper every few seconds.

    Attributes:
        positions: Under Kafka, how far each partition has been collected. Known once `is_open`.
        problem: How history has given way within the last minute, if it has.
    """

    def __init__(self, data_dir: Path, limits: Limits, metrics: Metrics) -> None:
        self.positions: dict[str, int] = {}
        self.problem: str | None = None
        self.is_open = asyncio.Event()
        self._open = Open(str(data_dir), limits.history_hours * 3600, limits.history_gb * 1e9)
        self._waiting: dict[str, Arrivals] = {}
        self._waiting_bytes = 0
        disk_bytes = shutil.disk_usage(data_dir).total
        self._early_bytes = min(_EARLY_COMMIT_BYTES, _EARLY_COMMIT_DISK_SHARE * disk_bytes)
        self._erasures: list[tuple[str, int | None]] = []
        self._errands: deque[_Errand] = deque()
        self._export_count = 0
        self._has_work = asyncio.Event()
        self._has_room = asyncio.Event()
        self._asked_s: float | None = None
        self._reported_s = 0.0
        self._logged: set[str] = set()
        self._dropped = metrics.history_dropped
        metrics.history_problem.set_function(lambda: self.problem is not None)

    def add_input(self, stream: str, message: bytes) -> None:
        if arrivals := self._room_for(stream, len(message)):
            arrivals.inputs.append(message)

    def add_event(self, stream: str, event: bytes) -> None:
        if arrivals := self._room_for(stream, len(event)):
            arrivals.events.append(event)

    async def room(self) -> None:
        """For a source that can wait: return once more can be added with none dropped."""
        while self._waiting_bytes > 2 * self._early_bytes:
            self._has_room.clear()
            await self._has_room.wait()

    def erase(self, stream: str, cursor: int | None = None) -> None:
        """An erasure with a ``cursor`` is carried out once, however often it is asked for."""
        self._take(stream)
        self._erasures.append((stream, cursor))
        self._has_work.set()

    async def finish_erasures(self) -> None:
        if not (reply := await self._run(None, None)).is_done:
            raise InputError(f"the history is not erased yet, but will be: {reply.problem}")

    async def ask(self, request: HistoryQuery, patterns: tuple[str, ...]) -> Any:
        """Return the answer, of which ``signals`` is left as JSON."""
        self._check_load()
        stream = None if isinstance(request, StreamsRequest) else request.stream
        result = _result(await self._run(stream, Query(request, patterns)))
        if result.startswith(b"["):
            return msgspec.Raw(result)
        return msgspec.json.decode(result) | {"problem": self.problem}

    async def export(
        self,
        request: ExportRequest,
        catalogue: Catalogue,
        send: Callable[[bytes], Awaitable[None]],
    ) -> msgspec.Raw:
        """Pass the pieces of the zip to ``send``, an empty one first, and return the answer."""
        self._check_load()
        if self._export_count >= _MOST_EXPORTS:
            raise InputError(f"{_MOST_EXPORTS} exports are running already: try again after them")
        self._export_count += 1
        try:
            await self._run(request.stream, None)
            await send(b"")
            async with child("exporter", may_finish=False) as exporter:
                await exporter.send(Export(self._open.data_dir, request, catalogue))
                while isinstance(reply := await exporter.receive(bytes | Reply), bytes):
                    await send(reply)
                return msgspec.Raw(_result(reply))
        except (OSError, EOFError):
            raise InputError("the export broke off: the monitor's log may say why") from None
        finally:
            self._export_count -= 1

    async def run(self, on_ready: Callable[[], None]) -> None:
        on_ready()
        await wind_down_on_cancel(self._keep_and_watch, _STUCK_S)

    async def _keep_and_watch(self, stopping: asyncio.Event) -> None:
        await until_first(self._keep(stopping), self._watch(stopping))

    async def _watch(self, stopping: asyncio.Event) -> None:
        """Notice a keeper that is stuck, and one that has recovered."""
        while not await _is_set_within(stopping, _WATCH_INTERVAL_S):
            now_s = time.monotonic()
            if self._asked_s is not None and now_s - self._asked_s > _STUCK_S:
                self._report(_TOO_SLOW)
            elif self.problem and now_s - self._reported_s > _PROBLEM_SHOWN_S:
                self.problem, self._logged = None, set()
                logger.warning("history is being kept again")
        self._has_work.set()
        await asyncio.Future()

    async def _keep(self, stopping: asyncio.Event) -> None:
        while True:
            is_last_try = stopping.is_set()
            try:
                async with child("keeper", may_finish=True) as keeper:
                    await keeper.send(self._open)
                    if (problem := (reply := await keeper.receive(Reply)).problem) is None:
                        self.positions = self.positions or msgspec.json.decode(reply.result)
                        self.is_open.set()
                        return await self._serve(keeper, stopping)
            except (OSError, EOFError):
                problem = _STOPPED
            self._report(problem)
            while self._errands:
                _settle(self._errands.popleft(), Reply(refusal=problem, problem=problem))
            if is_last_try:
                return None
            await _is_set_within(stopping, COMMIT_INTERVAL_S)

    async def _serve(self, keeper: Child, stopping: asyncio.Event) -> None:
        due_s, is_behind = 0.0, False
        while not stopping.is_set():
            self._has_work.clear()
            is_due = time.monotonic() >= due_s or self._waiting_bytes > self._early_bytes
            if is_due or (self._erasures and self.problem is None):
                due_s = time.monotonic() + COMMIT_INTERVAL_S
                is_behind = (await self._commit_all(keeper)).is_behind
            elif is_behind:
                is_behind = (await self._commit(keeper, [])).is_behind
            if self._errands:
                _settle(self._errands[0], await self._carry_out(keeper, self._errands[0]))
                self._errands.popleft()
            elif not is_behind:
                await _is_set_within(self._has_work, due_s - time.monotonic())
        await self._commit_all(keeper)

    async def _carry_out(self, keeper: Child, errand: _Errand) -> Reply:
        # A list of many streams may be some seconds old, or a flood of them would cost the node.
        if errand.stream is None and (not errand.query or len(self._waiting) <= _ORDERS_PER_WRITE):
            reply = await self._commit_all(keeper)
        else:
            reply = await self._commit(keeper, self._take(errand.stream), seal=errand.stream)
        return reply if errand.query is None else await self._exchange(keeper, [errand.query])

    async def _commit_all(self, keeper: Child) -> Reply:
        waiting, self._waiting, self._waiting_bytes = self._waiting, {}, 0
        self._has_room.set()
        return await self._commit(keeper, list(waiting.values()), positions=dict(self.positions))

    async def _commit(self, keeper: Child, arrivals: list[Arrivals], **fields: Any) -> Reply:
        erasures = list(self._erasures)
        try:
            reply = await self._exchange(keeper, [*arrivals, Commit(erasures, **fields)])
        except (OSError, EOFError):
            erased = {stream for stream, _ in self._erasures[len(erasures) :]}
            self._put_back([each for each in arrivals if each.stream not in erased])
            raise
        if reply.is_done:
            del self._erasures[: len(erasures)]
        if reply.problem:
            self._report(reply.problem)
        return reply

    async def _exchange(self, keeper: Child, orders: list[object]) -> Reply:
        self._asked_s, turn = time.monotonic(), Turn()
        try:
            for first in range(0, len(orders), _ORDERS_PER_WRITE):
                await keeper.send(*orders[first : first + _ORDERS_PER_WRITE])
                await turn.share()
            reply: Reply = await keeper.receive(Reply)
            return reply
        finally:
            self._asked_s = None

    async def _run(self, stream: str | None, query: Query | None) -> Reply:
        self._errands.append(_Errand(stream, query, asyncio.get_running_loop().create_future()))
        self._has_work.set()
        return await self._errands[-1].reply

    def _check_load(self) -> None:
        if len(self._errands) >= _MOST_WAITING_QUERIES:
            raise InputError(self.problem or "history has too many queries waiting: try again")

    def _take(self, stream: str | None) -> list[Arrivals]:
        if stream is None or (arrivals := self._waiting.pop(stream, None)) is None:
            return []
        self._waiting_bytes -= arrivals.size_bytes()
        return [arrivals]

    def _put_back(self, arrivals: list[Arrivals]) -> None:
        """Keep for the next keeper what this one may not have stored. Twice does no harm."""
        for each in arrivals:
            for newer in self._take(each.stream):
                each.inputs += newer.inputs
                each.events += newer.events
            self._waiting[each.stream] = each
            self._waiting_bytes += each.size_bytes()

    def _room_for(self, stream: str, size_bytes: int) -> Arrivals | None:
        if self._waiting_bytes > self._early_bytes:
            self._has_work.set()
            if self._waiting_bytes > MOST_WAITING_BYTES:
                self._dropped.inc()
                self._report(_TOO_SLOW if self.is_open.is_set() else self.problem or _TOO_SLOW)
                return None
        self._waiting_bytes += size_bytes
        if (arrivals := self._waiting.get(stream)) is None:
            arrivals = self._waiting[stream] = Arrivals(stream)
        return arrivals

    def _report(self, problem: str) -> None:
        if problem not in self._logged:
            self._logged.add(problem)
            logger.warning("%s", problem)
        self.problem, self._reported_s = problem, time.monotonic()


def discard(data_dir: Path) -> None:
    """With history off, what was kept before would never expire, nor be erased."""
    for path in data_dir.glob(f"{FILE_NAME}*"):
        path.unlink()
        if path.name == FILE_NAME:
            logger.warning("history_hours is 0, so the history in %s is deleted", data_dir)


async def _is_set_within(event: asyncio.Event, timeout_s: float) -> bool:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    return event.is_set()


def _result(reply: Reply) -> bytes:
    if reply.refusal:
        raise InputError(reply.refusal)
    return reply.result


def _settle(errand: _Errand, reply: Reply) -> None:
    if not errand.reply.cancelled():
        errand.reply.set_result(reply)
