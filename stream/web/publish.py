"""The /v1/publish route."""

import asyncio
import contextlib
import itertools
import re
from collections import deque
from urllib.parse import parse_qsl

import msgspec
from websockets.asyncio.server import ServerConnection
from websockets.datastructures import Headers
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode

from heartwire.detectors.errors import InputError
from heartwire.stream.admission import check_message
from heartwire.stream.backend import Sender
from heartwire.stream.bus import Receipt
from heartwire.stream.envelope import read_header
from heartwire.stream.messages import FeedbackMessage, decode
from heartwire.stream.replies import Ack, Answer, Caution, Rejection, WorkerReply
from heartwire.stream.sockets import close
from heartwire.stream.tasks import until_first
from heartwire.stream.web.access import Grant
from heartwire.stream.web.rate import RateLimit
from heartwire.stream.web.route import ForbiddenError, Node

_MAX_IN_FLIGHT = 256
_MAX_UNSENT_REPLIES = 256
_LINGER_S = 30.0
_MESSAGES_PER_TURN = 64
_PARAMETERS = {
    "ack": ("[01]", "0 or 1"),
    "session": ("[A-Za-z0-9_-]{8,64}", "8 to 64 of A-Z a-z 0-9 _-"),
    "start": ("[0-9]{1,15}", "a count of messages"),
}


class PublisherSession:
    """Moves one connection's messages onto the bus, and answers it.

    Reading never waits for writing, so a gateway that ignores its replies keeps flowing.
    """

    def __init__(self, node: Node, grant: Grant, query_string: str) -> None:
        parameters = _parse(query_string)
        if not grant.rights & {"publish", "review"}:
            raise ForbiddenError("this token lacks the publish right")
        self._node = node
        self._grant = grant
        self._send_acks = parameters.get("ack") == "1"
        self._session = parameters.get("session")
        self._settled_count = int(parameters.get("start", 0))
        self._rate = RateLimit(node.limits.messages_per_s)
        self._in_flight: asyncio.Queue[Receipt | None] = asyncio.Queue(_MAX_IN_FLIGHT)
        self._replies: deque[WorkerReply] = deque(maxlen=_MAX_UNSENT_REPLIES)
        self._warnings: dict[str, Caution] = {}
        self._has_news = asyncio.Event()

    def add_headers(self, headers: Headers) -> None:
        pass

    async def serve(self, connection: ServerConnection) -> None:
        with self._node.hub.origin(self._take_reply) as origin:
            await until_first(
                self._read(connection, origin),
                self._settle(),
                self._reply(connection),
                self._abandon(connection),
            )
        # Only a publisher that is too fast gets here. It is told how far it came.
        await self._send_replies(connection)
        reason = f"over the limit of {self._rate.per_s:g} messages a second"
        await close(connection, CloseCode.TRY_AGAIN_LATER, reason)

    async def _read(self, connection: ServerConnection, origin: str) -> None:
        for number in itertools.count(self._settled_count):
            data = await connection.recv(decode=False)
            if not self._rate.take():
                await self._in_flight.join()
                return
            sender = Sender(origin, self._session, number, is_connection=True)
            await self._in_flight.put(await self._pass_on(data, sender))
            # Frames that have arrived are read without yielding, which would starve the others.
            if number % _MESSAGES_PER_TURN == 0:
                await asyncio.sleep(0)

    async def _pass_on(self, data: bytes, sender: Sender) -> Receipt | None:
        try:
            message = decode(data)
            is_feedback = isinstance(message, FeedbackMessage)
            self._grant.check("review" if is_feedback else "publish", message.stream)
            check_message(message)
        except InputError as error:
            self._node.metrics.rejected.inc()
            self._take_reply(Rejection(stream=read_header(data).stream, reason=str(error)))
            return None
        return await self._node.bus.send(message, sender)

    async def _settle(self) -> None:
        while True:
            if (receipt := await self._in_flight.get()) is not None:
                await asyncio.shield(receipt)
            self._settled_count += 1
            self._in_flight.task_done()
            if self._send_acks:
                self._has_news.set()

    async def _abandon(self, connection: ServerConnection) -> None:
        """An upload may be held back for long. A publisher that takes acks will send it again."""
        await (connection.wait_closed() if self._send_acks else asyncio.Future())
        await asyncio.sleep(_LINGER_S)

    async def _reply(self, connection: ServerConnection) -> None:
        while True:
            await self._has_news.wait()
            self._has_news.clear()
            # A publisher may hang up while messages that it sent are still to be read.
            with contextlib.suppress(ConnectionClosed):
                await self._send_replies(connection)

    async def _send_replies(self, connection: ServerConnection) -> None:
        # Errors and warnings go first, so that an ack also says that none is still to come.
        acks = [Ack(count=self._settled_count)] * self._send_acks
        replies = [*self._warnings.values(), *self._replies, *acks]
        self._warnings.clear()
        self._replies.clear()
        for reply in replies:
            await connection.send(msgspec.json.encode(reply), text=True)

    def _take_reply(self, reply: WorkerReply) -> None:
        if isinstance(reply, Answer):
            return
        if not isinstance(reply, Caution):
            self._replies.append(reply)
        elif earlier := self._warnings.get(reply.stream):
            self._warnings[reply.stream] = earlier.joined(reply)
        elif len(self._warnings) < self._node.limits.max_streams:
            self._warnings[reply.stream] = reply
        self._has_news.set()


def _parse(query_string: str) -> dict[str, str]:
    parameters = dict(parse_qsl(query_string))
    for name, value in parameters.items():
        if name not in _PARAMETERS:
            raise InputError(f"unknown parameter {name!r}: use {', '.join(_PARAMETERS)}")
        pattern, wording = _PARAMETERS[name]
        if not re.fullmatch(pattern, value):
            raise InputError(f"{name} must be {wording}")
    # Numbered from 0 again, the messages of a second connection would all pass for repeats.
    if ("session" in parameters) != ("start" in parameters):
        raise InputError("session and start go together")
    return parameters
