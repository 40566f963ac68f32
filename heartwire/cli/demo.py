"""``heartwire demo``."""

import math
import time
from typing import Annotated

import typer

from heartwire.cli import options
from heartwire.cli.terminal import report_error, show_dashboard, tell


def demo(
    port: options.Port = None,
    profile: options.Profile = None,
    browser: options.Browser = True,
    duration: Annotated[
        float | None,
        typer.Option(
            min=0, metavar="SECONDS", show_default="until Ctrl-C", help="Stop after this long."
        ),
    ] = None,
) -> None:
    """Monitor a simulated ward, with no data, broker or network needed."""
    from heartwire.detectors.settings import Settings
    from heartwire.replay.player import play
    from heartwire.replay.ward import NOTICE, ward_feeds
    from heartwire.stream.service import DEFAULT_PORT, run, run_service

    duration_s = math.inf if duration is None else duration

    async def main() -> None:
        async with run_service(
            port=DEFAULT_PORT if port is None else port,
            settings=Settings(profile=profile or "ward"),
            notice=NOTICE,
            quick_start=True,
        ) as service:
            tell(NOTICE)
            show_dashboard(service.url, browser=browser)
            feeds = ward_feeds(start_t=time.time(), duration_s=duration_s)
            await play(feeds, service.send, on_error=report_error)

    run(main())
