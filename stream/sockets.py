"""What the server and the clients share about websockets."""

import asyncio
import logging

from websockets.asyncio.connection import Connection
from websockets.frames import CloseCode

from heartwire.stream.tasks import cancel

SILENT_LOGGER = logging.Logger("websockets", logging.CRITICAL + 1)
"""The library logs headers and frames, and so tokens and samples. This passes nothing on."""


async def discard_input(connection: Connection) -> None:
    """Unread frames would in time block the pongs and the close frame behind them."""
    async for _ in connection:
        pass


async def close(
    connection: Connection, code: int = CloseCode.NORMAL_CLOSURE, reason: str = ""
) -> None:
    """Disconnect, without waiting for anyone to read what is still on its way here."""
    reader = asyncio.create_task(discard_input(connection))
    try:
        await connection.close(code, reason)
    finally:
        await cancel(reader)
