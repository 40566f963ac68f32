"""The /v1/request route."""

import asyncio
import time
from functools import partial

import msgspec
from websockets.asyncio.server import ServerConnection
from websockets.datastructures import Headers

from heartwire.detectors.errors import InputError
from heartwire.stream.admission import check_message
from heartwire.stream.backend import Sender
from heartwire.stream.envelope import Reader, read_header
from heartwire.stream.errors import TransportError
from heartwire.stream.events import Acknowledgement
from heartwire.stream.history.requests import PastRequest
from heartwire.stream.messages import FeedbackMessage
from heartwire.stream.replies import Answer, Rejection, WorkerReply
from heartwire.stream.requests import (
    AcknowledgeRequest,
    EraseRequest,
    Reading,
    Request,
    SignedRequest,
    WorkerRequest,
)
from heartwire.stream.web.access import Grant
from heartwire.stream.web.past import SendPiece
from heartwire.stream.web.rate import RateLimit
from heartwire.stream.web.route import ForbiddenError, Node

REQUESTS_PER_S = 50
ANSWER_TIMEOUT_S = 30.0
_PIECE_TIMEOUT_S = 600.0  # The report on a month takes minutes.

_reader: Reader[Request | PastRequest] = Reader(Request | PastRequest)


class RequestSession:
    """Gives each request one reply, in the order of asking."""

    def __init__(self, node: Node, grant: Grant, query_string: str) -> None:
        if query_string:
            raise InputError("this route takes no parameters")
        if not grant.rights & {"subscribe", "review"}:
            raise ForbiddenError("this token lacks the subscribe and review rights")
        self._node = node
        self._grant = grant
        self._rate = RateLimit(REQUESTS_PER_S)

    def add_headers(self, headers: Headers) -> None:
        pass

    async def serve(self, connection: ServerConnection) -> None:
        while True:
            data = await connection.recv(decode=False)
            header = read_header(data)
            try:
                async with asyncio.timeout(ANSWER_TIMEOUT_S) as timeout:
                    reply = await self._carry_out(data, partial(_send_piece, connection, timeout))
            except (InputError, TransportError) as error:
                reply = Rejection(stream=header.stream, reason=str(error))
            except TimeoutError:
                reason = f"no answer within {ANSWER_TIMEOUT_S:g} s; it may still be carried out"
                reply = Rejection(stream=header.stream, reason=reason)
            if header.ref is not None:
                reply.ref = header.ref
            await connection.send(msgspec.json.encode(reply), text=True)
            await asyncio.sleep(0)

    async def _carry_out(self, data: bytes, send_piece: SendPiece) -> Answer | Rejection:
        if not self._rate.take():
            raise InputError(f"over the limit of {REQUESTS_PER_S} requests a second")
        request = _reader.read(data)
        if isinstance(request, PastRequest):
            return await self._node.past.answer(request, self._grant, send_piece)
        self._grant.check("subscribe" if isinstance(request, Reading) else "review", request.stream)
        check_message(request)
        if isinstance(request, AcknowledgeRequest):
            await self._acknowledge(request)
            return Answer(stream=request.stream)
        if isinstance(request, SignedRequest):
            request = msgspec.structs.replace(request, by=self._grant.name)
        reply = await self._ask_worker(request)
        if isinstance(request, EraseRequest) and isinstance(reply, Answer):
            await self._node.bus.catch_up()
            if history := self._node.hub.history:
                await history.finish_erasures()
        return reply

    async def _acknowledge(self, request: AcknowledgeRequest) -> None:
        episode = self._node.hub.store.episode_of(request.stream, request.alert)
        if episode is None:
            raise InputError("this stream has no alert with that id")
        now_t = round(time.time(), 3)
        acknowledgement = Acknowledgement(
            stream=request.stream,
            id=f"{request.alert}/acknowledged",
            t=now_t,
            at=now_t,
            alert=request.alert,
            episode=episode,
            by=self._grant.name,
        )
        await self._node.bus.acknowledge(acknowledgement)

    async def _ask_worker(self, request: FeedbackMessage | WorkerRequest) -> Answer | Rejection:
        replies: asyncio.Queue[WorkerReply] = asyncio.Queue()
        with self._node.hub.origin(replies.put_nowait) as origin:
            receipt = await self._node.bus.send(request, Sender(origin))
            await receipt
            reply = await replies.get()
            assert isinstance(reply, Answer | Rejection)  # The others are about signal.
            return reply


async def _send_piece(connection: ServerConnection, limit: asyncio.Timeout, piece: bytes) -> None:
    """An export may take as long as it keeps going. An empty piece says that it has begun."""
    limit.reschedule(asyncio.get_running_loop().time() + _PIECE_TIMEOUT_S)
    if piece:
        await connection.send(piece)
