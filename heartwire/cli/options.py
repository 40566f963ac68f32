"""The arguments and options that several commands share."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from heartwire.detectors.errors import InputError

TIMES = (
    "Seconds on the stream's clock, or a date and time such as 2025-01-15T03:20, "
    "which is local unless it names a zone."
)

Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="SOURCE",
        help="A device export, a WFDB record, or DB/RECORD to download it from PhysioNet. "
        "For replay, - is standard input.",
        show_default=False,
    ),
]
Lead = Annotated[
    str | None,
    typer.Option(
        metavar="NAME|INDEX",
        help="The lead or column; indexes count from 0.",
        show_default="MLII or II, else the first",
    ),
]
Signals = Annotated[
    str | None,
    typer.Option(
        metavar="all|pulse|NAMES",
        help="Several ECG leads, a pulse and acceleration as one wearer, such as II,V1,PLETH.",
        show_default="one lead",
    ),
]
Rr = Annotated[
    bool,
    typer.Option("--rr", help="Use the RR intervals or the annotated beats."),
]
Fs = Annotated[
    float | None,
    typer.Option(metavar="HZ", help="Give or replace the sampling rate."),
]
Unit = Annotated[
    str | None,
    typer.Option(
        metavar="V|mV|uV", help="Give or replace the unit; for intervals s, ms or such as s/256."
    ),
]

Kafka = Annotated[str | None, typer.Option(metavar="HOSTS", help="Publish to these Kafka brokers.")]
To = Annotated[str | None, typer.Option(metavar="URL", help="Publish to this running monitor.")]

Detector = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="The QRS detector: perception, morse or package:Class; overrides --config.",
    ),
]
Profile = Annotated[
    Literal["ward", "daily", "sport"] | None,
    typer.Option(
        show_default="ward",
        help="Limits for rest under watch, for day and night, or for exercise; overrides the "
        "profile of --config.",
    ),
]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="Analysis settings, in TOML.")]
Port = Annotated[
    int | None,
    typer.Option(min=0, max=65535, metavar="N", show_default="8765", help="0 picks a free port."),
]
Browser = Annotated[
    bool, typer.Option(help="Open the dashboard in a browser, when run from a terminal.")
]

Data = Annotated[
    Path,
    typer.Option(
        metavar="DIR",
        envvar="HEARTWIRE_DATA",
        help="The folder that holds PhysioNet's databases by their short names, such as mitdb/.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]


def parse_time(option: str, text: str | None) -> float | None:
    """Read an option that `TIMES` describes."""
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
