"""What the heart's beats and the wearer's steps do to an optical sensor and an accelerometer."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from heartwire.replay.simulator.heart import Heartbeat
from heartwire.replay.simulator.morphology import Wave
from heartwire.replay.simulator.script import Lying, Script, Steps

PULSE_REACH_S = 1.6

_TRANSIT_S = 0.36  # From the QRS complex to the top of the pulse.
_STROKES = {"N": 1.0, "S": 0.7, "V": 0.35}  # An early beat has had less time to fill.
_LEVEL, _PULSE, _BREATH, _PER_G = 2000.0, 200.0, 25.0, 250.0  # In counts.

Floats = NDArray[np.float64]


def pulse_counts(
    script: Script, times_s: Floats, beats: Iterable[Heartbeat], breathing_hz: float
) -> Floats:
    counts = _LEVEL + _BREATH * np.sin(math.tau * breathing_hz * times_s)
    for beat in beats:
        height, pace = _PULSE * _STROKES[beat.label], min(beat.recent_rr_s, 1.0) ** 0.8
        systolic = Wave(_TRANSIT_S, height, 0.06 * pace**0.5, 0.14 * pace)
        reflected = Wave(_TRANSIT_S + 0.32 * pace, 0.35 * height, 0.08 * pace, 0.16 * pace)
        counts += systolic.at(times_s - beat.time_s) + reflected.at(times_s - beat.time_s)
    return counts + _PER_G * _bounce_g(script, times_s - 0.05)


def acceleration_g(script: Script, times_s: Floats) -> Floats:
    """Return a row for each axis."""
    is_lying = np.zeros(len(times_s), bool)
    for lying in script.all(Lying):
        is_lying |= script.covers(lying, times_s)
    bounce_g = _bounce_g(script, times_s)
    return np.array([0.3 * bounce_g, ~is_lying * (1 + bounce_g), is_lying])


def _bounce_g(script: Script, times_s: Floats) -> Floats:
    bounce_g = np.zeros(len(times_s))
    for steps in script.all(Steps):
        phase = math.tau * steps.per_minute / 60 * times_s
        wave = np.sin(phase) + 0.25 * np.sin(2 * phase + 1)
        bounce_g += script.covers(steps, times_s) * steps.peak_g * wave
    return bounce_g
