"""``heartwire gateway``."""

import math
from importlib.util import find_spec
from typing import Annotated

import typer

from heartwire.cli import options
from heartwire.cli.target import check_target, open_target
from heartwire.cli.terminal import tell
from heartwire.detectors.errors import InputError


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
    kafka: options.Kafka = None,
    to: options.To = None,
    port: options.Port = None,
    profile: options.Profile = None,
    detector: options.Detector = None,
    config: options.Config = None,
    browser: options.Browser = True,
) -> None:
    """Publish a Bluetooth chest strap: to Kafka, to a monitor, or to one of its own."""
    if find_spec("bleak") is None:
        raise InputError("the gateway needs the ble extra: in the clone, pip install '.[ble]'")
    from heartwire.replay.feed import StreamNames
    from heartwire.stream.config import load_settings
    from heartwire.stream.gateway.gateway import Gateway, Patience, find_strap
    from heartwire.stream.messages import check_stream_id
    from heartwire.stream.tasks import run

    own = {"--port": port, "--profile": profile, "--detector": detector, "--config": config}
    check_target("gateway", kafka, to, own)
    if stream is not None:
        check_stream_id(stream)
    settings = load_settings(config, detector, profile)

    async def main() -> None:
        async with open_target(kafka, to, port, settings, browser, reconnect_s=math.inf) as send:
            tell("Looking for a strap. Most wake only when they are worn. Ctrl-C stops.")
            strap = await find_strap(device, Patience())
            name = stream or StreamNames().claim(strap.name or strap.address)
            await Gateway(strap, name, rr=rr, patience=Patience()).run(send)

    run(main())
