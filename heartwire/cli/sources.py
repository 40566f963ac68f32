"""The sources named on a command line, of which any may fail while the rest carry on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import typer

from heartwire.cli.terminal import is_interactive, report_error, tell, tell_if_slow
from heartwire.detectors.errors import InputError

if TYPE_CHECKING:
    from heartwire.replay.sources import Source, SourceError


@dataclass
class SourceList:
    """Opens sources with the same options, reports each failure and remembers it."""

    names: list[str]
    lead: str | None
    rr: bool
    fs: float | None
    unit: str | None
    signals: str | None = None
    any_failed: bool = False
    name_by_stream: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.signals is None:
            return
        if self.rr:
            raise InputError("--signals chooses what is read, so it does not go with --rr")
        if self.lead is not None and self.signals.casefold() != "pulse":
            raise InputError("--lead goes only with --signals pulse; name leads in --signals")

    def open_each(self) -> Iterator[tuple[str, Source]]:
        """Yield a stream id and a recording for each source that can be played."""
        from heartwire.replay.feed import StreamNames, check_playable

        streams = StreamNames()
        for name in self.names:
            for source in self._open(name):
                try:
                    if isinstance(source, InputError):
                        raise source
                    check_playable(source)
                except InputError as error:
                    self.fail(error)
                    continue
                stream = streams.claim(source.name)
                self.name_by_stream[stream] = name
                if source.reading:
                    tell(f"{stream}: read as {source.reading}")
                for warning in source.warnings:
                    tell(f"warning: {name}: {warning}")
                yield stream, source

    def fail(self, error: InputError) -> None:
        """Report that one source cannot be used."""
        self.any_failed = True
        report_error(error)

    def exit_if_any_failed(self) -> None:
        """End the command with status 1 if a source was left out or cut short."""
        if self.any_failed:
            raise typer.Exit(1)

    def _open(self, name: str) -> list[Source | SourceError]:
        from heartwire.replay.sources import SourceOptions, open_all

        options = SourceOptions(self.lead, self.rr, self.fs, self.unit, self.signals)
        with tell_if_slow(f"Reading {name}") if is_interactive() else nullcontext():
            return list(open_all(name, options))
