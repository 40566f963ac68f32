"""``heartwire gateway``."""

from __future__ import annotations

import contextlib
import hashlib
import math
from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heartwire.cli import options
from heartwire.cli.extras import need
from heartwire.cli.target import Target, check_target, open_target
from heartwire.cli.terminal import tell
from heartwire.detectors.errors import InputError

if TYPE_CHECKING:
    from heartwire.stream.gateway.forwarder import Send

_SPOOL_MB = 1000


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
    spool: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            show_default="in the user's state folder",
            help="Keeps a strap's signal while --to or --kafka is out of reach.",
        ),
    ] = None,
    spool_mb: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", show_default=str(_SPOOL_MB), help="The most disk that it takes."
        ),
    ] = None,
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
    from heartwire.stream.gateway.forwarder import Forwarder
    from heartwire.stream.gateway.spool import Spool
    from heartwire.stream.tasks import run

    own = {"--port": port, "--profile": profile, "--detector": detector, "--config": config}
    check_target("gateway", kafka, to, own)
    is_spooled = mqtt is None and (kafka, to) != (None, None)
    if (spool or spool_mb) and not is_spooled:
        raise InputError("--spool and --spool-mb are for a strap, with --to or --kafka")
    if mqtt is None:
        if topics or client_id or ca_file:
            raise InputError("--topic, --client-id and --ca-file go with --mqtt")
        from_strap = _from_strap(device, stream, rr)
    elif device or stream or rr:
        raise InputError("--device, --stream and --rr are for a strap, and do not go with --mqtt")
    else:
        from_broker = _from_broker(mqtt, topics or [], client_id, ca_file)
    settings = load_settings(config, detector, profile)
    connect = partial(open_target, kafka, to, port, settings, browser)

    async def directly() -> None:
        async with connect(reconnect_s=math.inf) as target:
            await (from_strap(target.send) if mqtt is None else from_broker(target))

    if not is_spooled:
        run(directly())
        return
    path = spool or _usual_spool(kafka or to, stream or device)
    with contextlib.closing(Spool(path, (spool_mb or _SPOOL_MB) * 10**6)) as kept:
        run(Forwarder(partial(connect, reconnect_s=0), kept).run(from_strap))


def _usual_spool(target: str | None, wearer: str | None) -> Path:
    """One for each target, so that signal goes only to the monitor that it was meant for."""
    import platformdirs

    name = hashlib.sha256(repr((target, wearer)).encode()).hexdigest()[:16]
    return platformdirs.user_state_path("heartwire") / "spools" / f"{name}.sqlite3"


def _from_strap(
    device: str | None, stream: str | None, rr: bool
) -> Callable[[Send], Coroutine[Any, Any, None]]:
    need("bleak", "ble", by="the gateway")
    from heartwire.replay.feed import StreamNames
    from heartwire.stream.gateway.gateway import Gateway, Patience, find_strap
    from heartwire.stream.messages import check_stream_id

    if stream is not None:
        check_stream_id(stream)

    async def publish(send: Send) -> None:
        tell("Looking for a strap. Most wake only when they are worn. Ctrl-C stops.")
        strap = await find_strap(device, Patience())
        name = stream or StreamNames().claim(strap.name or strap.address)
        await Gateway(strap, name, rr=rr, patience=Patience()).run(send)

    return publish


def _from_broker(
    url: str, topics: list[str], client_id: str | None, ca_file: Path | None
) -> Callable[[Target], Awaitable[None]]:
    need("paho", "mqtt", by="the gateway")
    from heartwire.stream.gateway.mqtt import MqttGateway, Subscription

    subscription = Subscription.parse(url, topics, client_id, ca_file)
    return lambda target: MqttGateway(subscription).run(*target)
