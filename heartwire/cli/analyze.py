"""``heartwire analyze``."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from heartwire.cli import options
from heartwire.cli.sources import SourceList
from heartwire.cli.terminal import show_progress, tell
from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Event

if TYPE_CHECKING:
    from heartwire.stream.report.digest import Digest

_MOST_ALERTS_LISTED = 12
_PRIORITY_COLOURS = {"high": "red", "medium": "yellow", "low": "cyan"}


class Format(StrEnum):
    WFDB = "wfdb"
    CSV = "csv"
    HTML = "html"


def analyze(
    names: options.Sources,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write each source's results into this folder."),
    ] = None,
    formats: Annotated[
        list[Format] | None,
        typer.Option("--format", show_default="all", help="What --out writes; may be repeated."),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON Lines on a terminal too.")
    ] = False,
    profile: options.Profile = None,
    detector: options.Detector = None,
    config: options.Config = None,
    chunk: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="SAMPLES",
            show_default="a minute's",
            help="ECG samples per step. The events are the same for any size.",
        ),
    ] = None,
    lead: options.Lead = None,
    signals: options.Signals = None,
    rr: options.Rr = False,
    fs: options.Fs = None,
    unit: options.Unit = None,
) -> None:
    """Analyse recordings at full speed: a summary on a terminal, JSON Lines when piped."""
    from heartwire.replay.analysis import Analysis
    from heartwire.replay.results import ResultFolder, digest_for
    from heartwire.stream.config import load_settings

    if formats and out is None:
        raise InputError("--format chooses the files that are written; add --out DIR")
    settings = load_settings(config, detector, profile)
    folder = None if out is None else ResultFolder(out, formats or list(Format))
    sources = SourceList(names, lead, rr, fs, unit, signals)
    for stream, recording in sources.open_each():
        try:
            analysis = Analysis(recording, settings, stream=stream, chunk=chunk)
            events = folder.recording(analysis) if folder else analysis.events()
            if sys.stdout.isatty() and not as_json:
                digest = digest_for(analysis)
                _fill_with_progress(digest, events, stream, recording.duration_s)
                _print_summary(digest)
            else:
                _print_json_lines(events)
        except InputError as error:
            sources.fail(error)
    if out is not None and not sources.any_failed:
        tell(f"The results are in {out}")
    sources.exit_if_any_failed()


def _print_json_lines(events: Iterable[Event]) -> None:
    encoder, output = msgspec.json.Encoder(), sys.stdout.buffer
    try:
        for event in events:
            output.write(encoder.encode(event) + b"\n")
    finally:
        output.flush()


def _fill_with_progress(
    digest: Digest, events: Iterable[Event], stream: str, duration_s: float
) -> None:
    shown_s = 0.0
    try:
        for event in events:
            digest.add(event)
            if event.at > shown_s + duration_s / 200:
                show_progress(f"Analysing {stream}", (shown_s := event.at) / (duration_s or 1))
    finally:
        show_progress(f"Analysing {stream}", None)


def _print_summary(digest: Digest) -> None:
    from rich.console import Console
    from rich.table import Table

    from heartwire.stream.report.overview import facts, span

    console = Console(markup=False, highlight=False, emoji=False)
    console.print(digest.stream, style="bold")
    table = Table.grid(padding=(0, 2))
    for title, text in facts(digest):
        table.add_row(f"  {title}", text)
    priorities = list(_PRIORITY_COLOURS)
    episodes = sorted(digest.episodes.values(), key=lambda e: priorities.index(e.raised.priority))
    for episode in sorted(episodes[:_MOST_ALERTS_LISTED], key=lambda each: each.raised.t):
        alert = episode.raised
        text = f"{span(episode)}: {episode.reason}"
        title = digest.alert_title(alert.kind)
        table.add_row(f"  {title}", text, style=_PRIORITY_COLOURS[alert.priority])
    if unlisted := len(episodes[_MOST_ALERTS_LISTED:]):
        table.add_row("", f"and {unlisted:,} more; --out DIR writes all of them")
    console.print(table)
