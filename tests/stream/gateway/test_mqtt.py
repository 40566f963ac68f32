"""Against a real mosquitto on loopback."""

import asyncio
import contextlib
import getpass
import shutil
import subprocess

import pytest
import trustme
from paho.mqtt import publish

from heartwire import Publisher, subscribe
from heartwire.detectors.errors import InputError
from heartwire.stream.errors import TransportError
from heartwire.stream.gateway.mqtt import PASSWORD_VARIABLE, MqttGateway, Subscription
from heartwire.stream.messages import encode, encode_json
from heartwire.stream.tasks import cancel
from tests.faults.processes import free_port
from tests.heartwire.cli.support import running
from tests.stream.support import T0, ecg_messages, eventually, rr_message, take

MESSAGES = [rr_message("a", [1000], t=T0 + second) for second in range(60)]


async def until(condition):
    await eventually(lambda: asyncio.sleep(0, condition()))


class Mosquitto:
    def __init__(self, program, folder):
        self.port, self.tls_port = free_port(), free_port()
        self.ca_file = folder / "ca.pem"
        (authority := trustme.CA()).cert_pem.write_to_path(self.ca_file)
        pem = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
        pem.write_to_path(folder / "server.pem")
        subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "users", "ward", "s3"], check=True)
        (folder / "conf").write_text(
            f"user {getpass.getuser()}\npassword_file {folder}/users\nlog_dest none\n"
            f"persistence true\npersistence_location {folder}/\nlistener {self.port} 127.0.0.1\n"
            f"listener {self.tls_port} 127.0.0.1\n"
            f"certfile {folder}/server.pem\nkeyfile {folder}/server.pem\n"
        )
        self._command = program, "-c", folder / "conf"
        self.url = f"mqtt://ward:s3@127.0.0.1:{self.port}"

    async def start(self):
        self._process = await asyncio.create_subprocess_exec(*self._command)
        async with asyncio.timeout(20):
            while True:
                with contextlib.suppress(OSError):
                    return (await asyncio.open_connection("127.0.0.1", self.tls_port))[1].close()
                await asyncio.sleep(0.02)

    async def stop(self):
        self._process.terminate()
        await self._process.wait()

    async def publish(self, payloads, retain=False):
        packets = [
            ("heartwire/a", x if type(x) is bytes else encode(x), 1, retain) for x in payloads
        ]
        login = {"username": "ward", "password": "s3"}
        await asyncio.to_thread(publish.multiple, packets, "127.0.0.1", self.port, auth=login)


@pytest.fixture
async def broker(tmp_path):
    if not (program := shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")):
        pytest.skip("needs mosquitto")
    broker = Mosquitto(program, tmp_path)
    try:
        await broker.start()
        yield broker
    finally:
        await broker.stop()


class Sink:
    """A target that has taken a message only once it is flushed."""

    def __init__(self, *, is_stuck=False):
        self.sent, self.taken, self._is_stuck = [], [], is_stuck

    async def send(self, message):
        self.sent.append(message)

    async def flush(self):
        if self._is_stuck:
            await asyncio.Future()
        self.taken = [*self.sent]


@pytest.fixture
def gateway(broker, caplog):
    @contextlib.asynccontextmanager
    async def gateway(target):
        caplog.set_level("INFO")
        caplog.clear()
        task = asyncio.create_task(
            MqttGateway(Subscription.parse(broker.url)).run(target.send, target.flush)
        )
        try:
            await until(lambda: "Taking heartwire/#" in caplog.text)
            yield
        finally:
            await cancel(task)

    return gateway


async def test_bad_payloads_are_reported_and_the_rest_go_on(broker, gateway, service, caplog):
    await broker.publish([rr_message("old")], retain=True)
    wrong_kind = ecg_messages("a", 1)[0]
    async with (
        subscribe(service.url, types=["beat"]) as events,
        Publisher(service.url) as publisher,
        gateway(publisher),
    ):
        await broker.publish([encode_json(MESSAGES[0]), b"{", b"", wrong_kind, *MESSAGES[1:]])
        assert [beat.t - T0 for beat in await take(events, 61)] == list(range(61))
    assert caplog.text.count("Left out a message on 'heartwire/a'") == 2
    assert "The monitor refused a message: a:" in caplog.text


async def test_a_restart_of_either_side_loses_nothing(broker, gateway):
    async with gateway(stuck := Sink(is_stuck=True)):
        await broker.publish(MESSAGES[:30])
        await until(lambda: stuck.sent)
    await broker.publish(MESSAGES[30:40])
    await broker.stop()
    await broker.start()
    async with gateway(sink := Sink()):
        await until(lambda: len(sink.taken) >= 40)
        assert sink.taken == MESSAGES[:40]
        await broker.stop()
        await broker.start()
        await broker.publish(MESSAGES[40:50])
        await until(lambda: MESSAGES[49] in sink.taken)
    assert sorted({each.t - T0 for each in sink.taken}) == list(range(50))
    async with gateway(later := Sink()):
        await broker.publish(MESSAGES[50:])
        await until(lambda: MESSAGES[-1] in later.taken)
    # The acknowledgements that were on their way at a stop may be lost, and those messages repeat.
    assert later.taken[-10:] == MESSAGES[50:]
    assert MESSAGES[0] not in later.taken


async def test_the_command_with_tls_and_a_password(broker, service, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "s3")
    source = "--mqtt", f"mqtts://ward@127.0.0.1:{broker.tls_port}", "--ca-file", broker.ca_file
    async with (
        subscribe(service.url, types=["beat"]) as events,
        running("gateway", *source, "--to", service.url) as process,
    ):
        assert b"Taking heartwire/#" in await process.stdout.readline()
        await broker.publish(MESSAGES[:1])
        assert [beat.rr_ms for beat in await take(events, 2)] == [None, 1000]


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("mqtt://ward:wrong@127.0.0.1:{0.port}", "refused us.*check the user"),
        ("mqtts://ward:s3@127.0.0.1:{0.tls_port}", "certificate verify failed"),
        ("mqtt://ward:s3@127.0.0.1:{0.tls_port}", "does it want mqtts://"),
    ],
)
async def test_a_broker_that_cannot_be_used_is_explained(broker, url, cause):
    with pytest.raises(TransportError, match=cause):
        await MqttGateway(Subscription.parse(url.format(broker))).run(Sink().send, Sink().flush)


@pytest.mark.parametrize("url", ["ws://u:s3@127.0.0.1", "u:s3@127.0.0.1:x", "u:s3@127.0.0.1/#/a"])
def test_a_bad_address_is_refused_without_its_password(url):
    with pytest.raises(InputError) as error:
        Subscription.parse(url)
    assert "s3" not in str(error.value)
