"""``heartwire bench``."""

import typer

from heartwire.cli import options
from heartwire.cli.tables import print_tables

app = typer.Typer(help="Measure speed. Needs the bench extra.", no_args_is_help=True)


@app.command()
def qrs(data: options.Data, json: options.Json = False) -> None:
    """Bulk beat detection on mitdb, beside SleepECG."""
    from replay.benchmarks.qrs import measure

    print_tables(measure(data), json)
