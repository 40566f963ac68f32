import pytest
from msgspec.structs import replace

from heartwire.stream.client import subscribe
from heartwire.stream.errors import ServiceError, TransportError
from heartwire.stream.kafka import KafkaPublisher
from heartwire.stream.service import run_service
from tests.stream.support import racing, take


async def test_every_client_speaks_sasl_over_tls(broker, secured):
    async with (
        run_service(kafka=broker.secured_hosts, kafka_settings=secured, port=0) as service,
        subscribe(service.url, types=["alert"]) as alerts,
        KafkaPublisher(broker.secured_hosts, secured) as publisher,
    ):
        await publisher.send(racing("a"))
        assert (await take(alerts, 1))[0].kind == "tachycardia"


@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [
        ({"password": "wrong"}, TransportError, "TLS settings and login"),
        ({"ca_file": None}, TransportError, "cannot trust Kafka"),
        ({"ca_file": "absent.pem"}, ServiceError, "cannot use absent.pem"),
    ],
)
async def test_wrong_credentials_take_one_plain_line(broker, secured, change, error, cause):
    with pytest.raises(error, match=cause):
        await KafkaPublisher(broker.secured_hosts, replace(secured, **change)).__aenter__()
