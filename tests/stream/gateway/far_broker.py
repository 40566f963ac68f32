"""A way to a real broker that adds what other brokers and networks do."""

import asyncio
import contextlib
import time
from collections import deque

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

_NO_SUCH_VERSION = bytes([0x20, 2, 0, 1])
_PUBACK, _PUBLISH_ONCE = 0x40, 0x32


async def _packet(reader):
    """Return a packet whole, and its body."""
    head = await reader.readexactly(2)
    while head[-1] & 0x80:
        head += await reader.readexactly(1)
    body = await reader.readexactly(sum((x & 0x7F) << 7 * n for n, x in enumerate(head[1:])))
    return head + body, body


class FarBroker:
    """Some releases of mosquitto do not enforce their own window, so this can do it for them.

    Args:
        to_version_5: What a broker that knows only 3.1.1 does: "refuse" or "hang up".
        queue: If given, the client's Receive Maximum is enforced, or else a window of 20. This
            many messages wait for it, and the rest are dropped.
    """

    def __init__(self, port, *, round_trip_s=0.0, to_version_5=None, queue=None):
        self._port, self._delay_s = port, round_trip_s / 2
        self._to_version_5, self._queue = to_version_5, queue
        self.dropped = 0

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.url = f"mqtt://ward:s3@127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()

    async def _serve(self, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError, EOFError, ExceptionGroup):
            connect, body = await _packet(reader)
            room = 20
            if body[6] == 5:
                if self._to_version_5:
                    writer.write(_NO_SUCH_VERSION if self._to_version_5 == "refuse" else b"")
                    return
                (asked := Properties(PacketTypes.CONNECT)).unpack(body[10:])
                room = getattr(asked, "ReceiveMaximum", room)
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
            with contextlib.closing(far_writer):
                far_writer.write(connect)
                await self._relay(reader, writer, far_reader, far_writer, room)

    async def _relay(self, reader, writer, far_reader, far_writer, room):
        up, down, waiting = asyncio.Queue(), asyncio.Queue(), deque()

        def release():
            nonlocal room
            while waiting and room:
                room -= 1
                down.put_nowait((time.monotonic(), waiting.popleft()))

        def arrive(packet):
            nonlocal room
            far_writer.write(packet)
            room += packet[0] == _PUBACK
            release()

        async def from_client():
            while True:
                packet, _ = await _packet(reader)
                up.put_nowait((time.monotonic(), packet))

        async def from_broker():
            while True:
                packet, body = await _packet(far_reader)
                if self._queue is None or packet[0] != _PUBLISH_ONCE:
                    down.put_nowait((time.monotonic(), packet))
                elif len(waiting) < self._queue:
                    waiting.append(packet)
                    release()
                else:
                    self.dropped += 1
                    far_writer.write(bytes([_PUBACK, 2]) + body[2 + body[1] :][:2])

        async def carry(packets, deliver):
            while True:
                sent_s, packet = await packets.get()
                await asyncio.sleep(sent_s + self._delay_s - time.monotonic())
                deliver(packet)

        async with asyncio.TaskGroup() as group:
            for each in from_client(), from_broker(), carry(up, arrive), carry(down, writer.write):
                group.create_task(each)
