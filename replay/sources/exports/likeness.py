"""What a column holds, judged by its values where no name says so."""

import numpy as np

from heartwire.replay.sources.exports.rows import Floats

_USUAL_RR_MS = (250, 2500)
_LONGEST_RISE = 20  # What only ever rises for longer is a time or a count.
_POSSIBLE_BPM = (20, 250)
_LARGEST_BPM_STEP = 30
_FEWEST_SAMPLES_PER_BEAT = 30  # 200 bpm at 100 Hz.


def ms_per_rr_unit(usual_value: float) -> float | None:
    """Return 1 for intervals in ms and 1000 for those in seconds, which no heart can confuse."""
    low, high = _USUAL_RR_MS
    return next((factor for factor in (1.0, 1000.0) if low <= usual_value * factor <= high), None)


def resembles_rr(values: Floats) -> bool:
    """Tell intervals from anything else, even from a 10-bit converter's counts around 512."""
    return (
        len(values) > 0
        and ms_per_rr_unit(float(np.median(values))) is not None
        and float((values > 0).mean()) > 0.98
        and not (len(values) > _LONGEST_RISE and (np.diff(values) > 0).all())
        and not _has_complexes(values)
    )


def resembles_heart_rate(values: Floats) -> bool:
    """Tell beats per minute, in which 0 stands for no reading, from a waveform."""
    readings = values[values != 0]
    low, high = _POSSIBLE_BPM
    return (
        len(readings) > 1
        and low <= readings.min() <= readings.max() <= high
        and float(np.quantile(abs(np.diff(readings)), 0.995)) <= _LARGEST_BPM_STEP
        and not _has_complexes(values)
    )


def _has_complexes(values: Floats) -> bool:
    """Tell whether steep bursts stand out at the fairly even spacing of a sampled heartbeat."""
    slopes = abs(values[2:] - values[:-2])
    if len(slopes) < 3 * _FEWEST_SAMPLES_PER_BEAT:
        return False
    steepest = float(np.quantile(slopes, 0.995))
    spacings = np.diff(np.flatnonzero(slopes > steepest / 2))
    spacings = spacings[spacings > _FEWEST_SAMPLES_PER_BEAT]
    return (
        len(spacings) >= 2
        and steepest > 5 * float(np.median(slopes))
        and float(spacings.std()) < 0.35 * float(spacings.mean())
    )
