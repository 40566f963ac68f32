"""Clients behind a proxy of the test's own, on loopback."""

import asyncio
import base64
import contextlib
import math
import os
import socket
import ssl
import time

import pytest
import trustme
from playwright.async_api import expect

from heartwire.stream.client import Publisher, Reviewer, subscribe
from heartwire.stream.config import WebSettings
from heartwire.stream.errors import TransportError
from heartwire.stream.proxies import is_this_machine, retry_after_s
from heartwire.stream.service import run_service
from tests.stream.support import closed_port, eventually, port_of, racing, take

NAME = "ward.invalid"


class Proxy:
    """Passes every connection to one port, CONNECT or not, once its `statuses` are used up."""

    def __init__(self, port):
        self.port, self.statuses, self.header = port, [], ""
        self.heads, self._writers = [], []

    def restart(self, *statuses):
        self.statuses = list(statuses)
        for writer in self._writers:
            writer.close()

    async def serve(self, reader, writer):
        self._writers.append(writer)
        with contextlib.suppress(ConnectionError, EOFError), contextlib.closing(writer):
            self.heads.append(head := await reader.readuntil(b"\r\n\r\n"))
            if self.statuses:
                fields = f"{self.header}Content-Type: text/html\r\nContent-Length: 6"
                writer.write(
                    f"HTTP/1.1 {self.statuses.pop(0)} No\r\n{fields}\r\n\r\n<html>".encode()
                )
                return
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.port)
            if head.startswith(b"CONNECT"):
                writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
            else:
                far_writer.write(head)
            await asyncio.gather(relay(reader, far_writer), relay(far_reader, writer))


async def relay(reader, writer):
    with contextlib.suppress(ConnectionError), contextlib.closing(writer):
        while data := await reader.read(1 << 16):
            writer.write(data)


@pytest.fixture
async def proxy(service, monkeypatch):
    monkeypatch.setattr("heartwire.stream.client.connection._FIRST_RETRY_S", 0.001)
    proxy = Proxy(port_of(service))
    async with await asyncio.start_server(proxy.serve, "127.0.0.1", 0) as server:
        proxy.host = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
        proxy.url = f"http://{proxy.host}"
        yield proxy
        proxy.restart()


@pytest.fixture(autouse=True)
def lookups(monkeypatch):
    """Fail every name before it reaches a resolver, and forget the machine's own proxies."""
    names, resolve = [], socket.getaddrinfo

    def getaddrinfo(host, *arguments, **options):
        if host != "127.0.0.1":
            names.append(host)
            raise socket.gaierror(socket.EAI_NONAME, "not looked up")
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    for variable in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(variable)
    return names


@pytest.mark.parametrize("status", [404, 408, 429, 200, 302, 421, 502])
async def test_every_client_outlasts_what_a_restarting_proxy_answers(proxy, status, caplog):
    async with (
        subscribe(proxy.url, types=["alert"], reconnect_s=math.inf) as alerts,
        Publisher(proxy.url) as publisher,
        Reviewer(proxy.url, reconnect_s=math.inf) as reviewer,
    ):
        proxy.restart(status, status)
        await publisher.send(racing("a"))
        await publisher.flush()
        proxy.statuses = [status] * 2
        [alert] = await take(alerts, 1)
        proxy.statuses = [status] * 2
        await reviewer.acknowledge(alert)
    assert (alert.kind, len(proxy.heads)) == ("tachycardia", 3 + 3 * 3)
    assert caplog.text.count(f"HTTP {status} No") == 3


@pytest.mark.parametrize("status", [400, 401, 403])
async def test_a_refusal_after_a_break_is_final(proxy, status):
    async with subscribe(proxy.url, reconnect_s=math.inf) as events:
        proxy.restart(status)
        with pytest.raises(TransportError, match=f"refused the connection: HTTP {status}"):
            await take(events, 1)


async def test_giving_up_names_the_last_answer(proxy):
    async with subscribe(proxy.url, reconnect_s=0.1) as events:
        proxy.restart(*[404] * 100)
        with pytest.raises(TransportError, match=r"lost the connection.*; then .*HTTP 404"):
            await take(events, 1)


async def test_a_first_connection_waits_as_asked_but_not_for_a_wrong_address(proxy):
    proxy.statuses, proxy.header, started_s = [429], "Retry-After: 1\r\n", time.monotonic()
    async with Publisher(proxy.url):
        assert time.monotonic() - started_s >= 1
    with pytest.raises(TransportError, match="not found; is this the monitor's address"):
        await Publisher(f"{proxy.url}/wrong", reconnect_s=math.inf).__aenter__()
    assert [retry_after_s(each) for each in ("9" * 400, "-1", "Fri, 1 Jan 2100")] == [10, 0, 0]


async def test_https_proxy_carries_tls_and_is_left_to_look_the_name_up(
    proxy, lookups, tmp_path, monkeypatch
):
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    authority.issue_cert(NAME).private_key_and_cert_chain_pem.write_to_path(tmp_path / "both.pem")
    web = WebSettings(cert_file=str(tmp_path / "both.pem"), origins=(f"https://{NAME}",))
    monkeypatch.setenv("HTTPS_PROXY", f"nurse:secret@{proxy.host}")
    async with run_service(port=0, web=web) as service:
        proxy.port, proxy.statuses = port_of(service), [429]
        async with Publisher(f"https://{NAME}", ssl=trust) as publisher:
            await publisher.send(racing("a"))
        async with subscribe(f"https://{NAME}", ssl=trust, after=0) as events:
            assert (await take(events, 1))[0].kind == "tachycardia"
    assert all(head.startswith(f"CONNECT {NAME}:443 ".encode()) for head in proxy.heads)
    assert base64.b64encode(b"nurse:secret") in proxy.heads[-1]
    assert not lookups


async def test_loopback_and_no_proxy_are_reached_directly(proxy, service, lookups, monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", proxy.url)
    monkeypatch.setenv("NO_PROXY", NAME)
    async with Reviewer(service.url):
        pass
    for host in "localhost", NAME:
        with pytest.raises(TransportError, match="not looked up"):
            await Reviewer(f"https://{host}").__aenter__()
    assert (proxy.heads, lookups) == ([], ["localhost", NAME])


def test_every_spelling_of_this_machine_is_known():
    here = ["LocalHost.", "ward.localhost", "127.8.0.1", "127.1", "0.0.0.0", "::1", "::ffff:7f00:1"]
    elsewhere = ["", "notlocalhost", "localhost.invalid", "127.0.0.1.invalid", "192.0.2.1", "::2"]
    assert list(filter(is_this_machine, here + elsewhere)) == here


async def test_a_fault_of_the_proxy_is_named_and_its_password_is_not(proxy, monkeypatch):
    proxy.statuses = [407]
    with closed_port() as holder:
        for address, cause in {
            f"http://nurse:secret@{proxy.host}": "the proxy for .* refused .* HTTP 407",
            f"ftp://nurse:secret@{proxy.host}": "cannot use the proxy .* scheme ftp",
            f"http://nurse:secret@127.0.0.1:{holder.getsockname()[1]}": "proxy is not listening",
        }.items():
            monkeypatch.setenv("HTTPS_PROXY", address)
            with pytest.raises(TransportError, match=cause) as failure:
                await Publisher(f"https://{NAME}").__aenter__()
            assert "secret" not in str(failure.value)


async def test_the_dashboard_outlasts_a_restarting_proxy(page, proxy, service):
    await page.goto(proxy.url)
    await expect(page.locator("#connection")).to_have_text("Connected", timeout=30_000)
    proxy.restart(404, 408, 429)
    await service.send(racing("a"))
    await expect(page.locator("#banner a")).to_contain_text("Tachycardia", timeout=30_000)

    async def has_answered():
        return not proxy.statuses

    await eventually(has_answered)
    proxy.statuses = [429, 404]
    await page.locator("#banner button").click()
    await expect(page.locator("#banner a")).to_contain_text("acknowledged", timeout=30_000)
