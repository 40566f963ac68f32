"""When a simulated heart beats, and where each beat starts."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from heartwire.replay.simulator.script import (
    AtrialFibrillation,
    Pacs,
    Pause,
    Pvcs,
    Script,
    Sinus,
    VentricularTachycardia,
)

_FIRST_BEAT_S = 0.4
_MAYER_WAVE_HZ = 0.1
_AV_NODE_REFRACTORY_S = 0.27
# The share of the way to a new sinus rate that is covered with each beat.
_RATE_ADAPTATION = 0.4
# Repolarisation follows the rate more slowly than the sinus node does.
_QT_ADAPTATION = 0.25


class Heartbeat(NamedTuple):
    """One beat.

    Attributes:
        time_s: The peak of its largest deflection.
        label: Its AAMI class: ``N``, ``S`` or ``V``.
        recent_rr_s: The smoothed cycle length, which sets its QT interval.
        has_p_wave: False for ventricular beats and in atrial fibrillation.
    """

    time_s: float
    label: str
    recent_rr_s: float
    has_p_wave: bool


def heartbeats(
    script: Script, rng: np.random.Generator, *, resting_bpm: float, breathing_hz: float
) -> Iterator[Heartbeat]:
    """Yield beats for ever: sinus rhythm at rest, but for the script's episodes."""
    opening = script.active(Sinus, 0.0)
    cycle_s = recent_rr_s = 60 / (opening.bpm if opening else resting_bpm)
    time_s = 0.0
    sinus_run = 0
    compensation_s = 0.0
    while True:
        sinus = script.active(Sinus, time_s)
        cycle_s += _RATE_ADAPTATION * (60 / (sinus.bpm if sinus else resting_bpm) - cycle_s)
        sinus_rr_s = cycle_s * (1 + _sinus_variation(time_s, cycle_s, breathing_hz, rng))
        rr_s, label, has_p_wave = sinus_rr_s + compensation_s, "N", True
        compensation_s = 0.0

        if vt := script.active(VentricularTachycardia, time_s):
            rr_s, label, has_p_wave = 60 / vt.bpm * rng.normal(1, 0.01), "V", False
        elif af := script.active(AtrialFibrillation, time_s):
            mean_wait_s = max(60 / af.bpm - _AV_NODE_REFRACTORY_S, 0.02)
            rr_s, has_p_wave = _AV_NODE_REFRACTORY_S + rng.gamma(5, mean_wait_s / 5), False
        elif (pvcs := script.active(Pvcs, time_s)) and sinus_run >= pvcs.every - 1:
            rr_s, label, has_p_wave = sinus_rr_s * rng.normal(0.62, 0.01), "V", False
            compensation_s = sinus_rr_s - rr_s
        elif (pacs := script.active(Pacs, time_s)) and sinus_run >= pacs.every - 1:
            rr_s, label = sinus_rr_s * rng.normal(0.68, 0.02), "S"
            compensation_s = 0.08 * sinus_rr_s

        time_s += rr_s if time_s else _FIRST_BEAT_S
        if pause := script.active(Pause, time_s):
            time_s += script.remaining_s(pause, time_s)
        sinus_run = sinus_run + 1 if label == "N" else 0
        recent_rr_s += _QT_ADAPTATION * (rr_s - recent_rr_s)
        yield Heartbeat(time_s, label, recent_rr_s, has_p_wave)


def _sinus_variation(
    time_s: float, cycle_s: float, breathing_hz: float, rng: np.random.Generator
) -> float:
    """Return the relative change of a cycle through breathing, the baroreflex and chance."""
    variation = (
        0.030 * math.sin(math.tau * breathing_hz * time_s)
        + 0.018 * math.sin(math.tau * _MAYER_WAVE_HZ * time_s)
        + rng.normal(0, 0.008)
    )
    vagal_tone = min(cycle_s / 0.85, 1.0) ** 2  # A fast heart varies less.
    return vagal_tone * variation
