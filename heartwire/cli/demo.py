"""``heartwire demo``."""

import math
import tempfile
import time
from pathlib import Path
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
    from heartwire.replay.ward import NOTICE, ward_feeds, ward_past
    from heartwire.stream.service import DEFAULT_PORT, Service, run, run_service
    from heartwire.stream.tasks import until_first

    duration_s = math.inf if duration is None else duration
    settings = Settings(profile=profile or "ward")

    async def make_past(service: Service, until_t: float) -> None:
        for message, output in ward_past(settings, until_t=until_t):
            await service.remember(message, output)
        await service.wait()

    async def main(data_dir: Path) -> None:
        async with run_service(
            port=DEFAULT_PORT if port is None else port,
            data_dir=data_dir,
            settings=settings,
            notice=NOTICE,
            quick_start=True,
        ) as service:
            tell(NOTICE)
            show_dashboard(service.url, browser=browser)
            feeds = ward_feeds(start_t=(now_t := time.time()), duration_s=duration_s)
            live = play(feeds, service.send, on_error=report_error)
            await until_first(live, make_past(service, now_t))

    with tempfile.TemporaryDirectory(prefix="heartwire-demo-") as folder:
        run(main(Path(folder)))
