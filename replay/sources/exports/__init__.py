"""The files that devices and apps export, recognised by their content."""

from collections.abc import Callable, Sequence
from pathlib import Path

from heartwire.replay.sources.exports import (
    apple_watch,
    arrays,
    bitalino,
    edf,
    empatica,
    fit,
    movesense_json,
    polar_hrm,
    unread,
    withings,
)
from heartwire.replay.sources.exports.chooser import TableReader
from heartwire.replay.sources.exports.described import DescribedTable
from heartwire.replay.sources.exports.layout import find_layout
from heartwire.replay.sources.exports.table import Table
from heartwire.replay.sources.exports.text import TextFile
from heartwire.replay.sources.recording import RrRecording, SourceError, SourceOptions
from heartwire.replay.sources.signal_set import Channel, SignalSet, Source, choose_signals


def open_export(path: Path, options: SourceOptions, origin: Path | None = None) -> list[Source]:
    """Read through a file once to check it and measure it, or raise `SourceError`.

    Nearly every file holds one recording. ``origin`` is where it lay, if it has been unpacked.
    """
    try:
        title, sources = _read(path, options, origin or path)
    except OSError as error:
        raise SourceError(f"{path}: {error.strerror or 'cannot be read'}") from error
    for source in sources:
        source.reading = f"{title}: {source.reading}"
    return sources


def _read(path: Path, options: SourceOptions, origin: Path) -> tuple[str, list[Source]]:
    def one_of(channels: Callable[[], list[Channel]], usual: Callable[[], Source]) -> list[Source]:
        if options.signals is None:
            return [usual()]
        return [choose_signals(str(path), channels(), options.signals, options.lead)]

    def whole(sources: Sequence[Source]) -> list[Source]:
        return [_as_asked(path, each, options) for each in sources]

    def table(columns: Table | arrays.ArrayTable) -> list[Source]:
        return [TableReader(DescribedTable(columns, origin), options).open()]

    with path.open("rb") as file:
        opening = file.read(512)
    unread.refuse_binary(path, opening)
    if edf.recognises(opening):
        recorded = edf.EdfFile(path, options)
        return recorded.title, one_of(recorded.channels, recorded.open)
    if fit.recognises(opening):
        return "FIT", whole([fit.open_recording(path, options)])
    if found := arrays.read_binary(path, opening):
        return found[0], table(found[1])
    text = TextFile(path)
    unread.refuse_text(text)
    if movesense_json.recognises(text):
        return "Movesense JSON", whole([movesense_json.open_recording(text, options)])
    if bitalino.recognises(text):
        return "OpenSignals", one_of(
            lambda: bitalino.channels(text, options), lambda: bitalino.open_recording(text, options)
        )
    if polar_hrm.recognises(text):
        return "Polar HRM", whole([polar_hrm.open_recording(text, options)])
    if withings.recognises(text):
        return "Withings", whole(withings.open_recordings(text, options))
    if empatica.recognises(text):
        return "Empatica", whole([empatica.open_recording(text, options)])
    if apple_watch.recognises(text):
        return "Apple Watch", whole([apple_watch.open_recording(text, options)])
    if lines := arrays.read_long_lines(text):
        return "a signal on each line", table(lines)
    return "a table", table(Table(text, find_layout(text)))


def _as_asked(path: Path, source: Source, options: SourceOptions) -> Source:
    """Answer ``--signals`` for a format that leaves nothing to choose."""
    if options.signals is None or isinstance(source, SignalSet):
        return source
    if isinstance(source, RrRecording):
        raise SourceError(f"{path} holds RR intervals and no signal; leave out --signals")
    lead = source
    return choose_signals(str(path), [Channel("ECG", "mV", True, lambda _: lead)], options.signals)
