"""What a helper process does to have kernels compiled: it runs one analysis at a time, on nothing.

A rehearsal names no kernel, and its results are thrown away. One that misses a kernel only
leaves it to the process that needs it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from heartwire.detectors.conditioning.filters import SETTLED_LAG
from heartwire.detectors.conduction.strips import compile_strips
from heartwire.detectors.hrv.live import compile_features
from heartwire.detectors.kernel import Floats
from heartwire.detectors.leads.lead import Lead
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.qrs import DETECTOR_NAMES
from heartwire.detectors.screening.profile import compile_profile
from heartwire.detectors.settings import Settings
from heartwire.detectors.st.stage import compile_st
from heartwire.detectors.totals import Totals
from heartwire.detectors.track import BeatTrack, Setup
from heartwire.detectors.ventricular.review import LeadReview
from heartwire.detectors.waveform.classifier import LeadWaveform
from heartwire.detectors.weights import load_weights


def spikes() -> Floats:
    """Return ten seconds at 250 Hz, with one spike in each."""
    times_s = np.arange(2500) / 250
    return np.exp(-((((times_s % 1) - 0.5) / 0.015) ** 2)) + 0.001 * np.sin(7 * times_s)


def _condition() -> None:
    Lead().conditioner.push(spikes(), 1.0)


def _detect(detector: str) -> None:
    monitor = Monitor("warm-up", Settings(detector=detector), only=())
    monitor.push_ecg(spikes(), t=0.0, fs=250.0)
    monitor.flush()


def _label() -> None:
    # Opened without a sample, which would have to wait for the conditioning and the detector.
    track = BeatTrack(
        "ecg", Setup("warm-up", Settings(), ("labels",), load_weights), Totals(), None
    )
    labeller = track.components["labels"]
    labeller.on_beat(-5.0, None)
    labeller.on_end(0.0)


# By the package whose kernels they call.
REHEARSALS: dict[str, Callable[[], object]] = {
    "conditioning": _condition,
    **{f"qrs.{name}": partial(_detect, name) for name in DETECTOR_NAMES},
    "beats": _label,
    "rhythm": lambda: Monitor("warm-up").push_rr([800] * 20, t=0.0),  # Enough for a window.
    "waveform": lambda: LeadWaveform(load_weights("waveform"), Lead()).judge(0.0),
    "ventricular": lambda: LeadReview(load_weights("ventricular"), Lead()).score(-SETTLED_LAG),
    "pulse": lambda: Monitor("warm-up").push_ppg(spikes(), t=0.0, fs=250.0),
    "conduction": compile_strips,
    "st": compile_st,
    "hrv": lambda: compile_features(Settings().features),
    "screening": compile_profile,
}
