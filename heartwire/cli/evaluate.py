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


@app.command()
def rhythm(data: options.Data, json: options.Json = False) -> None:
    """The nine rhythms on mitdb and svdb: from intervals, from ECG, and with feedback."""
    from replay.scoring.rhythm import evaluate

    print_tables(evaluate(data), json)


@app.command()
def af(
    data: options.Data,
    database: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A folder of --data to score; may be repeated.",
            show_default="afdb, ltafdb, nsr2db, mitdb and challenge-2017",
        ),
    ] = None,
    json: options.Json = False,
) -> None:
    """Atrial fibrillation: episodes by ANSI/AAMI EC57, false alerts, and short strips."""
    from replay.scoring.af import evaluate

    print_tables(evaluate(data, database or ()), json)
