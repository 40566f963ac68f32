"""A webhook and a mail server on loopback, which keep what they get."""

import asyncio
import contextlib
import email
import email.policy
import json
import time

from heartwire.stream.tasks import cancel
from tests.stream.support import PATIENCE_S

SECRET = "s3cr3t-hunter2"


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


class _Receiver:
    async def __aenter__(self):
        self.messages, self._tasks = [], []
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *exception):
        self._server.close()
        await cancel(*self._tasks)

    async def got(self, count):
        await until(lambda: len(self.messages) >= count)
        return self.messages[count - 1]

    def _accept(self, reader, writer):
        async def serve():
            with contextlib.closing(writer):
                await self._serve(reader, writer)

        self._tasks.append(asyncio.create_task(serve()))


class Webhook(_Receiver):
    """It answers with ``status``, or with None not at all. ``tries_s`` has each request's time."""

    def __init__(self, status=200):
        self.status, self.tries_s = status, []

    @property
    def address(self):
        return f"json://ward:{SECRET}@127.0.0.1:{self.port}/{SECRET}"

    @property
    def titles(self):
        return [message["title"] for message in self.messages]

    async def _serve(self, reader, writer):
        head = (await reader.readuntil(b"\r\n\r\n")).partition(b"\r\n")[2]
        if not (length := email.message_from_bytes(head)["Content-Length"]):
            writer.write(b"HTTP/1.0 200 OK\r\n\r\n")  # The GET that follows a redirect.
            return
        body = await reader.readexactly(int(length))
        self.tries_s.append(time.monotonic())
        if self.status is None:
            await asyncio.Future()
        if self.status == 200:
            self.messages.append(json.loads(body))
        # Real services repeat the request in their complaints.
        writer.write(f"HTTP/1.0 {self.status} {SECRET}\r\nLocation: /\r\n\r\n{SECRET}".encode())


class MailServer(_Receiver):
    @property
    def address(self):
        return f"mailto://127.0.0.1:{self.port}?from=monitor@example.org&to=nurse@example.org"

    async def _serve(self, reader, writer):
        writer.write(b"220 ready\r\n")
        while (line := (await reader.readline()).upper()) and not line.startswith(b"QUIT"):
            if line.startswith(b"DATA"):
                writer.write(b"354 go on\r\n")
                data = (await reader.readuntil(b"\r\n.\r\n")).removesuffix(b".\r\n")
                self.messages.append(email.message_from_bytes(data, policy=email.policy.default))
            writer.write(b"250 ok\r\n")
        writer.write(b"221 bye\r\n")
