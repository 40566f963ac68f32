"""``heartwire notify``."""

import math
from pathlib import Path
from typing import Annotated, Literal

import typer

from heartwire.cli.extras import need
from heartwire.cli.terminal import tell
from heartwire.detectors.errors import InputError

_DEFAULT_URL = "http://127.0.0.1:8765"


def notify(
    # A list, because the usual complaint about a stray argument would show a secret.
    urls: Annotated[
        list[str] | None,
        typer.Argument(metavar="URL", show_default=_DEFAULT_URL, help="One running monitor."),
    ] = None,
    to: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ADDRESS",
            show_default="those in HEARTWIRE_NOTIFY_TO",
            help="An Apprise address, such as ntfys://HOST/TOPIC; may be repeated.",
        ),
    ] = None,
    priority: Annotated[
        Literal["high", "medium", "low"], typer.Option(help="Send this priority and higher.")
    ] = "high",
    after: Annotated[
        float | None,
        typer.Option(
            min=0,
            metavar="SECONDS",
            help="Wait this long, and send only what nobody has acknowledged.",
        ),
    ] = None,
    offline: Annotated[
        float,
        typer.Option(
            min=0,
            metavar="SECONDS",
            help="Whatever the priority, tell of a device that has been off or silent, or has "
            "shared its id, for this long; inf for never.",
        ),
    ] = 300,
    state: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep its place here, to miss nothing over a restart."),
    ] = None,
    link_url: Annotated[
        str | None,
        typer.Option(
            metavar="URL", show_default="the monitor's", help="The dashboard's address in links."
        ),
    ] = None,
    fold: Annotated[
        float,
        typer.Option(
            min=0, metavar="SECONDS", help="After a message, gather further alerts for this long."
        ),
    ] = 10,
    away: Annotated[
        float,
        typer.Option(
            min=2, metavar="SECONDS", help="Report a monitor that has been away for this long."
        ),
    ] = 15,
    test: Annotated[
        bool, typer.Option("--test", help="Send a test message to each address, and stop.")
    ] = False,
) -> None:
    """Send a monitor's alerts on, by webhook, ntfy, e-mail or chat."""
    url, *stray = urls or [_DEFAULT_URL]
    if stray:
        raise InputError("too many arguments: each address needs a --to of its own")
    if not math.isfinite((after or 0) + fold + away) or math.isnan(offline):
        raise InputError("--after, --offline, --fold and --away take a number of seconds")
    need("apprise", "notify", by="heartwire notify")
    from heartwire.stream.notify.addresses import read_addresses
    from heartwire.stream.notify.notifier import run_notifier, send_test
    from heartwire.stream.notify.policy import Policy
    from heartwire.stream.notify.wording import base_url
    from heartwire.stream.tasks import run

    url = base_url(url, "the monitor's URL")
    link_url = base_url(link_url, "--link-url") if link_url else url
    addresses = read_addresses(to or [])
    if test:
        run(send_test(addresses, link_url))
        return
    policy = Policy(priority=priority, after_s=after, offline_s=offline, fold_s=fold, away_s=away)
    if state is None:
        tell("Without --state, what is unsent or happens while this is stopped will be missed.")
    run(run_notifier(url, addresses, policy, state_path=state, link_url=link_url))
