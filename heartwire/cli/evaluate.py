"""``heartwire evaluate``."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from heartwire.cli import options
from heartwire.cli.tables import print_tables
from heartwire.detectors.errors import InputError
from heartwire.detectors.settings import Settings

app = typer.Typer(
    help="Score the analysis on people whom it never saw.",
    no_args_is_help=True,
)

_QrsDatabases = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME",
        help="A folder of --data to score; may be repeated.",
        show_default="mitdb, svdb and nstdb",
    ),
]


_Signals = Annotated[
    Literal["all"] | None,
    typer.Option(show_default="one lead", help="Give the monitor every signal of a record."),
]


@app.callback()
def _choose_weights(
    context: typer.Context,
    weights_dir: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Score the models that train --out wrote here."),
    ] = None,
) -> None:
    if weights_dir is not None:
        from heartwire.detectors.weights import SHIPPED_FOLDER, check_weights_dir
        from heartwire.lab.held_out import weights_from

        check_weights_dir(str(weights_dir))
        context.with_resource(weights_from(weights_dir, SHIPPED_FOLDER))


@app.command()
def qrs(
    data: options.Data,
    detector: Annotated[
        str,
        typer.Option(metavar="NAME", help="The QRS detector: perception, morse or package:Class."),
    ] = "perception",
    database: _QrsDatabases = None,
    strap: Annotated[
        bool,
        typer.Option(
            "--strap",
            help="Send each record as a chest strap would: at 130.4 Hz declared as 130, with 30 ms "
            "of jitter, and 1 % of the packets repeated and 1 % swapped.",
        ),
    ] = False,
    signals: _Signals = None,
    json: options.Json = False,
) -> None:
    """Beat detection, by ANSI/AAMI EC57."""
    from heartwire.lab.scoring.qrs import evaluate
    from heartwire.lab.strap import Strap

    if strap and signals:
        raise InputError("a strap has one lead, so --strap takes no --signals")
    sender = Strap() if strap else None
    print_tables(evaluate(data, Settings(detector=detector), database or (), sender, signals), json)


@app.command()
def lead_faults(data: options.Data, json: options.Json = False) -> None:
    """Beat detection in both leads of mitdb, while either gives way to noise or a flat line."""
    from heartwire.lab.scoring.lead_faults import evaluate

    print_tables(evaluate(data), json)


@app.command()
def pulse(data: options.Data, json: options.Json = False) -> None:
    """The pulse alone: beats in challenge-2015, AF in perform-af, and the rate in troika."""
    from heartwire.lab.scoring.pulse import evaluate

    print_tables(evaluate(data), json)


@app.command()
def peers(data: options.Data, database: _QrsDatabases = None, json: options.Json = False) -> None:
    """The beat detection of wfdb, SleepECG and NeuroKit2, scored like qrs."""
    from heartwire.lab.scoring.peers import evaluate

    print_tables(evaluate(data, database or ()), json)


@app.command()
def rhythm(data: options.Data, json: options.Json = False) -> None:
    """The nine rhythms on mitdb and svdb: from intervals, from ECG, and with feedback."""
    from heartwire.lab.scoring.rhythm import evaluate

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
    from heartwire.lab.scoring.af import evaluate

    print_tables(evaluate(data, database or ()), json)


@app.command()
def hrv(data: options.Data, json: options.Json = False) -> None:
    """Live HRV from intervals alone, against that of the labelled normal beats."""
    from heartwire.lab.scoring.hrv import evaluate

    print_tables(evaluate(data), json)


@app.command()
def heart_failure(data: options.Data, json: options.Json = False) -> None:
    """Heart-failure screening on nsr2db and chf2db, and DFA against published exponents."""
    from heartwire.lab.scoring.heart_failure import evaluate

    print_tables(evaluate(data), json)


@app.command()
def cardiac_state(data: options.Data, json: options.Json = False) -> None:
    """Healthy, arrhythmia or heart failure, from 1,500 s of intervals."""
    from heartwire.lab.scoring.cardiac_state import evaluate

    print_tables(evaluate(data), json)


@app.command()
def conduction(data: options.Data, signals: _Signals = None, json: options.Json = False) -> None:
    """Bundle branch block on mitdb beside a baseline, or with --signals all on cpsc2018."""
    from heartwire.lab.scoring.conduction import evaluate, evaluate_leads

    print_tables(evaluate_leads(data) if signals else evaluate(data), json)


@app.command()
def beats(
    data: options.Data,
    inverted_130_hz: Annotated[
        bool, typer.Option("--inverted-130-hz", help="Resample to 130 Hz and invert first.")
    ] = False,
    signals: _Signals = None,
    json: options.Json = False,
) -> None:
    """Beat labels on DS2 and svdb, with no labels from the wearer."""
    from heartwire.lab.scoring.beats import evaluate

    if inverted_130_hz and signals:
        raise InputError("a strap has one lead, so --inverted-130-hz takes no --signals")
    print_tables(evaluate(data, as_strap=inverted_130_hz, signals=signals), json)


@app.command()
def online(
    data: options.Data,
    corrections: Annotated[int, typer.Option(min=0, metavar="N", help="At most, a record.")] = 20,
    learner: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="One of the defaults, or your own as package:name; may be repeated.",
            show_default="neighbours, softmax, bayes and forest",
        ),
    ] = None,
    json: options.Json = False,
) -> None:
    """Beat labels when a record's first mistakes are corrected as they appear."""
    from heartwire.lab.scoring.online import evaluate

    print_tables(evaluate(data, corrections, learner or ()), json)


@app.command()
def pairs(data: options.Data, json: options.Json = False) -> None:
    """Normal and arrhythmic pairs of beats on mitdb. Needs the train extra."""
    from heartwire.lab.scoring.pairs import evaluate

    print_tables(evaluate(data), json)


@app.command()
def alerts(data: options.Data, signals: _Signals = None, json: options.Json = False) -> None:
    """Each kind of alert, and signal quality."""
    from heartwire.lab.scoring.alerts import evaluate

    print_tables(evaluate(data, signals), json)


@app.command()
def alarms(
    data: options.Data,
    alarm: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LETTER",
            help="Score only the records whose names start with a (asystole), v (VT), f (VF), "
            "b (bradycardia) or t (tachycardia); may be repeated.",
            show_default="all five",
        ),
    ] = None,
    signals: _Signals = None,
    json: options.Json = False,
) -> None:
    """Alerts against the true and false bedside alarms of challenge-2015."""
    from heartwire.lab.scoring.alarms import evaluate

    print_tables(evaluate(data, alarm or (), every_record=json, signals=signals), json)


@app.command()
def profiles(
    data: options.Data,
    database: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A folder of --data to score; may be repeated.",
            show_default="nsr2db, mitdb, svdb, motion and troika",
        ),
    ] = None,
    json: options.Json = False,
) -> None:
    """How quiet each profile is on healthy people, and what it still finds in patients."""
    from heartwire.lab.scoring.profiles import evaluate

    print_tables(evaluate(data, database or ()), json)


@app.command()
def st(data: options.Data, signals: _Signals = None, json: options.Json = False) -> None:
    """ST episodes on edb, and ischaemic against rate-related ones on ltstdb."""
    from heartwire.lab.scoring.st import episode_tables, evaluate

    print_tables(episode_tables(data, by_person=True) if signals else evaluate(data), json)
