"""The stretch before the QRS complex, against the wearer's running P waves."""

import numpy as np

from heartwire.detectors.beats.waveform import LEAD
from heartwire.detectors.kernel import Record, Samples, kernel
from heartwire.detectors.layout import layout
from heartwire.detectors.vectors import blend, copy, correlation, deviation, dot

P_WAVE_FEATURES = layout("""
    likeness late_likeness steadiness previous_likeness early_preference early_template_likeness
    surprise deviation size_vs_usual size usual_size usual_likeness usual_steadiness run_likeness
    run_deviation mismatch_vs_usual usual_late_likeness late_likeness_vs_usual coherence
""")
_POINTS = 24
_START = LEAD - 2 * _POINTS - 15  # From 252 to 60 ms before the beat, at half the rate.
_LATE = 9  # From here on, the last T wave seldom reaches.

P_WAVES = np.dtype(
    [
        ("this", "f4", _POINTS),
        ("previous", "f4", _POINTS),
        ("recent", "f4", _POINTS),
        ("on_time", "f4", _POINTS),
        ("early", "f4", _POINTS),
        ("seen", "i8"),
        ("seen_on_time", "i8"),
        ("usual_likeness", "f8"),
        ("usual_late_likeness", "f8"),
        ("usual_size", "f8"),
        ("usual_deviation", "f8"),
        ("usual_steadiness", "f8"),
        ("run_likeness", "f8"),
        ("run_deviation", "f8"),
    ]
)


@kernel
def take_p_wave(p: Record, wave: Samples) -> None:
    """Cut out the stretch, less its trend."""
    mean = trend = 0.0
    for i in range(_POINTS):
        p.this[i] = wave[_START + 2 * i] + wave[_START + 2 * i + 1]
        mean += p.this[i] / _POINTS
        trend += p.this[i] * (i - (_POINTS - 1) / 2) * 12 / (_POINTS**3 - _POINTS)
    for i in range(_POINTS):
        p.this[i] -= mean + trend * (i - (_POINTS - 1) / 2)


@kernel
def describe_p_wave(p: Record, qrs_height: float, out: Record) -> None:
    tiny = 1e-4 * qrs_height
    size, usual_size = np.sqrt(dot(p.this, p.this)), np.sqrt(dot(p.on_time, p.on_time))
    apart = deviation(p.this, p.on_time)
    out.likeness = correlation(p.this, p.on_time)
    out.late_likeness = correlation(p.this[_LATE:], p.on_time[_LATE:])
    out.steadiness = correlation(p.this, p.recent)
    out.previous_likeness = correlation(p.this, p.previous)
    out.early_preference = correlation(p.this, p.early) - out.likeness
    out.early_template_likeness = correlation(p.on_time, p.early)
    out.surprise = np.log((apart + tiny) / (p.usual_deviation + tiny))
    out.deviation = (apart + tiny) / (usual_size + tiny)
    out.size_vs_usual = np.log((size + tiny) / (usual_size + tiny))
    out.size = np.log((size + tiny) / qrs_height)
    out.usual_size = np.log((usual_size + tiny) / qrs_height)
    out.usual_likeness, out.usual_steadiness = p.usual_likeness, p.usual_steadiness
    out.run_likeness, out.run_deviation = p.run_likeness - p.usual_likeness, p.run_deviation
    out.mismatch_vs_usual = (1.01 - out.likeness) / (1.01 - p.usual_likeness)
    out.usual_late_likeness = p.usual_late_likeness
    out.late_likeness_vs_usual = out.late_likeness - p.usual_late_likeness
    # Averaging shrinks all but a true P wave.
    out.coherence = (usual_size + tiny) / (p.usual_size + tiny)


@kernel
def remember_p_wave(p: Record, beat: Record, is_on_time: bool) -> None:
    """Learn from a beat of the normal shape. Only those on time can teach the sinus P wave."""
    p.seen += 1
    if p.seen > 1:
        p.usual_steadiness += max(0.06, 1 / (p.seen - 1)) * (beat.steadiness - p.usual_steadiness)
    p.run_likeness += 0.3 * (beat.likeness - p.run_likeness)
    p.run_deviation += 0.3 * (beat.surprise - p.run_deviation)
    if is_on_time:
        if p.seen_on_time:
            pace = max(0.05, 1 / p.seen_on_time)
            p.usual_likeness += pace * (beat.likeness - p.usual_likeness)
            p.usual_late_likeness += pace * (beat.late_likeness - p.usual_late_likeness)
            p.usual_size += pace * (np.sqrt(dot(p.this, p.this)) - p.usual_size)
            p.usual_deviation += pace * (deviation(p.this, p.on_time) - p.usual_deviation)
        p.seen_on_time += 1
        blend(p.on_time, p.this, max(0.04, 1 / p.seen_on_time))
    else:
        blend(p.early, p.this, 0.15)
    blend(p.recent, p.this, max(0.15, 1 / p.seen))
    copy(p.previous, p.this)
