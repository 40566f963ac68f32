"""``heartwire watch``."""

from datetime import datetime
from typing import Annotated

import msgspec
import typer

from heartwire.detectors.events import Alert, Beat, Features, Finding, Quality
from heartwire.stream.events import LimitsChange

_PRIORITY_COLOURS = {"high": "red", "medium": "yellow", "low": "cyan"}
_TELLING = ("kind", "label", "confidence", "alert", "by")
_YEAR_2001_S = 1e9


def watch(
    url: Annotated[str, typer.Argument(help="A running monitor.")] = "http://127.0.0.1:8765",
    streams: Annotated[
        str | None, typer.Option(metavar="A,B", show_default="all", help="Only these streams.")
    ] = None,
    types: Annotated[
        str | None,
        typer.Option(metavar="A,B", show_default="all", help="Only these types, such as alert."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON Lines.")] = False,
) -> None:
    """Show a monitor's events as they happen."""
    from heartwire.stream.client import subscribe
    from heartwire.stream.tasks import run

    subscription = subscribe(
        url,
        streams=None if streams is None else streams.split(","),
        types=None if types is None else types.split(","),
    )

    async def main() -> None:
        async with subscription as events:
            typer.echo(f"Watching {url}. Ctrl-C stops.", err=True)
            async for event in events:
                typer.echo(msgspec.json.encode(event).decode() if as_json else describe(event))
        typer.echo("The monitor has shut down.", err=True)

    run(main())


def describe(event: msgspec.Struct) -> str:
    """Return one line about an event, or about a relayed message."""
    match event:
        case Beat(rr_ms=rr_ms):
            details = "no interval" if rr_ms is None else f"RR {rr_ms:.0f} ms"
        case Features(values=values):
            details = "  ".join(f"{name} {_number(value)}" for name, value in values.items())
        case Quality(state=state, reason=reason):
            details = f"{state}: {reason}"
        case Finding():
            from heartwire.detectors.catalogue import catalogue
            from heartwire.detectors.settings import Settings

            details = ": ".join(catalogue(Settings()).tell(event))
        case Alert(kind=kind, state=state, priority=priority, reason=reason):
            from heartwire.stream.notify.wording import clock

            colour = "green" if state == "cleared" else _PRIORITY_COLOURS[priority]
            is_past = event.late and event.background
            late = f", late: at {clock(event.t)}" if is_past else ", late" if event.late else ""
            text = f"{kind} {state} ({priority}{late}): {reason}"
            details = typer.style(text, fg=colour, bold=not event.background)
        case LimitsChange(changes=changes, by=by, reason=reason):
            told = (f"{name} {'unset' if x is None else x}" for name, x in changes.items())
            details = "  ".join(filter(None, (*told, by and f"by {by}", reason and f"({reason})")))
        case _:
            fields = msgspec.structs.asdict(event)
            details = "  ".join(f"{name} {fields[name]}" for name in _TELLING if fields.get(name))
    if getattr(event, "background", False) or getattr(event, "backlog", False):
        details = f"[not live] {details}"
    time, stream = _clock(getattr(event, "t", None)), getattr(event, "stream", "")
    return f"{time:>12}  {stream:<12}  {event.__struct_config__.tag:<8}  {details}".rstrip()


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:g}"


def _clock(t: float | None) -> str:
    if t is None:
        return ""
    # A recording that counts from zero has no time of day.
    if t < _YEAR_2001_S:
        return f"{t:.3f}"
    return datetime.fromtimestamp(t).time().isoformat("milliseconds")
