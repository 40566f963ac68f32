"""``heartwire bench``."""

import signal
from pathlib import Path
from typing import Annotated, Literal

import typer

from heartwire.cli import options
from heartwire.cli.tables import print_tables
from heartwire.detectors.errors import InputError

app = typer.Typer(
    help="Measure speed, on a machine that is otherwise idle. The bench extra adds the peers.",
    no_args_is_help=True,
)

_Data = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        envvar="HEARTWIRE_DATA",
        show_default="simulated wearers",
        help="The folder that holds PhysioNet's mitdb/.",
    ),
]
_Kafka = Annotated[
    str | None,
    typer.Option(
        metavar="HOSTS",
        show_default="starts one, with Java and Maven",
        help="The broker to use. The benchmark makes topics of its own there, and deletes them.",
    ),
]
_Seconds = Annotated[int, typer.Option(min=1, metavar="N", help="How long each run is timed.")]
_WarmUp = Annotated[
    int, typer.Option(min=2, metavar="SECONDS", help="How long the load runs before that.")
]
_Plot = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Draw latency against load, as .svg, .png or .pdf."),
]
_Transport = Annotated[
    Literal["one-process", "kafka"] | None,
    typer.Option(show_default="both", help="Measure only this one."),
]
_Against = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Another checkout of Heartwire, to measure in the same run."),
]
_STREAMS_HELP = "The numbers of streams to try."


@app.callback()
def _bench() -> None:
    # So that being told to stop also ends the servers and the broker that a benchmark started.
    signal.signal(signal.SIGTERM, signal.default_int_handler)


@app.command()
def core(
    data: _Data = None,
    streams: Annotated[str, typer.Option(metavar="N,...", help=_STREAMS_HELP)] = "1000,10000",
    seconds: _Seconds = 30,
    json: options.Json = False,
) -> None:
    """Streams per core, cost by stage and memory, beside SleepECG and NeuroKit2."""
    from heartwire.lab.benchmarks.core import measure

    crowds = _counts("--streams", streams)
    print_tables(measure(data, crowds, seconds), json)


@app.command()
def qrs(data: _Data = None, json: options.Json = False) -> None:
    """Only the last part of core: beat detection on whole records."""
    from heartwire.lab.benchmarks.qrs import measure

    print_tables(measure(data), json)


@app.command()
def latency(
    data: _Data = None,
    kafka: _Kafka = None,
    streams: Annotated[str, typer.Option(metavar="N,...", help=_STREAMS_HELP)] = "200",
    rounds: Annotated[int, typer.Option(min=1, metavar="N", help="The turns of each side.")] = 3,
    seconds: _Seconds = 60,
    warm_up: _WarmUp = 20,
    transport: _Transport = None,
    plot: _Plot = None,
    json: options.Json = False,
) -> None:
    """From a chunk's planned send to a subscriber, beside a bare relay. Takes about 18 minutes."""
    from heartwire.lab.benchmarks.chart import check_chart_path, draw_latency
    from heartwire.lab.benchmarks.latency import measure
    from heartwire.lab.benchmarks.trial import Span

    loads, span = _counts("--streams", streams), Span(warm_up, seconds)
    if plot:
        check_chart_path(plot)
    tables = measure(data, kafka, span, loads=loads, rounds=rounds, transport=transport)
    print_tables(tables, json)
    if plot:
        draw_latency(tables[0].rows, ("transport", "system"), plot)


@app.command()
def capacity(
    data: _Data = None,
    kafka: _Kafka = None,
    streams: Annotated[
        str | None, typer.Option(metavar="N,...", show_default="100 to 10000", help=_STREAMS_HELP)
    ] = None,
    workers: Annotated[str, typer.Option(metavar="N,...", help="The numbers to compare.")] = "1,2",
    subscribers: Annotated[
        str, typer.Option(metavar="N,...", help="The numbers to compare.")
    ] = "1,10,100",
    seconds: _Seconds = 60,
    warm_up: _WarmUp = 20,
    transport: _Transport = None,
    against: _Against = None,
    plot: _Plot = None,
    json: options.Json = False,
) -> None:
    """The most streams held with p99 under 250 ms. Takes about 25 minutes."""
    from heartwire.lab.benchmarks.capacity import LOADS, measure
    from heartwire.lab.benchmarks.chart import check_chart_path, draw_latency
    from heartwire.lab.benchmarks.trial import Span

    loads = LOADS if streams is None else _counts("--streams", streams)
    if plot:
        check_chart_path(plot)
    tables = measure(
        data,
        kafka,
        Span(warm_up, seconds),
        loads=loads,
        workers=_counts("--workers", workers),
        subscribers=_counts("--subscribers", subscribers),
        transport=transport,
        against=_checkout(against),
    )
    print_tables(tables, json)
    if plot:
        draw_latency(tables[1].rows, ("code", "transport", "workers", "subscribers"), plot)


@app.command()
def web(
    data: _Data = None,
    kafka: _Kafka = None,
    streams: Annotated[int, typer.Option(min=1, metavar="N", help="In the whole ward.")] = 1000,
    tiles: Annotated[int, typer.Option(min=1, max=400, metavar="N", help="Those in sight.")] = 20,
    against: _Against = None,
    seconds: _Seconds = 60,
    warm_up: _WarmUp = 20,
    json: options.Json = False,
) -> None:
    """A web node's CPU with one dashboard open, through Kafka. Takes about 2 minutes."""
    from heartwire.lab.benchmarks.trial import Span
    from heartwire.lab.benchmarks.web_node import measure

    span, against = Span(warm_up, seconds), _checkout(against)
    print_tables(measure(data, kafka, span, streams=streams, tiles=tiles, against=against), json)


@app.command()
def history(
    data: _Data = None,
    hours: Annotated[
        float, typer.Option(min=0.01, max=24, help="How much of a day to record.")
    ] = 24,
    stored: Annotated[
        int, typer.Option(min=1, metavar="N", help="How many streams have that much stored.")
    ] = 100,
    streams: Annotated[
        str, typer.Option(metavar="N,...", help=f"{_STREAMS_HELP} Empty, none are.")
    ] = "600,700,800,900,1000,1100,1250",
    seconds: _Seconds = 60,
    warm_up: _WarmUp = 20,
    json: options.Json = False,
) -> None:
    """History's disk, the time of a query, and the streams held. Takes 12 minutes and 2 GB."""
    from heartwire.lab.benchmarks.history import measure
    from heartwire.lab.benchmarks.trial import Span

    loads = _counts("--streams", streams) if streams else []
    print_tables(measure(data, hours, stored, loads, Span(warm_up, seconds)), json)


@app.command()
def startup(
    repeats: Annotated[int, typer.Option(min=1, metavar="N", help="How often to time each.")] = 5,
    first: Annotated[
        str | None,
        typer.Option(
            metavar="SOURCE",
            help="Also time analyze on this, with the kernels compiled and as after installing.",
        ),
    ] = None,
    json: options.Json = False,
) -> None:
    """The wait for --help, for the first beat of demo, and for the first result."""
    from heartwire.lab.benchmarks.startup import measure

    print_tables(measure(repeats, first), json)


def _checkout(folder: Path | None) -> Path | None:
    if folder and not (folder / "stream" / "limits.py").is_file():
        raise InputError(f"--against takes a checkout of Heartwire, and {folder} is not one")
    return folder


def _counts(option: str, text: str) -> list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() and len(part) < 7 and int(part) > 0 for part in parts):
        raise InputError(f"{option} takes counts with commas between them, not {text!r}")
    return list(dict.fromkeys(map(int, parts)))
