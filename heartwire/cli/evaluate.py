"""``heartwire evaluate``."""

from typing import Annotated

import typer

from detectors.settings import DetectorName, Settings
from heartwire.cli import options
from heartwire.cli.tables import print_tables

app = typer.Typer(
    help="Score the streaming analysis on annotated recordings of people it never saw.",
    no_args_is_help=True,
)


@app.command()
def qrs(
    data: options.Data,
    detector: Annotated[DetectorName, typer.Option(help="The QRS detector.")] = "perception",
    database: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A folder of --data to score; may be repeated.",
            show_default="mitdb, svdb and nstdb",
        ),
    ] = None,
    json: options.Json = False,
) -> None:
    """Beat detection, by ANSI/AAMI EC57."""
    from replay.scoring.qrs import evaluate

    print_tables(evaluate(data, Settings(detector=detector), database or ()), json)
