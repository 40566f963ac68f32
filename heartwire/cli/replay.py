"""``heartwire replay``."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING, Annotated

import typer

from detectors.errors import InputError
from detectors.settings import Settings
from heartwire.cli import options
from heartwire.cli.sources import SourceList
from heartwire.cli.terminal import is_interactive, show_dashboard, tell

if TYPE_CHECKING:
    from replay.player import Send


def _parse_speed(text: str) -> float:
    with contextlib.suppress(ValueError):
        if (speed := math.inf if text == "max" else float(text)) > 0:
            return speed
    raise typer.BadParameter(f"give a number above 0, or max, not {text!r}")


def replay(
    names: options.Sources,
    speed: Annotated[
        float,
        typer.Option(
            parser=_parse_speed,
            metavar="X|max",
            help="Times real time; max is as fast as the receiver takes it.",
        ),
    ] = 1.0,
    loop: Annotated[
        bool, typer.Option("--loop", help="Start each source again when it ends.")
    ] = False,
    start_time: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            show_default="now",
            help="The Unix time at which the recordings start; 0 gives the events of analyze.",
        ),
    ] = None,
    kafka: Annotated[
        str | None, typer.Option(metavar="HOSTS", help="Publish to these Kafka brokers.")
    ] = None,
    to: Annotated[
        str | None, typer.Option(metavar="URL", help="Publish to this running monitor.")
    ] = None,
    port: options.Port = None,
    detector: options.Detector = None,
    config: options.Config = None,
    browser: options.Browser = True,
    lead: options.Lead = None,
    rr: options.Rr = False,
    fs: options.Fs = None,
    unit: options.Unit = None,
) -> None:
    """Play recordings as live streams: to Kafka, to a monitor, or to one of its own."""
    from detectors.inputs import check_time
    from replay.feed import make_feed
    from replay.player import message_s_at, play
    from stream.config import load_settings
    from stream.service import run

    _check_target(kafka, to, {"--port": port, "--detector": detector, "--config": config})
    check_time(start_time or 0.0)
    settings = load_settings(config, detector)
    sources = SourceList(names, lead, rr, fs, unit)
    recordings = dict(sources.open_each())

    async def main() -> None:
        async with _target(kafka, to, port, settings, browser) as send:
            start_t = time.time() if start_time is None else start_time
            feeds = [
                make_feed(each, stream, start_t=start_t, message_s=message_s_at(speed), loop=loop)
                for stream, each in recordings.items()
            ]
            tell(f"Playing {', '.join(recordings)}")
            await play(feeds, send, speed=speed, on_error=sources.fail)

    if recordings:
        run(main())
    sources.exit_if_any_failed()


def _check_target(kafka: str | None, to: str | None, monitor_options: dict[str, object]) -> None:
    if kafka is not None and to is not None:
        raise InputError("give either --kafka or --to, not both")
    given = [option for option, value in monitor_options.items() if value is not None]
    if given and (kafka, to) != (None, None):
        raise InputError(
            f"{given[0]} sets up replay's own monitor; with --kafka or --to, give it to `serve`"
        )


@contextlib.asynccontextmanager
async def _target(
    kafka: str | None, to: str | None, port: int | None, settings: Settings, browser: bool
) -> AsyncIterator[Send]:
    if kafka is not None:
        from stream.config import load_config
        from stream.kafka import KafkaPublisher

        async with KafkaPublisher(kafka, load_config(None).kafka) as producer:
            yield producer.send
    elif to is not None:
        from stream.client import Publisher

        async with Publisher(to) as publisher:
            yield publisher.send
    else:
        from stream.service import DEFAULT_PORT, run_service

        port = DEFAULT_PORT if port is None else port
        async with run_service(port=port, settings=settings) as service:
            show_dashboard(service.url, browser=browser)
            yield service.send
            if is_interactive():
                tell("The replay is over. The dashboard stays up until Ctrl-C.")
                await service.wait()
