"""``heartwire train``."""

from pathlib import Path
from typing import Annotated

import typer

from heartwire.cli import options

app = typer.Typer(help="Rebuild the models' weights. Needs the train extra.", no_args_is_help=True)

Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where to write.", show_default="over the shipped weights"),
]


def _train(model: str, data: Path, out: Path | None) -> None:
    from heartwire.detectors.weights import SHIPPED_FOLDER
    from heartwire.lab.training import run

    run.train_one(model, data, out or SHIPPED_FOLDER)


@app.command("all")
def every_model(data: options.Data, out: Out = None) -> None:
    """Every model, in order, from the data alone. Run it again to resume."""
    from heartwire.detectors.weights import SHIPPED_FOLDER
    from heartwire.lab.training import run

    run.train_all(data, out or SHIPPED_FOLDER)


@app.command()
def qrs(data: options.Data, out: Out = None) -> None:
    """The perception detector, from mitdb, svdb, edb and the noises of nstdb."""
    _train("qrs", data, out)


@app.command()
def fusion(data: options.Data, out: Out = None) -> None:
    """The verdict on a beat that leads dispute, from mitdb, svdb, edb and two of nstdb's noises."""
    _train("fusion", data, out)


@app.command()
def pulse(data: options.Data, out: Out = None) -> None:
    """The pulse detector, from challenge-2015."""
    _train("pulse", data, out)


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
    _train("rhythm", data, out)
    if study:
        from heartwire.cli.tables import print_tables
        from heartwire.lab.training.study import procedure

        print_tables(procedure.study(data), json)


@app.command()
def af(data: options.Data, out: Out = None) -> None:
    """Atrial fibrillation, from ltafdb, nsr2db, mitdb, svdb and challenge-2017; never afdb."""
    _train("af", data, out)


@app.command()
def beats(data: options.Data, out: Out = None) -> None:
    """The beat classifier and the pair detector, from mitdb, svdb and edb."""
    _train("beats", data, out)


@app.command()
def heart_failure(data: options.Data, out: Out = None) -> None:
    """The heart-failure screen, from nsr2db and chf2db."""
    _train("heart_failure", data, out)


@app.command()
def cardiac_state(data: options.Data, out: Out = None) -> None:
    """Healthy, arrhythmia or heart failure, from nsr2db, mitdb, svdb and chf2db."""
    _train("cardiac_state", data, out)


@app.command()
def conduction(data: options.Data, out: Out = None) -> None:
    """Bundle branch block, from mitdb and ludb."""
    _train("conduction", data, out)


@app.command()
def waveform(data: options.Data, out: Out = None) -> None:
    """Signal quality and VF, from mitdb, svdb, cudb, vfdb, challenge-2017 and nstdb's noises."""
    _train("waveform", data, out)


@app.command()
def ventricular(data: options.Data, out: Out = None) -> None:
    """The review of suspected VT and VF, from what waveform reads and challenge-2015."""
    _train("ventricular", data, out)


@app.command()
def st(data: options.Data, out: Out = None) -> None:
    """The cause of an ST episode, from ltstdb's signals, or else from its annotations."""
    _train("st", data, out)
