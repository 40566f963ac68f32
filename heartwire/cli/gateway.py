"""``heartwire gateway``."""

import math
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated

import typer

from heartwire.cli import options
from heartwire.cli.extras import need
from heartwire.cli.target import Target, check_target, open_target
from heartwire.cli.terminal import tell
from heartwire.detectors.errors import InputError

_Publish = Callable[[Target], Awaitable[None]]


def gateway(
    device: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|ADDRESS",
            show_default="the only one in range",
            help="The strap's address, or a part of its name.",
        ),
    ] = None,
    stream: Annotated[
        str | None, typer.Option(metavar="ID", show_default="the strap's name", help="The stream.")
    ] = None,
    rr: Annotated[
        bool, typer.Option("--rr", help="Publish RR intervals, even from a strap that has ECG.")
    ] = False,
    mqtt: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Take messages from an MQTT broker instead: mqtt://USER@HOST:PORT, or mqtts:// "
            "for TLS. The password comes from HEARTWIRE_MQTT_PASSWORD.",
        ),
    ] = None,
    topics: Annotated[
        list[str] | None,
        typer.Option("--topic", show_default="heartwire/#", help="An MQTT topic; may be repeated."),
    ] = None,
    client_id: Annotated[
        str | None,
        typer.Option(
            metavar="ID", show_default="from the topics", help="Names the MQTT broker's session."
        ),
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Whom to trust for the MQTT broker's TLS.")
    ] = None,
    kafka: options.Kafka = None,
    to: options.To = None,
    port: options.Port = None,
    profile: options.Profile = None,
    detector: options.Detector = None,
    config: options.Config = None,
    browser: options.Browser = True,
) -> None:
    """Publish a Bluetooth strap or MQTT topics: to Kafka, to a monitor, or to one of its own."""
    from heartwire.stream.config import load_settings
    from heartwire.stream.tasks import run

    own = {"--port": port, "--profile": profile, "--detector": detector, "--config": config}
    check_target("gateway", kafka, to, own)
    if mqtt is None:
        if topics or client_id or ca_file:
            raise InputError("--topic, --client-id and --ca-file go with --mqtt")
        publish = _from_strap(device, stream, rr)
    elif device or stream or rr:
        raise InputError("--device, --stream and --rr are for a strap, and do not go with --mqtt")
    else:
        publish = _from_broker(mqtt, topics or [], client_id, ca_file)
    settings = load_settings(config, detector, profile)

    async def main() -> None:
        async with open_target(kafka, to, port, settings, browser, reconnect_s=math.inf) as target:
            await publish(target)

    run(main())


def _from_strap(device: str | None, stream: str | None, rr: bool) -> _Publish:
    need("bleak", "ble", by="the gateway")
    from heartwire.replay.feed import StreamNames
    from heartwire.stream.gateway.gateway import Gateway, Patience, find_strap
    from heartwire.stream.messages import check_stream_id

    if stream is not None:
        check_stream_id(stream)

    async def publish(target: Target) -> None:
        tell("Looking for a strap. Most wake only when they are worn. Ctrl-C stops.")
        strap = await find_strap(device, Patience())
        name = stream or StreamNames().claim(strap.name or strap.address)
        await Gateway(strap, name, rr=rr, patience=Patience()).run(target.send)

    return publish


def _from_broker(
    url: str, topics: list[str], client_id: str | None, ca_file: Path | None
) -> _Publish:
    need("paho", "mqtt", by="the gateway")
    from heartwire.stream.gateway.mqtt import MqttGateway, Subscription

    subscription = Subscription.parse(url, topics, client_id, ca_file)
    return lambda target: MqttGateway(subscription).run(*target)
