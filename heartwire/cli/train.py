"""``heartwire train``."""

from pathlib import Path
from typing import Annotated

import typer

from heartwire.cli import options

app = typer.Typer(help="Rebuild a model's weights. Needs the train extra.", no_args_is_help=True)

Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where to write.", show_default="over the shipped weights"),
]


def _folder(out: Path | None) -> Path:
    from detectors.weights import SHIPPED_FOLDER

    return out or SHIPPED_FOLDER


@app.command()
def qrs(data: options.Data, out: Out = None) -> None:
    """The perception detector, from mitdb, svdb, edb and the noises of nstdb."""
    from replay.training.qrs import train

    train(data, _folder(out))


@app.command()
def af(data: options.Data, out: Out = None) -> None:
    """Atrial fibrillation, from ltafdb, nsr2db, mitdb, svdb and challenge-2017; never afdb."""
    from replay.training.af import train

    train(data, _folder(out))


@app.command()
def beats(data: options.Data, out: Out = None) -> None:
    """The beat classifier and the pair detector, from mitdb, svdb and edb."""
    from replay.training.beats import train

    train(data, _folder(out))
