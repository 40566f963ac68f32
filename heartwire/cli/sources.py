"""The sources named on a command line, of which any may fail while the rest carry on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import typer

from heartwire.cli.terminal import is_interactive, report_error, tell_if_slow
from heartwire.detectors.errors import InputError

if TYPE_CHECKING:
    from heartwire.replay.sources import Recording


@dataclass
class SourceList:
    """Opens sources with the same options, reports each failure and remembers it."""

    names: list[str]
    lead: str | None
    rr: bool
    fs: float | None
    unit: str | None
    any_failed: bool = False
    name_by_stream: dict[str, str] = field(default_factory=dict)

    def open_each(self) -> Iterator[tuple[str, Recording]]:
        """Yield a stream id and a recording for each source that can be played."""
        from heartwire.replay.feed import StreamNames, check_playable
        from heartwire.replay.sources import open_source

        streams = StreamNames()
        for name in self.names:
            try:
                with tell_if_slow(f"Reading {name}") if is_interactive() else nullcontext():
                    recording = open_source(
                        name, lead=self.lead, rr=self.rr, fs=self.fs, unit=self.unit
                    )
                check_playable(recording)
            except InputError as error:
                self.fail(error)
            else:
                stream = streams.claim(recording.name)
                self.name_by_stream[stream] = name
                yield stream, recording

    def fail(self, error: InputError) -> None:
        """Report that one source cannot be used."""
        self.any_failed = True
        report_error(error)

    def exit_if_any_failed(self) -> None:
        """End the command with status 1 if a source was left out or cut short."""
        if self.any_failed:
            raise typer.Exit(1)
