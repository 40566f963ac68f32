"""Takes messages from an MQTT broker, and acknowledges each only once it has been passed on."""

import asyncio
import logging
import math
import os
import socket
import ssl
import threading
import time
import zlib
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from heartwire.detectors.errors import InputError
from heartwire.stream.admission import check_message
from heartwire.stream.errors import TransportError
from heartwire.stream.gateway.congestion import Lateness, PacketIds
from heartwire.stream.gateway.warner import Warner
from heartwire.stream.messages import Message, RrMessage, Sampled, decode
from heartwire.stream.tasks import until_first
from heartwire.stream.tls import distrust

USERNAME_VARIABLE, PASSWORD_VARIABLE = "HEARTWIRE_MQTT_USERNAME", "HEARTWIRE_MQTT_PASSWORD"
DEFAULT_TOPIC = "heartwire/#"

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEPALIVE_S = 15
_ANSWER_TIMEOUT_S = 15.0
_LONGEST_RETRY_S = 5
_MOST_AT_ONCE = 1000
_MOST_WAITING = 10_000  # Of each QoS. With MQTT 3.1.1 the broker chooses, and often only 20.
_SESSION_NEVER_EXPIRES = 0xFFFF_FFFF
_WARN_EVERY_S = 30.0
_REMEDY = "Raise its limits (in mosquitto, max_inflight_messages and max_queued_messages)."

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Subscription:
    """A broker, and what to take from it. ``client_id`` names the session that it keeps for us."""

    host: str
    port: int
    topics: tuple[str, ...]
    client_id: str
    tls: ssl.SSLContext | None
    username: str | None
    password: str | None = field(repr=False)

    @classmethod
    def parse(
        cls,
        url: str,
        topics: Sequence[str] = (),
        client_id: str | None = None,
        ca_file: Path | None = None,
    ) -> Self:
        """Read ``mqtt[s]://[USER@]HOST[:PORT][/TOPIC]``. No error quotes its password."""
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}", allow_fragments=False)
            host, port = parts.hostname, parts.port or _PORTS[parts.scheme]
            if not host or parts.scheme not in _PORTS or "@" in parts.path + parts.query:
                raise ValueError
        except (ValueError, KeyError):
            raise InputError(
                "--mqtt takes mqtt://[USER@]HOST[:PORT], or mqtts:// for TLS"
            ) from None
        topics = (*filter(None, [unquote(parts.path[1:])]), *topics) or (DEFAULT_TOPIC,)
        for topic in topics:
            _check_topic(topic)
        username = unquote(parts.username or "") or os.environ.get(USERNAME_VARIABLE) or None
        password = unquote(parts.password or "") or os.environ.get(PASSWORD_VARIABLE) or None
        if password and not username:
            raise InputError(f"an MQTT password needs a user: USER@HOST, or {USERNAME_VARIABLE}")
        if ca_file and parts.scheme != "mqtts":
            raise InputError("--ca-file is for TLS, so the address has to start with mqtts://")
        try:
            tls = ssl.create_default_context(cafile=ca_file) if parts.scheme == "mqtts" else None
        except OSError as error:
            raise InputError(f"cannot use {ca_file} for TLS: {error}") from None
        # A session keeps its subscriptions, so other topics need another.
        client_id = client_id or f"heartwire{zlib.crc32(repr(sorted(topics)).encode()):08x}"
        return cls(host, port, topics, client_id, tls, username, password)


class _Delivery(NamedTuple):
    """A packet's id means something only on the connection that it came by."""

    packet: MQTTMessage
    connection: int
    arrival_s: float


class _TurnedAwayError(TransportError):
    """The broker has not accepted a first connection."""


class MqttGateway:
    """Passes messages on until cancelled, and reconnects whenever the broker is lost.

    paho's own thread runs the connection, and calls the methods whose names start with ``_on``.
    """

    _client: Client

    def __init__(self, subscription: Subscription) -> None:
        self._subscription = subscription
        self._broker = f"the MQTT broker at {subscription.host}:{subscription.port}"
        self._loop = asyncio.get_running_loop()
        self._waiting: asyncio.Queue[_Delivery] = asyncio.Queue()
        self._failures: asyncio.Queue[str] = asyncio.Queue()
        self._has_subscribed = asyncio.Event()
        self._connection = 0
        self._connection_lock = threading.Lock()
        self._warner = Warner(logger)
        self._was_let_in = False
        self._lateness, self._packet_ids = Lateness(), PacketIds()
        self._dropped = 0
        self._told_late_s = -math.inf

    async def run(
        self, send: Callable[[Message], Awaitable[None]], flush: Callable[[], Awaitable[None]]
    ) -> None:
        """``flush`` waits until all that was sent has been taken, and may raise a rejection.

        Raises:
            TransportError: If the broker cannot be used at first, or the target gives up.
        """
        try:
            await self._run_with(MQTTProtocolVersion.MQTTv5, send, flush)
        except _TurnedAwayError:  # An older broker may refuse version 5, hang up or keep silent.
            self._failures = asyncio.Queue()
            await self._run_with(MQTTProtocolVersion.MQTTv311, send, flush)

    async def _run_with(
        self,
        version: MQTTProtocolVersion,
        send: Callable[[Message], Awaitable[None]],
        flush: Callable[[], Awaitable[None]],
    ) -> None:
        try:
            self._client = await asyncio.to_thread(self._connect, version)
        except ssl.SSLCertVerificationError as error:
            raise TransportError(distrust(self._broker, error)) from None
        except (OSError, UnicodeError) as error:
            raise TransportError(f"cannot connect to {self._broker}: {error}") from None
        self._client.loop_start()
        try:
            watches = self._expect_answer(), self._fail(), self._keep_telling_of_drops()
            await until_first(self._pass_on(send, flush), *watches)
        except TransportError as error:
            raise error if self._was_let_in else _TurnedAwayError(str(error)) from None
        finally:
            self._client.on_disconnect = None
            self._client.disconnect()
            await asyncio.to_thread(self._client.loop_stop)
            self._tell_of_drops()

    def _connect(self, version: MQTTProtocolVersion) -> Client:
        subscription, is_v5 = self._subscription, version == MQTTProtocolVersion.MQTTv5
        client = Client(
            CallbackAPIVersion.VERSION2,
            subscription.client_id,
            clean_session=None if is_v5 else False,
            protocol=version,
            manual_ack=True,
        )
        if subscription.username:
            client.username_pw_set(subscription.username, subscription.password)
        if subscription.tls:
            client.tls_set_context(subscription.tls)
        client.reconnect_delay_set(1, _LONGEST_RETRY_S)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe, client.on_message = self._on_subscribe, self._on_message
        client.on_socket_open = _send_at_once
        options: dict[str, Any] = {}
        if is_v5:
            asked = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            asked.SessionExpiryInterval = _SESSION_NEVER_EXPIRES
            asked.ReceiveMaximum = _MOST_WAITING
            options = {"clean_start": False, "properties": asked}
        client.connect(subscription.host, subscription.port, _KEEPALIVE_S, **options)
        return client

    async def _pass_on(
        self, send: Callable[[Message], Awaitable[None]], flush: Callable[[], Awaitable[None]]
    ) -> None:
        while True:
            batch = [await self._waiting.get()]
            while len(batch) < _MOST_AT_ONCE and not self._waiting.empty():
                batch.append(self._waiting.get_nowait())
            # A retained message is an old one, which the broker repeats to every subscription.
            for packet, _, arrival_s in batch:
                if not packet.retain and (message := _read(packet)) is not None:
                    self._check_pace(message, arrival_s)
                    await _without_rejection(send(message))
            while not await _without_rejection(flush()):
                pass
            with self._connection_lock:
                for packet, connection, _ in batch:
                    if connection == self._connection:
                        self._client.ack(packet.mid, packet.qos)

    def _check_pace(self, message: Message, arrival_s: float) -> None:
        if not isinstance(message, Sampled | RrMessage) or message.backlog is True:
            return
        if isinstance(message, Sampled):
            end_t = message.t + message.sample_count / message.fs
        else:
            end_t = message.t + sum(message.rr_ms) / 1000
        late_s = self._lateness.follow(message.stream, end_t, arrival_s)
        if late_s and arrival_s > self._told_late_s + _WARN_EVERY_S:
            self._told_late_s = arrival_s
            logger.warning(
                "The gateway is falling behind: messages come from the broker %.0f s late, and it "
                "drops them once its queue is full. %s",
                late_s,
                _REMEDY,
            )

    def _tell_of_drops(self) -> None:
        if self._dropped:
            logger.warning(
                "The gateway has been falling behind or away: by its numbering, the broker has "
                "dropped %d messages. %s",
                self._dropped,
                _REMEDY,
            )
        self._dropped = 0

    async def _keep_telling_of_drops(self) -> None:
        while True:
            wait_s = _WARN_EVERY_S if self._dropped else 1.0
            self._tell_of_drops()
            await asyncio.sleep(wait_s)

    async def _expect_answer(self) -> None:
        try:
            async with asyncio.timeout(_ANSWER_TIMEOUT_S):
                await self._has_subscribed.wait()
        except TimeoutError:
            raise TransportError(f"{self._broker} does not answer") from None
        await asyncio.Future()

    async def _fail(self) -> None:
        raise TransportError(await self._failures.get())

    def _on_connect(
        self, client: Client, _: Any, flags: ConnectFlags, reason: ReasonCode, __: Any
    ) -> None:
        if reason.is_failure:
            hint = f"check the user and {PASSWORD_VARIABLE}"
            self._loop.call_soon_threadsafe(self._trouble, f"refused us ({reason}); {hint}")
            return
        self._was_let_in = True
        if self._has_subscribed.is_set() and not flags.session_present:
            logger.warning("The broker has lost our session, and what was published meanwhile.")
        client.subscribe([(topic, 1) for topic in self._subscription.topics])

    def _on_subscribe(
        self, _: Client, __: Any, ___: int, grants: list[ReasonCode], ____: Any
    ) -> None:
        self._loop.call_soon_threadsafe(self._subscribed, grants)

    def _on_disconnect(self, *_: Any) -> None:
        with self._connection_lock:
            self._connection += 1
        hint = "is it up" if self._has_subscribed.is_set() else "does it want mqtts://"
        text = f"closed the connection; {hint}, and is --client-id ours alone?"
        self._loop.call_soon_threadsafe(self._trouble, text)

    def _on_message(self, _: Client, __: Any, packet: MQTTMessage) -> None:
        delivery = _Delivery(packet, self._connection, time.monotonic())
        self._loop.call_soon_threadsafe(self._enqueue, delivery)

    def _subscribed(self, grants: list[ReasonCode]) -> None:
        for topic, grant in zip(self._subscription.topics, grants, strict=False):
            if grant.is_failure:
                self._failures.put_nowait(f"{self._broker} does not let us read {topic}")
                return
            if grant.value == 0:
                logger.warning("The broker gives %s only QoS 0, so messages can be lost.", topic)
        logger.info("Taking %s from %s", ", ".join(self._subscription.topics), self._broker)
        self._warner.reset()
        self._has_subscribed.set()

    def _trouble(self, what: str) -> None:
        """At the start it is a mistake in the command. Later, it may pass."""
        if self._has_subscribed.is_set():
            self._warner.warn(f"Reconnecting, as {self._broker} {what}")
        else:
            self._failures.put_nowait(f"{self._broker} {what}")

    def _enqueue(self, delivery: _Delivery) -> None:
        if delivery.packet.qos:
            self._dropped += self._packet_ids.follow(delivery.packet.mid, delivery.connection)
        if delivery.packet.qos or self._waiting.qsize() < _MOST_WAITING:
            self._waiting.put_nowait(delivery)
        else:
            self._warner.warn(
                "The monitor is far behind, so messages sent with QoS 0 are being dropped."
            )


def _send_at_once(_: Client, __: Any, connection: Any) -> None:
    """Nagle's algorithm would hold acknowledgements back, and with them the broker's window."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _check_topic(topic: str) -> None:
    *levels, last = topic.split("/")
    wildcards = [level for level in (*levels, last) if {"#", "+"} & set(level)]
    if not topic or "#" in levels or not set(wildcards) <= {"#", "+"}:
        raise InputError(f"{topic!r} is no MQTT topic: + and # fill a level, and # only the last")


def _read(packet: MQTTMessage) -> Message | None:
    try:
        check_message(message := decode(bytes(packet.payload)))
    except InputError as error:
        logger.warning("Left out a message on %r: %s", packet.topic[:200], error)
        return None
    return message


async def _without_rejection(step: Awaitable[None]) -> bool:
    """A rejection may be of an earlier message, and sending that again would not mend it."""
    try:
        await step
    except InputError as error:
        logger.warning("The monitor refused a message: %s", error)
        return False
    return True
