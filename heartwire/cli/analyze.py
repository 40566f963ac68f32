"""``heartwire analyze``."""

import sys
from typing import Annotated

import msgspec
import typer

from detectors.errors import InputError
from heartwire.cli import options
from heartwire.cli.sources import SourceList
from heartwire.cli.terminal import tell_if_slow


def analyze(
    names: options.Sources,
    detector: options.Detector = None,
    config: options.Config = None,
    chunk: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="SAMPLES",
            show_default="a minute's",
            help="ECG samples per step. The events are the same for any size.",
        ),
    ] = None,
    lead: options.Lead = None,
    rr: options.Rr = False,
    fs: options.Fs = None,
    unit: options.Unit = None,
) -> None:
    """Analyse recordings at full speed, and print their events as JSON Lines."""
    from detectors.monitor import warm_up
    from replay import analysis
    from replay.sources import EcgRecording
    from stream.config import load_settings

    settings = load_settings(config, detector)
    sources = SourceList(names, lead, rr, fs, unit)
    encoder = msgspec.json.Encoder()
    output = sys.stdout.buffer
    for stream, recording in sources.open_each():
        if isinstance(recording, EcgRecording):
            with tell_if_slow("Compiling the detector. This happens once and takes about 30 s."):
                warm_up(settings)
        try:
            for event in analysis.analyze(recording, settings, stream=stream, chunk=chunk):
                output.write(encoder.encode(event) + b"\n")
        except InputError as error:
            sources.fail(error)
        output.flush()
    sources.exit_if_any_failed()
