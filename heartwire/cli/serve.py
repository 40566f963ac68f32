"""``heartwire serve``."""

import gc
import logging
from pathlib import Path
from typing import Annotated, Literal

import typer

from heartwire.cli import options

_OBJECTS_PER_COLLECTION = 10_000


def serve(
    kafka: Annotated[
        str | None,
        typer.Option(
            metavar="HOSTS",
            envvar="HEARTWIRE_KAFKA",
            help="Kafka brokers. Without them, one process does it all.",
        ),
    ] = None,
    role: Annotated[
        Literal["all", "worker", "web"],
        typer.Option(help="With --kafka: analyse streams, serve websockets, or both."),
    ] = "all",
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, show_default="8765; any for a worker", help="0 picks a free port."
        ),
    ] = None,
    data_dir: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            show_default="nothing is kept",
            help="Where to keep alerts and history, and without Kafka the monitors too.",
        ),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", envvar="HEARTWIRE_CONFIG", help="Settings, in TOML."),
    ] = None,
    profile: options.Profile = None,
    detector: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The QRS detector: perception, morse or package:Class; overrides --config.",
        ),
    ] = None,
    allow_unauthenticated: Annotated[
        bool,
        typer.Option(
            "--allow-unauthenticated",
            help="Permit a --host beyond loopback without tokens, open to all who can reach it.",
        ),
    ] = False,
    plugin_timeout: Annotated[
        float,
        typer.Option(
            min=0.1,
            max=3600,
            metavar="SECONDS",
            help="A call of your own stage, detector or learner that takes this long has hung.",
        ),
    ] = 5.0,
) -> None:
    """Run the monitor and its dashboard."""
    import platformdirs

    from heartwire.stream.config import load_config
    from heartwire.stream.service import DEFAULT_PORT, run, run_service
    from heartwire.stream.watchdog import watching_plugins

    settings = load_config(config, detector, profile=profile)
    # Workers serve only their health checks, and several often share a machine with a web node.
    default_port = 0 if role == "worker" else DEFAULT_PORT
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", force=True)

    async def main() -> None:
        async with run_service(
            role=role,
            kafka=kafka,
            host=host,
            port=default_port if port is None else port,
            data_dir=data_dir,
            settings=settings.analysis,
            limits=settings.limits,
            web=settings.web,
            kafka_settings=settings.kafka,
            allow_unauthenticated=allow_unauthenticated,
        ) as service:
            if role != "worker" and data_dir is None and kafka is None:
                typer.echo("Nothing will outlive this process; --data-dir keeps it.", err=True)
            # numba's many objects live for ever, and would make every full collection a stall.
            gc.freeze()
            # A batch's records come and go together, and should not set off a collection.
            gc.set_threshold(_OBJECTS_PER_COLLECTION)
            serves = "health checks and metrics" if role == "worker" else "dashboard"
            typer.echo(f"Heartwire is ready: {serves} at {service.url}")
            await service.wait()

    # A worker needs no data folder, and yet replays its input when it starts.
    folder = data_dir or (platformdirs.user_cache_path("heartwire") if kafka else None)
    with watching_plugins(settings.analysis, plugin_timeout, folder / "hangs" if folder else None):
        run(main())
