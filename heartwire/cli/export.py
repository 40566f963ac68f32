"""``heartwire export``."""

import tempfile
import zipfile
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from heartwire.cli.terminal import tell
from heartwire.detectors.errors import InputError

_TIMES = (
    "Seconds on the stream's clock, or a date and time such as 2025-01-15T03:20, "
    "which is local unless it names a zone."
)


def export(
    url: Annotated[str, typer.Argument(metavar="URL", help="A monitor that keeps history.")],
    stream: Annotated[str, typer.Option(metavar="ID", help="The stream.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into.")],
    since: Annotated[
        str | None, typer.Option(metavar="T", show_default="the oldest stored", help=_TIMES)
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="T", show_default="the newest", help="Like --since.")
    ] = None,
) -> None:
    """Save a stream's history as a WFDB record, with its annotations and a report.

    The token comes from HEARTWIRE_TOKEN.
    """
    from heartwire.stream.client import Reviewer
    from heartwire.stream.errors import TransportError
    from heartwire.stream.tasks import run

    since_t, until_t = _time("--since", since), _time("--until", until)

    async def download(archive: Path) -> str:
        with archive.open("wb") as file:
            async with Reviewer(url) as reviewer:
                return await reviewer.export(stream, file, since=since_t, until=until_t)

    try:
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=out) as drafts:
            if (name := run(download(archive := Path(drafts, "zip")))) is None:
                raise typer.Exit(130)
            with zipfile.ZipFile(archive) as files:
                files.extractall(unpacked := Path(drafts, "files"))
            for file in unpacked.iterdir():
                file.replace(out / file.name)
    except TransportError:
        raise
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
    tell(f"The record is {out / name}, and its report is {out / name}.html")


def _time(option: str, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        return float(text)
    except ValueError:
        pass
    try:
        return datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError):
        raise InputError(
            f"{option} takes seconds, or a date and time such as 2025-01-15T03:20, not {text!r}"
        ) from None
