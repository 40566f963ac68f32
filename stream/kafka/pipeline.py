"""Lets a worker analyse its next input while the broker takes its last output."""

import asyncio
from collections.abc import Awaitable, Callable

from stream.tasks import cancel

_Step = Callable[[], Awaitable[object]]


class Pipeline:
    """Runs steps in the background, strictly in order. None runs after one that has failed."""

    def __init__(self) -> None:
        self._newest: asyncio.Task[None] | None = None
        self._newest_of_kind: dict[str, asyncio.Task[None]] = {}

    async def submit(self, kind: str, step: _Step) -> None:
        """Queue ``step`` once the last of its ``kind`` is done, or raise that one's error."""
        if kind in self._newest_of_kind:
            await self._newest_of_kind[kind]
        self._newest = self._newest_of_kind[kind] = asyncio.create_task(_after(self._newest, step))

    async def drain(self) -> None:
        """Wait for every step, and raise the error of any that failed."""
        if self._newest is not None:
            await self._newest

    async def aclose(self) -> None:
        await cancel(*self._newest_of_kind.values())


async def _after(previous: asyncio.Task[None] | None, step: _Step) -> None:
    if previous is not None:
        await previous
    await step()
