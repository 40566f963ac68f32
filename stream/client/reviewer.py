"""The client of /v1/request."""

import asyncio
import time
from ssl import SSLContext
from typing import Any, BinaryIO, Self

import msgspec
import numpy as np
from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed
from websockets.protocol import State

from heartwire.detectors.beats.records import Cluster, Metric, SimilarBeat
from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Alert
from heartwire.stream.client.connection import DEFAULT_URL, Endpoint, RejectedError
from heartwire.stream.history.requests import ExportRequest
from heartwire.stream.messages import FeedbackMessage
from heartwire.stream.own_limits import StreamLimits
from heartwire.stream.replies import Answer, Rejection
from heartwire.stream.requests import (
    AcknowledgeRequest,
    ClustersRequest,
    EraseRequest,
    LimitsRequest,
    Request,
    SetLimitsRequest,
    SimilarBeatsRequest,
)
from heartwire.stream.sockets import close

_ROUTE = "/v1/request"

_reply_decoder = msgspec.json.Decoder(Answer | Rejection)


class Reviewer:
    """Acknowledges alerts, corrects labels and sets limits. Each call waits for its answer::

        async with Reviewer("http://127.0.0.1:8765") as reviewer:
            clusters = await reviewer.clusters("bed-4")

    Args:
        token: By default the value of ``HEARTWIRE_TOKEN``.
        ssl: For a server whose certificate the system does not trust.
        reconnect_s: How long a call that finds the connection broken tries to make a new one.
            A request that was on its way when it broke is not sent again.

    Raises:
        RejectedError: If the server refuses the request; the reviewer remains usable.
        TransportError: If the server cannot be reached, or the connection is lost.
    """

    _connection: ClientConnection

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        token: str | None = None,
        ssl: SSLContext | None = None,
        reconnect_s: float = 0.0,
    ) -> None:
        self._endpoint = Endpoint(url, token, ssl)
        self._reconnect_s = reconnect_s
        self._unanswered = 0
        self._turn = asyncio.Lock()

    async def __aenter__(self) -> Self:
        self._connection = await self._endpoint.connect(_ROUTE, patience_s=self._reconnect_s)
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._reconnect_s = 0.0
        await close(self._connection)

    async def acknowledge(self, alert: Alert) -> None:
        """Tell every subscriber that ``alert`` has been seen. Only the first time counts."""
        await self._ask(AcknowledgeRequest(stream=alert.stream, alert=alert.id))

    async def feedback(
        self, stream: str, label: str, *, t: float | None = None, cluster: int | None = None
    ) -> None:
        """Correct the label of what is nearest to ``t``, or of a whole cluster."""
        t = None if t is None else float(t)
        await self._ask(FeedbackMessage(stream=stream, label=label, t=t, cluster=cluster))

    async def clusters(self, stream: str) -> list[Cluster]:
        """Return the shapes that the stream's beats fall into."""
        return msgspec.convert(await self._ask(ClustersRequest(stream=stream)), list[Cluster])

    async def similar_beats(
        self, stream: str, t: float, *, count: int = 10, metric: Metric = "euclidean"
    ) -> list[SimilarBeat]:
        """Return the recent beats that are most like the one nearest to ``t``."""
        request = SimilarBeatsRequest(stream=stream, t=float(t), count=count, metric=metric)
        return msgspec.convert(await self._ask(request), list[SimilarBeat])

    async def limits(self, stream: str) -> StreamLimits:
        """Return the limits that reviewers have set for a stream, and all that are in force."""
        return msgspec.convert(await self._ask(LimitsRequest(stream=stream)), StreamLimits)

    async def set_limits(self, stream: str, **changes: object) -> StreamLimits:
        """Change a stream's own limits, all or none, and return them as `limits` does.

        Args:
            changes: Such as ``tachycardia_bpm=140``. None gives a setting back to the operator's.
        """
        plain = msgspec.to_builtins(changes, enc_hook=_from_numpy)
        request = SetLimitsRequest(stream=stream, changes=plain)
        return msgspec.convert(await self._ask(request), StreamLimits)

    async def erase(self, stream: str) -> None:
        """End a stream, and erase all that is stored of it. This cannot be undone."""
        await self._ask(EraseRequest(stream=stream))

    async def export(
        self,
        stream: str,
        file: BinaryIO,
        *,
        since: float | None = None,
        until: float | None = None,
        wearing: int | None = None,
    ) -> str:
        """Write a zip of a stream's history to ``file``, and return the name of the record in it.

        It holds a WFDB record with its annotations, and a report. The times are on the stream's
        own clock, and by default span all that is stored. A record is of one ``wearing``: by
        default the present one, or with a span the latest that has anything in it.
        """
        since, until = (None if t is None else float(t) for t in (since, until))
        request = ExportRequest(stream=stream, since=since, until=until, wearing=wearing)
        answer = await self._ask(request, file)
        return str(answer["name"])

    async def _ask(self, request: Request | ExportRequest, file: BinaryIO | None = None) -> Any:
        async with self._turn:
            if self._connection.state is State.CLOSED:
                cause = self._endpoint.lost(self._connection.protocol.close_exc)
                self._connection = await self._endpoint.reconnect(
                    _ROUTE, "", cause=cause, until_s=time.monotonic() + self._reconnect_s
                )
                self._unanswered = 0
            try:
                self._unanswered += 1
                await self._connection.send(msgspec.json.encode(request), text=True)
                # The replies to calls that were cancelled come first.
                while self._unanswered:
                    if isinstance(data := await self._connection.recv(), str):
                        self._unanswered -= 1
                    elif file is not None and self._unanswered == 1:
                        file.write(data)
            except ConnectionClosed as closed:
                raise self._endpoint.lost(closed) from None
        if isinstance(reply := _reply_decoder.decode(data), Rejection):
            raise RejectedError(reply.stream, reply.reason)
        return reply.result


def _from_numpy(value: object) -> object:
    if not isinstance(value, np.generic | np.ndarray):
        raise InputError(f"a limit cannot be a {type(value).__name__}")
    return value.tolist()
