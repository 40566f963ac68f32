"""What is done once at start, so that no stream waits for it or fails on it."""

import importlib

import numpy as np

from heartwire.detectors.beats.shapes import BeatShapes
from heartwire.detectors.conduction.strips import compile_strips
from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Finding
from heartwire.detectors.hrv.live import compile_features
from heartwire.detectors.kinds import STAGE_FAULT
from heartwire.detectors.leads.lead import Lead
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.qrs import DETECTOR_NAMES
from heartwire.detectors.screening.profile import compile_profile
from heartwire.detectors.settings import Settings
from heartwire.detectors.st.stage import compile_st


def warm_up(settings: Settings | None = None) -> None:
    """Compile the kernels, or load them from the cache. Raises as `try_plugins` does."""
    settings = settings or Settings()
    try_plugins(settings)
    for detector in {each.detector for each in settings.variants()}:
        name = detector if detector in DETECTOR_NAMES else "perception"  # The user's stand-in.
        monitor = Monitor("warm-up", Settings(detector=name))
        monitor.push_ecg(np.sin(np.arange(2000)), t=0.0, fs=360.0)
        monitor.stage("labels").on_beat(5.0, None)  # The flush then has a beat to label.
        monitor.flush()
        Monitor.restore(monitor.snapshot())
    Monitor("warm-up").push_rr([800] * 20, t=0.0)  # Enough for a rhythm window.
    _warm_other_signals()
    compile_strips()
    compile_st()
    compile_features(settings.features)
    compile_profile()


def _warm_other_signals() -> None:
    """Two leads that share one spike a second, of which one has another between; and a pulse."""
    times_s, monitor = np.arange(2500) / 250, Monitor("warm-up")
    spikes = np.exp(-((((times_s % 1) - 0.5) / 0.015) ** 2)) + 0.001 * np.sin(7 * times_s)
    others = {"second": spikes + np.roll(spikes, 125)}
    monitor.push_ecg(spikes, t=0.0, fs=250.0, other_leads=others)
    shapes = BeatShapes(Lead())
    shapes.pass_over(shapes, 0.0)
    monitor.push_ppg(spikes, t=0.0, fs=250.0)


def try_plugins(settings: Settings) -> None:
    """Make, store and restore the user's stages and detector, and read the user's weights.

    Raises:
        InputError: If one of them would fail on every stream; the message names it.
    """
    for variant in (each for each in settings.variants() if each.plugins):
        monitor = Monitor("warm-up", variant)
        monitor.push_ecg([0.0], t=0.0, fs=250.0)
        for event in Monitor.restore(monitor.snapshot(), variant).flush():
            if isinstance(event, Finding) and event.kind == STAGE_FAULT.name:
                raise InputError(f"a plugin failed its trial: {event.reason}")


def import_learners() -> None:
    """Import river now. On first use, it would hold up every stream for most of a second."""
    for module in ("compose", "drift", "neighbors"):
        importlib.import_module(f"river.{module}")
