"""``heartwire export``."""

import tempfile
import zipfile
from pathlib import Path
from typing import Annotated

import typer

from heartwire.cli.options import TIMES, parse_time
from heartwire.cli.terminal import tell
from heartwire.detectors.errors import InputError


def export(
    url: Annotated[str, typer.Argument(metavar="URL", help="A monitor that keeps history.")],
    stream: Annotated[str, typer.Option(metavar="ID", help="The stream.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into.")],
    since: Annotated[
        str | None, typer.Option(metavar="T", show_default="the oldest stored", help=TIMES)
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="T", show_default="the newest", help="Like --since.")
    ] = None,
    wearing: Annotated[
        int | None,
        typer.Option(
            min=0,
            metavar="N",
            show_default="the latest with anything in the span",
            help="Which use of the id, if it has been used again or by two devices.",
        ),
    ] = None,
) -> None:
    """Save a stream's history as a WFDB record, with its annotations and a report.

    The token comes from HEARTWIRE_TOKEN.
    """
    from heartwire.stream.client import Reviewer
    from heartwire.stream.errors import TransportError
    from heartwire.stream.tasks import run

    since_t, until_t = parse_time("--since", since), parse_time("--until", until)

    async def download(archive: Path) -> str:
        with archive.open("wb") as file:
            async with Reviewer(url) as reviewer:
                return await reviewer.export(
                    stream, file, since=since_t, until=until_t, wearing=wearing
                )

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
