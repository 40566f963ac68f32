"""Certificates that Python refuses from 3.13 on, and the commands that its error gives."""

import asyncio
import contextlib
import shutil
import ssl
import subprocess

import pytest

from heartwire import Publisher, TransportError
from heartwire.stream.config import KafkaSettings
from heartwire.stream.gateway.mqtt import MqttGateway, Subscription
from heartwire.stream.kafka import KafkaPublisher

pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")

_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
# As mosquitto's manual has it: an authority without key usage.
RECIPE = f"""
printf '%s\\n' [req] distinguished_name=req [v3_ca] basicConstraints=critical,CA:true > conf
openssl req -new -x509 -config conf -extensions v3_ca {_KEY} -keyout ca.key -out ca.crt -subj /CN=ca
openssl req -new -config conf {_KEY} -keyout server.key -out server.csr -subj /CN=localhost
printf '%s\\n' subjectAltName=DNS:localhost authorityKeyIdentifier=none > bare.ext
openssl x509 -req -in server.csr -CA ca.crt -CAkey ca.key -extfile bare.ext -out server.crt
"""


def shell(script):
    subprocess.run(["sh", "-ec", script], check=True, capture_output=True)


def commands_in(error):
    lines = [line for line in str(error).splitlines() if line.startswith("  ")]
    return "\n".join(lines).replace("HOST", "localhost")


@pytest.fixture(autouse=True)
def strict(monkeypatch, tmp_path):
    def create(*arguments, create=ssl.create_default_context, **options):
        context = create(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", create)
    monkeypatch.setattr("aiokafka.helpers.create_default_context", create)
    monkeypatch.chdir(tmp_path)
    shell(RECIPE)


@contextlib.asynccontextmanager
async def server():
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("server.crt", "server.key")
    listener = await asyncio.start_server(lambda _, x: x.close(), "127.0.0.1", 0, ssl=context)
    with contextlib.closing(listener):
        yield f"localhost:{listener.sockets[0].getsockname()[1]}"


async def by_mqtt(address, ca_file):
    await MqttGateway(Subscription.parse(f"mqtts://{address}", ca_file=ca_file)).run(None, None)


async def by_kafka(address, ca_file):
    await KafkaPublisher(address, KafkaSettings(tls=True, ca_file=ca_file)).__aenter__()


async def by_websocket(address, ca_file):
    context = ssl.create_default_context(cafile=ca_file)
    await Publisher(f"https://{address}", ssl=context).__aenter__()


@pytest.mark.parametrize("connect", [by_mqtt, by_kafka, by_websocket])
async def test_the_commands_in_the_error_mend_the_certificates(connect):
    async def failure(ca_file):
        async with server() as address:
            with pytest.raises(TransportError) as raised:
                await connect(address, ca_file)
        return str(raised.value)

    for whose in "server", "authority":
        error = await failure("ca.crt")
        assert f"The {whose}'s certificate lacks" in error
        shell(commands_in(error))
    assert "cannot trust" not in await failure("new-ca.crt")  # It only hangs up.
