"""What is done once at start, so that no stream waits for it or fails on it."""

import importlib

import numpy as np

from heartwire.detectors.beats.shapes import BeatShapes
from heartwire.detectors.compile_ahead import compiling_ahead, ecg_packages
from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Finding
from heartwire.detectors.hrv.live import compile_features
from heartwire.detectors.kinds import STAGE_FAULT
from heartwire.detectors.leads.lead import Lead
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.qrs import DETECTOR_NAMES
from heartwire.detectors.rehearsals import REHEARSALS, spikes
from heartwire.detectors.settings import Settings


def warm_up(settings: Settings | None = None) -> None:
    """Compile the kernels, or load them from the cache. Raises as `try_plugins` does."""
    settings = settings or Settings()
    packages = ("beats", "rhythm", "screening", "hrv", "pulse", *ecg_packages(settings.detector))
    with compiling_ahead(list(dict.fromkeys(packages))):
        try_plugins(settings)
        for detector in {each.detector for each in settings.variants()}:
            _warm_ecg(detector if detector in DETECTOR_NAMES else "perception")  # Its stand-in.
        _warm_two_leads_and_a_pulse()
        _warm_pacing()
        for package in ("rhythm", "conduction", "st", "screening"):
            REHEARSALS[package]()
        compile_features(settings.features)


def _warm_ecg(detector: str) -> None:
    monitor = Monitor("warm-up", Settings(detector=detector))
    monitor.push_ecg(np.sin(np.arange(2000)), t=0.0, fs=360.0)
    monitor.stage("labels").on_beat(5.0, None)  # The flush then has a beat to label.
    monitor.flush()
    Monitor.restore(monitor.snapshot())


def _warm_two_leads_and_a_pulse() -> None:
    """The leads share one spike a second, and one of them has another between."""
    monitor, signal = Monitor("warm-up"), spikes()
    others = {"second": signal + np.roll(signal, 125)}
    monitor.push_ecg(signal, t=0.0, fs=250.0, other_leads=others)
    shapes = BeatShapes(Lead())
    shapes.pass_over(shapes, 0.0)
    monitor.push_ppg(signal, t=0.0, fs=250.0)


def _warm_pacing() -> None:
    signal = 0.01 * np.sin(np.arange(1500) / 20)
    signal[1000] = 3.0
    Monitor("warm-up", only=()).push_ecg(signal, t=0.0, fs=500.0)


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
