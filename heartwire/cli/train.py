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
    from heartwire.detectors.weights import SHIPPED_FOLDER

    return out or SHIPPED_FOLDER


@app.command()
def qrs(data: options.Data, out: Out = None) -> None:
    """The perception detector, from mitdb, svdb, edb and the noises of nstdb."""
    from heartwire.lab.training.qrs import train

    train(data, _folder(out))


@app.command()
def rhythm(
    data: options.Data,
    out: Out = None,
    study: Annotated[
        bool, typer.Option(help="Also run the thesis's procedure, and print what it finds.")
    ] = True,
    json: options.Json = False,
) -> None:
    """The nine-rhythm classifier, from mitdb, svdb and ltafdb."""
    from heartwire.cli.tables import print_tables
    from heartwire.lab.training.rhythm import train

    train(data, _folder(out))
    if study:
        from heartwire.lab.training.study import procedure

        print_tables(procedure.study(data), json)


@app.command()
def af(data: options.Data, out: Out = None) -> None:
    """Atrial fibrillation, from ltafdb, nsr2db, mitdb, svdb and challenge-2017; never afdb."""
    from heartwire.lab.training.af import train

    train(data, _folder(out))


@app.command()
def beats(data: options.Data, out: Out = None) -> None:
    """The beat classifier and the pair detector, from mitdb, svdb and edb."""
    from heartwire.lab.training.beats import train

    train(data, _folder(out))


@app.command()
def heart_failure(data: options.Data, out: Out = None) -> None:
    """The heart-failure screen, from nsr2db and chf2db."""
    from heartwire.lab.training.screening import train_heart_failure

    train_heart_failure(data, _folder(out))


@app.command()
def cardiac_state(data: options.Data, out: Out = None) -> None:
    """Healthy, arrhythmia or heart failure, from nsr2db, mitdb, svdb and chf2db."""
    from heartwire.lab.training.screening import train_cardiac_state

    train_cardiac_state(data, _folder(out))


@app.command()
def conduction(data: options.Data, out: Out = None) -> None:
    """Bundle branch block, from mitdb."""
    from heartwire.lab.training.conduction import train

    train(data, _folder(out))


@app.command()
def waveform(data: options.Data, out: Out = None) -> None:
    """Signal quality and VF, from mitdb, svdb, cudb, vfdb, challenge-2017 and nstdb's noises."""
    from heartwire.lab.training.waveform import train

    train(data, _folder(out))


@app.command()
def st(data: options.Data, out: Out = None) -> None:
    """The cause of an ST episode, from ltstdb's signals, or else from its annotations."""
    from heartwire.lab.training.st import train

    train(data, _folder(out))
