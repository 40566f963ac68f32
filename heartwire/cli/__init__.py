"""The ``heartwire`` command.

Commands import what they need when they run, so that ``--help`` does not wait for numpy.
"""

import logging
import sys
from typing import Annotated

import typer

from heartwire.cli import bench, evaluate, train
from heartwire.cli.analyze import analyze
from heartwire.cli.demo import demo
from heartwire.cli.export import export
from heartwire.cli.gateway import gateway
from heartwire.cli.notify import notify
from heartwire.cli.replay import replay
from heartwire.cli.serve import serve
from heartwire.cli.terminal import report_error, showing_compilation
from heartwire.cli.upload import upload
from heartwire.cli.watch import watch
from heartwire.detectors.errors import HeartwireError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Rich help takes twice as long to appear.
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(demo)
app.command()(serve)
app.command()(replay)
app.command()(upload)
app.command()(gateway)
app.command()(analyze)
app.command()(watch)
app.command()(export)
app.command()(notify)
app.add_typer(evaluate.app, name="evaluate")
app.add_typer(train.app, name="train")
app.add_typer(bench.app, name="bench")

# Left to itself, a list of commands cuts each description off at the end of its line.
for _group in (app, evaluate.app, train.app, bench.app):
    for _command in _group.registered_commands:
        _command.short_help = (_command.callback.__doc__ or "").partition("\n")[0]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"heartwire {version('heartwire')}")
        raise typer.Exit


@app.callback()
def _heartwire(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """A real-time monitor for wearable ECG and RR streams."""


def main() -> None:
    """Run the command line. typer itself ends quietly on Ctrl-C and on a closed pipe."""
    logging.basicConfig(format="%(message)s")
    logging.getLogger("heartwire").setLevel(logging.INFO)
    try:
        with showing_compilation():
            app(prog_name="heartwire")
    except HeartwireError as error:
        report_error(error)
        sys.exit(1)
