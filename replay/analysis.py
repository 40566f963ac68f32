"""A recording through a monitor at full speed, by the same messages that a replay sends."""

from collections.abc import Iterator

from heartwire.detectors.beats.records import Cluster
from heartwire.detectors.compile_ahead import compiling_ahead, ecg_packages
from heartwire.detectors.events import Alert, Event
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Settings
from heartwire.detectors.warm_up import try_plugins
from heartwire.replay.feed import make_feed
from heartwire.replay.sources import RrRecording, Source
from heartwire.replay.sources.signal_set import SignalSet
from heartwire.replay.suggestion import ProfileSuggestion
from heartwire.stream.messages import apply

_DEFAULT_CHUNK_S = 60.0


class Analysis:
    """One pass over a recording.

    Args:
        stream: The name on the events; by default the recording's.
        chunk: How many ECG samples the monitor gets at a time. The events do not depend on it.

    Raises:
        SourceError: If the recording's rate is not supported.
    """

    def __init__(
        self,
        recording: Source,
        settings: Settings | None = None,
        *,
        stream: str | None = None,
        chunk: int | None = None,
    ) -> None:
        self.recording = recording
        self.stream = stream or recording.name
        chunk_s = _DEFAULT_CHUNK_S
        if chunk is not None and not isinstance(recording, RrRecording):
            chunk_s = chunk / recording.fs
        self._feed = make_feed(recording, self.stream, message_s=chunk_s)
        self.settings = settings or Settings()
        try_plugins(self.settings)
        self._monitor = Monitor(self.stream, settings)

    def events(self) -> Iterator[Event]:
        """Yield the events, with ``t`` from 0, and last the summary; or raise `SourceError`."""
        suggestion = ProfileSuggestion(self._monitor.settings)
        for event in self._monitored():
            if type(event) is Alert:
                suggestion.add(event)
            yield event
        summary = self._monitor.summary()
        if advice := suggestion.in_words(summary):
            summary.suggestion = advice
        yield summary

    def clusters(self) -> list[Cluster]:
        """Return the groups of like-shaped beats so far. Only ECG has any."""
        return self._monitor.clusters() if self._monitor.leading_signal == "ecg" else []

    def _monitored(self) -> Iterator[Event]:
        with compiling_ahead(self._packages()):
            for cue in self._feed.cues:
                yield from apply(cue.message, self._monitor)
            yield from self._monitor.flush()

    def _packages(self) -> tuple[str, ...]:
        """Return those whose kernels the recording is likely to need."""
        recording, ecg = self.recording, ecg_packages(self._monitor.settings.detector)
        if isinstance(recording, RrRecording):
            return ("hrv", "rhythm")
        if not isinstance(recording, SignalSet):
            return ecg
        pulse = ("pulse",) if recording.ppg else ()
        return (*ecg, *pulse) if recording.leads else ("rhythm", *pulse)
