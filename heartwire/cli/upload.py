"""``heartwire upload``."""

from __future__ import annotations

import logging
import math
import sys
import time
from collections import Counter
from collections.abc import Callable
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from heartwire.cli import options
from heartwire.cli.sources import SourceList
from heartwire.cli.terminal import show_progress, tell
from heartwire.detectors.errors import InputError

if TYPE_CHECKING:
    from heartwire.replay.sources import Source

_MOST_AHEAD_S = 300.0  # A device's clock may be this fast.
_STEPS = 200
_LINE_EVERY_S = 5.0


def upload(
    names: Annotated[
        list[str],
        typer.Argument(metavar="FILE", help="Recordings of one wearer, of any readable format."),
    ],
    to: Annotated[str, typer.Option(metavar="URL", help="A running monitor.")],
    stream: Annotated[str, typer.Option(metavar="ID", help="The stream that they belong to.")],
    start_time: Annotated[
        str | None,
        typer.Option(
            metavar="T",
            show_default="the file's own date",
            help=f"When the recording starts. {options.TIMES}",
        ),
    ] = None,
    lead: options.Lead = None,
    signals: options.Signals = None,
    rr: options.Rr = False,
    fs: options.Fs = None,
    unit: options.Unit = None,
) -> None:
    """Add a recording to a stream's past, while its live signal goes on.

    The token comes from HEARTWIRE_TOKEN.
    """
    from heartwire.detectors.intake.delivery import REASONS
    from heartwire.replay.sources import RrRecording
    from heartwire.replay.upload import send_backlog
    from heartwire.stream.client import Publisher
    from heartwire.stream.messages import check_stream_id
    from heartwire.stream.report.times import duration
    from heartwire.stream.tasks import run

    check_stream_id(stream)
    start_t = options.parse_time("--start-time", start_time)
    sources = SourceList(names, lead, rr, fs, unit, signals)
    opened = [recording for _, recording in sources.open_each()]
    sources.exit_if_any_failed()
    if start_t is not None and len(opened) > 1:
        raise InputError(f"--start-time is for one recording, and there are {len(opened)}")
    recordings = [(_start_of(each, start_t), each) for each in opened]
    for t, each in recordings:
        tell(f"Uploading {each.name} to {stream}: {duration(each.duration_s)} from {_moment(t)}")

    async def main() -> Counter[str]:
        async with Publisher(to) as publisher:
            await send_backlog(recordings, stream, publisher, _progress())
        return publisher.left_out[stream]

    # The totals follow, so the publisher need not tell of what is left out as it goes.
    logging.getLogger(Publisher.__module__).addFilter(
        lambda x: not x.getMessage().startswith(f"{stream}: ")
    )
    try:
        left_out = run(main())
    finally:
        show_progress("Uploading", None)
    if left_out is None:
        tell("Stopped. The same command sends the rest.")
        raise typer.Exit(130)
    values = "intervals" if all(isinstance(x, RrRecording) for x in opened) else "samples"
    words = {str(reason): text for reason, text in REASONS.items()}
    for reason, count in left_out.items():
        tell(f"Left out {count:,} {values}: {words.get(reason, reason)}.")
    tell("The rest has been analysed." if left_out else "All of it has been analysed.")


def _start_of(recording: Source, given_t: float | None) -> float:
    from heartwire.detectors.inputs import check_time

    name, start_t = recording.name, recording.start_t if given_t is None else given_t
    if start_t is None:
        raise InputError(
            f"{name} does not say when it was recorded; add --start-time, such as 2025-01-15T03:20"
        )
    if math.isinf(recording.duration_s):
        raise InputError(f"{name} never ends, so it can only be replayed")
    check_time(start_t)
    if (end_t := start_t + recording.duration_s) > time.time() + _MOST_AHEAD_S:
        trouble = f"{name} would end at {_moment(end_t)}, which is in the future"
        if given_t is None:
            raise InputError(f"{trouble}; if its clock or zone is off, give --start-time")
        tell(f"warning: {trouble}")
    return start_t


def _moment(t: float) -> str:
    from heartwire.stream.report.times import is_unix_time

    if not is_unix_time(t):
        return f"{t:g} s"
    return datetime.fromtimestamp(t).astimezone().isoformat(" ", "seconds")


def _progress() -> Callable[[float], None]:
    """Return what moves a bar on a terminal, and elsewhere prints a line now and then."""
    has_bar, shown, told_s = sys.stderr.isatty(), -1.0, time.monotonic()

    def show(share: float) -> None:
        nonlocal shown, told_s
        if has_bar and share > shown + 1 / _STEPS:
            show_progress("Uploading", shown := share)
        elif not has_bar and time.monotonic() > told_s + _LINE_EVERY_S:
            told_s = time.monotonic()
            tell(f"{share:.0%} sent")

    return show
