"""Against a real mosquitto on loopback."""

import asyncio
import contextlib
import getpass
import shutil
import subprocess
import time

import pytest
import trustme
from paho.mqtt import publish

from heartwire import Publisher, subscribe
from heartwire.detectors.errors import InputError
from heartwire.stream.errors import TransportError
from heartwire.stream.gateway.congestion import Lateness, PacketIds
from heartwire.stream.gateway.mqtt import PASSWORD_VARIABLE, MqttGateway, Subscription
from heartwire.stream.messages import as_backlog, encode, encode_json
from heartwire.stream.tasks import cancel
from tests.faults.processes import free_port
from tests.heartwire.cli.support import running
from tests.stream.gateway.far_broker import FarBroker
from tests.stream.support import T0, ecg_messages, eventually, long_only, rr_message, take

MESSAGES = [rr_message("a", [1000], t=T0 + second) for second in range(60)]


async def until(condition):
    await eventually(lambda: asyncio.sleep(0, condition()))


class Mosquitto:
    def __init__(self, program, folder, settings=""):
        self.port, self.tls_port = free_port(), free_port()
        self.ca_file = folder / "ca.pem"
        (authority := trustme.CA()).cert_pem.write_to_path(self.ca_file)
        pem = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
        pem.write_to_path(folder / "server.pem")
        subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "users", "ward", "s3"], check=True)
        (folder / "conf").write_text(
            f"{settings}\nuser {getpass.getuser()}\npassword_file {folder}/users\nlog_dest none\n"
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
async def broker(tmp_path, request):
    if not (program := shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")):
        pytest.skip("needs mosquitto")
    broker = Mosquitto(program, tmp_path, getattr(request, "param", ""))
    try:
        await broker.start()
        yield broker
    finally:
        await broker.stop()


class Sink:
    """A target that has taken a message only once it is flushed."""

    def __init__(self):
        self.sent, self.taken = [], []

    async def send(self, message):
        self.sent.append(message)

    async def flush(self):
        self.taken = [*self.sent]


class HeldSink(Sink):
    def __init__(self):
        super().__init__()
        self.released = asyncio.Event()

    async def flush(self):
        await self.released.wait()
        await super().flush()


@pytest.fixture
def gateway(broker, caplog):
    @contextlib.asynccontextmanager
    async def gateway(target, url=broker.url):
        caplog.set_level("INFO")
        caplog.clear()
        task = asyncio.create_task(
            MqttGateway(Subscription.parse(url)).run(target.send, target.flush)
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
    async with gateway(stuck := HeldSink()):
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


async def test_a_brokers_window_of_20_does_not_hold_us_back(broker, gateway):
    messages = [as_backlog(rr_message("a", t=T0 + n)) for n in range(600)]
    async with FarBroker(broker.port, queue=100) as far, gateway(sink := HeldSink(), far.url):
        await broker.publish(messages)
        sink.released.set()
        await until(lambda: len(sink.taken) + far.dropped == 600)
    assert sink.taken == messages


@pytest.mark.parametrize("broker", ["max_inflight_messages 100"], indirect=True)
@pytest.mark.parametrize("to_version_5", ["refuse", "hang up"])
async def test_an_older_broker_works_and_its_losses_are_told(broker, gateway, caplog, to_version_5):
    async with (
        FarBroker(broker.port, queue=10, to_version_5=to_version_5) as far,
        gateway(sink := HeldSink(), far.url),
    ):
        await broker.publish(MESSAGES[:50])
        await until(lambda: far.dropped == 20)
        sink.released.set()
        await until(lambda: len(sink.taken) == 30)
        await broker.publish(MESSAGES[50:])
        await until(lambda: len(sink.taken) == 40)
    assert "falling behind or away: by its numbering, the broker has dropped 20 " in caplog.text


async def test_a_session_that_began_with_version_3_goes_on(broker, gateway):
    async with FarBroker(broker.port, to_version_5="refuse") as far, gateway(Sink(), far.url):
        pass
    await broker.publish(MESSAGES)
    async with gateway(sink := Sink()):
        await until(lambda: sink.taken == MESSAGES)


@long_only
@pytest.mark.parametrize("to_version_5", [None, "refuse"])
async def test_fifty_wearers_behind_a_slow_link(broker, gateway, caplog, to_version_5):
    class FarSink(Sink):
        async def flush(self):
            await asyncio.sleep(0.05)
            await super().flush()

    far = FarBroker(broker.port, round_trip_s=0.05, queue=1000, to_version_5=to_version_5)
    async with far, gateway(sink := FarSink(), far.url):
        start_t = time.time()
        for t in (start_t + n / 5 for n in range(150)):
            await asyncio.sleep(t - time.time())
            await broker.publish([rr_message(f"w{n}", [200], t=t) for n in range(50)])
        count = None
        while count != (count := len(sink.taken)):  # noqa: ASYNC110
            await asyncio.sleep(2)
    print(f"{len(sink.taken)} of 7500 were passed on")
    is_limited = to_version_5 is not None
    assert (len(sink.taken) < 7500, "is falling behind" in caplog.text) == (is_limited, is_limited)


@pytest.mark.parametrize(
    ("late_s", "is_told"),
    [
        (lambda stream, t: t / 3, True),
        (lambda stream, t: 3600 * stream + t % 1, False),  # Clocks that are off, and jitter.
        (lambda stream, t: t / 3 * stream, False),  # One device has a queue of its own.
        (lambda stream, t: max(25 - t, 0) * (t > 5), False),  # Catching up after an outage.
    ],
)
def test_only_a_delay_of_every_stream_that_grows_is_falling_behind(late_s, is_told):
    lateness = Lateness()
    verdicts = [
        lateness.follow(str(stream), T0 + n / 5 - late_s(stream, n / 5), n / 5)
        for n in range(150)
        for stream in (0, 1)
    ]
    assert any(verdicts) == is_told


@pytest.mark.parametrize(
    ("ids", "dropped"),
    [
        ([*range(65_500, 65_536), 1, 2, 7], 4),
        ([*range(1, 40), 1, 2, 7, 9], 0),  # It takes the lowest that is free.
        (range(1, 200, 2), 0),
    ],
)
def test_skipped_packet_ids_count_only_where_the_broker_counts_up(ids, dropped):
    packet_ids = PacketIds()
    assert sum(packet_ids.follow(each, 0) for each in ids) == dropped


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
        ("mqtts://ward:s3@127.0.0.1:{0.tls_port}", "cannot trust the MQTT broker"),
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
