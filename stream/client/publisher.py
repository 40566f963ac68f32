"""The client of /v1/publish."""

import asyncio
import contextlib
import logging
import time
import uuid
from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from ssl import SSLContext
from types import TracebackType
from typing import Self

import msgspec
from numpy.typing import ArrayLike
from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed

from heartwire.detectors.errors import InputError
from heartwire.stream.client.connection import DEFAULT_URL, Endpoint, RejectedError
from heartwire.stream.envelope import MAX_BYTES
from heartwire.stream.errors import TransportError
from heartwire.stream.load import SLICE_S, load_of
from heartwire.stream.messages import (
    EndMessage,
    Message,
    RrMessage,
    SignalMessage,
    acc_message,
    as_backlog,
    ecg_message,
    encode,
    ppg_message,
)
from heartwire.stream.replies import Ack, Analysed, Caution, Rejection
from heartwire.stream.sockets import close
from heartwire.stream.tasks import cancel, until_first

logger = logging.getLogger(__name__)

_ROUTE = "/v1/publish"
_MAX_UNACKNOWLEDGED = 256
# Live signal on the same connection has to wait for this much.
_MOST_UNACKNOWLEDGED_S = 3 * SLICE_S
# Long enough for a server that is still compiling its kernels.
_ACK_TIMEOUT_S = 120.0
_FAREWELL_TIMEOUT_S = 2.0
_ASK_AGAIN_S = 10.0
_WARNING_INTERVAL_S = 60.0

_reply_decoder = msgspec.json.Decoder(Ack | Rejection | Caution | Analysed)


class Publisher:
    """Sends any number of streams over one connection::

        async with Publisher("http://127.0.0.1:8765") as publisher:
            await publisher.send_ecg("bed-4", samples_mv, t=time.time(), fs=250)

    It keeps each message until the server has acknowledged it. If the connection breaks, it
    reconnects and sends those again, numbered so that none is analysed twice.

    Sending does not wait for an answer, so a rejection is raised by a later call: the next send,
    :meth:`flush`, or the end of the block, which flushes.

    Args:
        token: By default the value of ``HEARTWIRE_TOKEN``.
        ssl: For a server whose certificate the system does not trust.
        reconnect_s: How long to keep trying after the connection breaks.

    Attributes:
        left_out: For each stream, how many samples or intervals the monitor took and did not
            analyse, by reason. Its warnings are also logged.
        conflicts: The streams under whose id another device was found to be sending.

    Raises:
        RejectedError: For an earlier message. The one being sent has gone out all the same.
        TransportError: If the server cannot be reached at first, or for ``reconnect_s`` later.
    """

    _link: asyncio.Task[None]

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        token: str | None = None,
        ssl: SSLContext | None = None,
        reconnect_s: float = 60.0,
    ) -> None:
        self.left_out: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.conflicts: set[str] = set()
        self._warning_due_s: dict[tuple[str, ...], float] = {}
        self._analysed: dict[str, asyncio.Event] = {}
        self._endpoint = Endpoint(url, token, ssl)
        self._reconnect_s = reconnect_s
        self._session = uuid.uuid4().hex
        self._acknowledged_count = 0
        self._unacknowledged: deque[tuple[bytes, float]] = deque()  # Each with its work.
        self._unacknowledged_s = 0.0
        self._rejections: deque[Rejection] = deque(maxlen=_MAX_UNACKNOWLEDGED)
        self._has_more = asyncio.Event()
        self._progress = asyncio.Event()

    async def __aenter__(self) -> Self:
        connection = await self._endpoint.connect(
            _ROUTE, self._query_string(), patience_s=self._reconnect_s
        )
        self._link = asyncio.create_task(self._stay_connected(connection))
        self._link.add_done_callback(lambda _: self._progress.set())
        await asyncio.sleep(0)  # From here on the task closes the connection, however it ends.
        return self

    async def __aexit__(
        self,
        error_type: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if error is None:
                await self.flush()
            elif not self._link.done():
                # What was sent last, such as an `end`, still gets a moment to arrive.
                with contextlib.suppress(TimeoutError, TransportError, RejectedError):
                    async with asyncio.timeout(_FAREWELL_TIMEOUT_S):
                        await self.flush()
        finally:
            await cancel(self._link)

    async def send(self, message: Message) -> None:
        """Send ``message``, waiting only while the server is far behind or away."""
        # The server would close the connection on it, and it would be sent again for ever.
        if len(data := encode(message)) > MAX_BYTES:
            raise InputError(f"a message is at most {MAX_BYTES} bytes, not {len(data)}")
        self._raise_if_lost()
        self._unacknowledged.append((data, work_s := load_of(data, time.time()).work_s))
        self._unacknowledged_s += work_s
        self._has_more.set()
        await asyncio.sleep(0)
        await self._wait_for_acks(self._count_to_wait_for())

    async def send_ecg(
        self,
        stream: str,
        samples: ArrayLike,
        *,
        t: float,
        fs: float,
        unit: str = "mV",
        contact: bool = True,
        lead: str | None = None,
        other_leads: Mapping[str, ArrayLike] | None = None,
        backlog: bool = False,
    ) -> None:
        """Send samples, the first taken at Unix time ``t``. NaN is a missing sample.

        ``other_leads`` holds the device's other leads by name, each as long as ``samples``.
        ``backlog`` says, for any signal, that this is not the newest.
        """
        message = ecg_message(
            stream,
            samples,
            t=t,
            fs=fs,
            unit=unit,
            contact=contact,
            lead=lead,
            other_leads=other_leads,
        )
        await self._send_signal(message, backlog)

    async def send_ppg(
        self,
        stream: str,
        samples: ArrayLike,
        *,
        t: float,
        fs: float,
        contact: bool = True,
        backlog: bool = False,
    ) -> None:
        """Send samples of an optical pulse, in any unit, the first taken at Unix time ``t``."""
        await self._send_signal(ppg_message(stream, samples, t=t, fs=fs, contact=contact), backlog)

    async def send_acc(
        self,
        stream: str,
        x: ArrayLike,
        y: ArrayLike,
        z: ArrayLike,
        *,
        t: float,
        fs: float,
        unit: str = "g",
        backlog: bool = False,
    ) -> None:
        """Send acceleration with gravity, in ``g``, ``mg`` or ``m/s2``, from Unix time ``t``."""
        await self._send_signal(acc_message(stream, x, y, z, t=t, fs=fs, unit=unit), backlog)

    async def send_rr(
        self,
        stream: str,
        rr_ms: Sequence[float],
        *,
        t: float,
        contact: bool = True,
        backlog: bool = False,
    ) -> None:
        """Send beat-to-beat intervals, the first starting at Unix time ``t``."""
        intervals = [float(each) for each in rr_ms]
        message = RrMessage(stream=stream, t=float(t), rr_ms=intervals, contact=bool(contact))
        await self._send_signal(message, backlog)

    async def end(self, stream: str) -> None:
        """Say that ``stream`` is over, so that its silence raises no alert."""
        await self.send(EndMessage(stream=stream))

    async def end_backlog(self, stream: str, *, timeout_s: float = 3600.0) -> None:
        """Say that a backlog is complete, and wait until it is analysed. Live signal goes on.

        Raises:
            TransportError: If no worker has got that far after ``timeout_s``.
        """
        self._analysed[stream] = analysed = self._analysed.get(stream) or asyncio.Event()
        give_up_s = time.monotonic() + timeout_s
        # A reply is lost with its connection, or with its worker.
        while not analysed.is_set():
            if time.monotonic() > give_up_s:
                raise TransportError(f"the backlog is taken, but not analysed in {timeout_s:g} s")
            await self.send(EndMessage(stream=stream, backlog=True))
            await self.flush()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(_ASK_AGAIN_S, timeout_s)):
                    await analysed.wait()

    async def flush(self) -> None:
        """Wait until the server has taken or rejected every message sent so far."""
        await self._wait_for_acks(self._sent_count)

    async def _send_signal(self, message: SignalMessage, backlog: bool) -> None:
        await self.send(as_backlog(message) if backlog else message)

    @property
    def _sent_count(self) -> int:
        return self._acknowledged_count + len(self._unacknowledged)

    def _count_to_wait_for(self) -> int:
        count, left_s = self._acknowledged_count, self._unacknowledged_s
        for _, work_s in self._unacknowledged:
            if left_s <= _MOST_UNACKNOWLEDGED_S:
                break
            count, left_s = count + 1, left_s - work_s
        # The newest need not be waited for, however long it is.
        return max(min(count, self._sent_count - 1), self._sent_count - _MAX_UNACKNOWLEDGED)

    def _query_string(self) -> str:
        return f"ack=1&session={self._session}&start={self._acknowledged_count}"

    def _raise_if_lost(self) -> None:
        if self._link.cancelled():
            raise TransportError("this publisher is closed")
        if self._link.done():
            self._link.result()

    async def _wait_for_acks(self, count: int) -> None:
        while self._acknowledged_count < count:
            self._raise_if_lost()
            self._progress.clear()
            try:
                async with asyncio.timeout(_ACK_TIMEOUT_S + self._reconnect_s):
                    await self._progress.wait()
            except TimeoutError:
                raise TransportError(f"{self._endpoint.url} has stopped taking messages") from None
        if self._rejections:
            rejection = self._rejections.popleft()
            raise RejectedError(rejection.stream, rejection.reason)

    async def _stay_connected(self, connection: ClientConnection) -> None:
        give_up_s = None
        while True:
            count_before = self._acknowledged_count
            try:
                await until_first(self._write(connection), self._read_replies(connection))
            except ConnectionClosed as closed:
                cause = self._endpoint.lost(closed)
            finally:
                await close(connection)
            # A server that lets us in and then takes nothing must not keep us for ever.
            is_stuck = self._unacknowledged and self._acknowledged_count == count_before
            if give_up_s is None or not is_stuck:
                give_up_s = time.monotonic() + self._reconnect_s
                if self._reconnect_s:
                    logger.warning("%s; reconnecting", cause)
            connection = await self._endpoint.reconnect(
                _ROUTE, self._query_string(), cause=cause, until_s=give_up_s
            )

    async def _write(self, connection: ClientConnection) -> None:
        number = self._acknowledged_count
        # The reader reports the loss, once it has taken in the last acknowledgements.
        with contextlib.suppress(ConnectionClosed):
            while True:
                self._has_more.clear()
                while number < self._sent_count:
                    data, _ = self._unacknowledged[number - self._acknowledged_count]
                    await connection.send(data)
                    number += 1
                await self._has_more.wait()
        await asyncio.Future()

    async def _read_replies(self, connection: ClientConnection) -> None:
        while True:
            frame = await connection.recv(decode=False)
            try:
                reply = _reply_decoder.decode(frame)
            except msgspec.ValidationError:  # A newer server may have other things to say.
                continue
            match reply:
                case Ack():
                    while self._acknowledged_count < reply.count and self._unacknowledged:
                        self._unacknowledged_s -= self._unacknowledged.popleft()[1]
                        self._acknowledged_count += 1
                    self._progress.set()
                case Rejection():
                    self._rejections.append(reply)
                case Caution():
                    self._take_warning(reply)
                case Analysed() if reply.stream in self._analysed:
                    self._analysed.pop(reply.stream).set()

    def _take_warning(self, warning: Caution) -> None:
        if warning.left_out:
            self.left_out[warning.stream].update(warning.left_out)
        if warning.conflict:
            self.conflicts.add(warning.stream)
        now_s, subject = time.monotonic(), (warning.stream, *warning.left_out)
        if now_s >= self._warning_due_s.get(subject, 0.0):
            self._warning_due_s[subject] = now_s + _WARNING_INTERVAL_S
            logger.warning("%s: %s", warning.stream, warning.reason)
