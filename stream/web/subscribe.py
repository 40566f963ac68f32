"""The /v1/subscribe route."""

from websockets.asyncio.server import ServerConnection
from websockets.frames import CloseCode

from stream.query import Query
from stream.store import AlertStore
from stream.tasks import until_first
from stream.web.hub import Hub, Mailbox

_ALERTS_PER_PAGE = 32


async def serve_subscriber(connection: ServerConnection, query: Query, hub: Hub) -> None:
    """Send the stored alerts that were asked for, then live events, until either side stops."""
    with hub.subscriber(query) as mailbox:
        # No await since the mailbox opened, so every alert is on exactly one side of this cursor.
        last_stored = hub.store.last_cursor

        async def send() -> None:
            await _send_stored(connection, query, hub.store, last_stored)
            await _send_live(connection, mailbox)

        await until_first(send(), _discard_input(connection), mailbox.overflowed.wait())
    if mailbox.overflowed.is_set():
        await connection.close(CloseCode.TRY_AGAIN_LATER, "too slow: resume with after=CURSOR")


async def _send_stored(
    connection: ServerConnection, query: Query, store: AlertStore, up_to: int
) -> None:
    if query.after is None:
        return
    # A cursor that this store never gave out says nothing about what the subscriber has seen.
    after = query.after if query.after <= up_to else 0
    while page := store.read(after=after, up_to=up_to, limit=_ALERTS_PER_PAGE):
        after = page[-1].cursor
        if items := [each.to_json() for each in page if query.matches(each.stream, "alert")]:
            await _send_frame(connection, items)


async def _send_live(connection: ServerConnection, mailbox: Mailbox) -> None:
    while True:
        await _send_frame(connection, await mailbox.take())


async def _send_frame(connection: ServerConnection, items: list[bytes]) -> None:
    frame = items[0] if len(items) == 1 else b"[%s]" % b",".join(items)
    await connection.send(frame, text=True)


async def _discard_input(connection: ServerConnection) -> None:
    # Unread frames would in time block the pongs and the close frame behind them.
    async for _ in connection:
        pass
