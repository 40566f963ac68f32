"""``heartwire replay``."""

import contextlib
import math
import time
from typing import Annotated

import typer

from heartwire.cli import options
from heartwire.cli.sources import SourceList
from heartwire.cli.target import check_target, open_target
from heartwire.cli.terminal import tell
from heartwire.detectors.errors import InputError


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
    teach: Annotated[
        int,
        typer.Option(
            min=0, metavar="N", help="Send each record's first N reference labels as feedback."
        ),
    ] = 0,
    kafka: options.Kafka = None,
    to: options.To = None,
    port: options.Port = None,
    profile: options.Profile = None,
    detector: options.Detector = None,
    config: options.Config = None,
    browser: options.Browser = True,
    lead: options.Lead = None,
    signals: options.Signals = None,
    rr: options.Rr = False,
    fs: options.Fs = None,
    unit: options.Unit = None,
) -> None:
    """Play recordings as live streams: to Kafka, to a monitor, or to one of its own."""
    from heartwire.detectors.inputs import check_time
    from heartwire.replay.feed import make_feed
    from heartwire.replay.player import message_s_at, play
    from heartwire.replay.sources import SourceOptions
    from heartwire.replay.standard_input import LineStream, forward
    from heartwire.replay.teaching import forgiving, read_reference_labels, with_feedback
    from heartwire.stream.config import load_settings
    from heartwire.stream.service import run

    own = {"--port": port, "--profile": profile, "--detector": detector, "--config": config}
    check_target("replay", kafka, to, own)
    if teach and (rr or fs is not None):
        raise InputError("--teach needs the ECG at its recorded rate, so neither --rr nor --fs")
    check_time(start_time or 0.0)
    settings = load_settings(config, detector, profile)
    if "-" in names:
        if len(names) > 1 or loop or speed != 1 or start_time is not None or signals:
            raise InputError(
                "- is live, so it takes no other source, --speed, --loop, --start-time or --signals"
            )
        lines = LineStream(SourceOptions(lead, rr, fs, unit))

        async def relay() -> None:
            async with open_target(kafka, to, port, settings, browser) as (send, _):
                await forward(0, lines, send)

        run(relay())
        return
    sources = SourceList(names, lead, rr, fs, unit, signals)
    recordings = dict(sources.open_each())
    labels = {
        s: read_reference_labels(name, teach) for s, name in sources.name_by_stream.items() if teach
    }

    async def main() -> None:
        async with open_target(kafka, to, port, settings, browser) as (send, _):
            start_t = time.time() if start_time is None else start_time
            feeds = [
                make_feed(each, stream, start_t=start_t, message_s=message_s_at(speed), loop=loop)
                for stream, each in recordings.items()
            ]
            if teach:
                feeds = [
                    with_feedback(feed, labels[feed.stream], start_t=start_t) for feed in feeds
                ]
                send = forgiving(send)
            tell(f"Playing {', '.join(recordings)}")
            await play(feeds, send, speed=speed, on_error=sources.fail)

    if recordings:
        run(main())
    sources.exit_if_any_failed()
