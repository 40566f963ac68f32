"""Where a monitor's time goes, by sampling the stack. Timers would cost as much as some stages."""

import contextlib
import signal
from collections import Counter
from collections.abc import Iterator
from functools import cache
from types import FrameType

_INTERVAL_S = 0.002
_OUTSIDE = "the benchmark's own loop"
# Shared modules, such as those for windows and events, count towards the stage that calls them.
_STAGES = {
    "intake: checks, order and time": ("monitor", "track", "intake", "timelines"),
    "resampling and filters": ("conditioning",),
    "beat detection": ("qrs", "pulse"),
    "fusion of leads": ("leads",),
    "beat events and dispatch": ("dispatcher", "totals"),
    "beat classes": ("beats",),
    "signal quality and VF": ("waveform", "quality", "ventricular"),
    "heart rate and alert rules": ("heart_rate", "alerts"),
    "rhythm and AF": ("rhythm",),
    "conduction": ("conduction",),
    "ST": ("st",),
    "HRV": ("hrv",),
    "slow findings": ("screening",),
}
STAGE_NAMES = (*_STAGES, _OUTSIDE)


@contextlib.contextmanager
def sampling_stages(counts: Counter[str]) -> Iterator[None]:
    """Count how often each stage is found running in the block. Windows has no timer for this.

    Python runs a signal's handler once a kernel has returned, so the kernel's caller gets its time.
    """
    if not hasattr(signal, "setitimer"):
        yield
        return

    def sample(number: int, frame: FrameType | None) -> None:
        stage = None
        while frame is not None and stage is None:
            stage, frame = _stage_of(frame.f_globals.get("__name__", "")), frame.f_back
        counts[stage or _OUTSIDE] += 1

    previous = signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, _INTERVAL_S, _INTERVAL_S)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


@cache
def _stage_of(module: str) -> str | None:
    subject = module.partition("heartwire.detectors.")[2].partition(".")[0]
    return next((stage for stage, subjects in _STAGES.items() if subject in subjects), None)
