"""Where ``replay`` and ``gateway`` send their messages."""

from __future__ import annotations

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

from heartwire.cli.terminal import is_interactive, show_dashboard, tell
from heartwire.detectors.errors import InputError
from heartwire.detectors.settings import Settings

if TYPE_CHECKING:
    from heartwire.replay.player import Send


class Target(NamedTuple):
    """``flush`` waits until all that was sent has been taken."""

    send: Send
    flush: Callable[[], Awaitable[None]]


async def _at_once() -> None:
    pass


def check_target(
    command: str, kafka: str | None, to: str | None, monitor_options: Mapping[str, object]
) -> None:
    """Raise `InputError` for options that do not go together."""
    if kafka is not None and to is not None:
        raise InputError("give either --kafka or --to, not both")
    given = [option for option, value in monitor_options.items() if value is not None]
    if given and (kafka, to) != (None, None):
        raise InputError(
            f"{given[0]} sets up {command}'s own monitor; with --kafka or --to, give it to `serve`"
        )


@contextlib.asynccontextmanager
async def open_target(
    kafka: str | None,
    to: str | None,
    port: int | None,
    settings: Settings,
    browser: bool,
    *,
    reconnect_s: float = 60.0,
) -> AsyncIterator[Target]:
    """Connect to Kafka or to a monitor; given neither, start a monitor with its dashboard."""
    if kafka is not None:
        from heartwire.stream.config import load_config
        from heartwire.stream.kafka import KafkaPublisher

        async with KafkaPublisher(kafka, load_config(None).kafka) as producer:
            yield Target(producer.send, producer.flush)
    elif to is not None:
        from heartwire.replay.teaching import flush_forgivingly
        from heartwire.stream.client import Publisher

        async with Publisher(to, reconnect_s=reconnect_s) as publisher:
            yield Target(publisher.send, publisher.flush)
            await flush_forgivingly(publisher.flush)
    else:
        from heartwire.stream.service import DEFAULT_PORT, run_service
        from heartwire.stream.watchdog import watching_plugins

        port = DEFAULT_PORT if port is None else port
        with watching_plugins(settings):
            async with run_service(port=port, settings=settings, quick_start=True) as service:
                show_dashboard(service.url, browser=browser)
                yield Target(service.send, _at_once)  # Its send waits already.
                if is_interactive():
                    tell("The replay is over. The dashboard stays up until Ctrl-C.")
                    await service.wait()
