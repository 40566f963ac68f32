"""Where a monitor's time goes, found by sampling the stack: a timer on each stage would cost more
than some stages do."""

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
    "intake: checks, order and time": ("monitor", "intake"),
    "resampling and filters": ("conditioning",),
    "QRS detection": ("qrs",),
    "beat events and dispatch": ("timeline", "totals"),
    "beat classes": ("beats",),
    "signal quality and VF": ("waveform", "quality"),
    "heart rate and alert rules": ("heart_rate", "alerts"),
    "rhythm and AF": ("rhythm",),
    "conduction": ("conduction",),
    "ST": ("st",),
    "HRV": ("hrv",),
    "slow findings": ("screening",),
}
STAGE_NAMES = (*_STAGES, _OUTSIDE)


@contextlib.contextmanager
def sampling_stages() -> Iterator[dict[str, float]]:
    """Give a dict that holds, after the block, each stage's share of its time.

    Python runs a signal's handler once a kernel has returned, so the kernel's caller gets its time.
    """
    shares: dict[str, float] = {}
    if not hasattr(signal, "setitimer"):
        yield shares
        return
    counts: Counter[str] = Counter()

    def sample(number: int, frame: FrameType | None) -> None:
        while frame is not None and _stage_of(frame.f_globals.get("__name__", "")) is None:
            frame = frame.f_back
        counts[(frame and _stage_of(frame.f_globals["__name__"])) or _OUTSIDE] += 1

    previous = signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, _INTERVAL_S, _INTERVAL_S)
    try:
        yield shares
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    shares |= {stage: count / counts.total() for stage, count in counts.items()}


@cache
def _stage_of(module: str) -> str | None:
    package, _, inner = module.partition(".")
    subject = inner.partition(".")[0] if package == "detectors" else None
    return next((stage for stage, subjects in _STAGES.items() if subject in subjects), None)
