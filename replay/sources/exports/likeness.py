"""What a column holds, judged by its values where no name says so.

A converter's counts lie around 512 or 1,000, just as intervals in ms do, so size settles nothing.
Samples differ from intervals in how each follows from the last, and in what repeats. Any sign of
that rules intervals out, because a question costs less than hours of invented heartbeats.
"""

from enum import Enum

import numpy as np

from heartwire.replay.sources.exports.rows import Floats

POSSIBLE_RR_MS = (150, 6000)
USUAL_RR_MS = (250, 2500)

_MOST_VALUES = 60_000
_LONGEST_RISE = 20  # What only ever rises for longer is a time or a count.
_POSSIBLE_BPM = (20, 250)
_LARGEST_BPM_STEP = 30
_FEWEST_SAMPLES = 300  # Less would be no ECG worth reading, at any rate.
_FEWEST_SAMPLES_PER_BEAT = 24
_WINDOW_SAMPLES = 1200
_STRIDES = (1, 2, 4, 8, 20)
_TOPS_OF_RANGE = (1023, 4095)
_PULSE_WINDOW_S = 4.0


class Content(Enum):
    """``SAMPLES`` are ECG for all that the values say. Each is worded to follow "look like"."""

    INTERVALS = "RR intervals"
    BEAT_TIMES = "the times of beats"
    HEART_RATE = "a heart rate in bpm"
    PULSE = "an optical pulse"
    SAMPLES = "the samples of a signal"
    UNCLEAR = "nothing that is known"


def judge(values: Floats, fs: float | None = None) -> Content:
    """Tell what a column's first values are. ``fs`` is their rate, should they be samples."""
    values = values[np.isfinite(values)][:_MOST_VALUES]
    if _only_rises(values):
        return Content.BEAT_TIMES if _step_like_beats(values) else Content.UNCLEAR
    if fs and _resembles_pulse(values, fs):
        return Content.PULSE
    is_spiky = has_complexes(values)
    if not is_spiky and resembles_heart_rate(values):
        return Content.HEART_RATE
    if is_spiky or _is_sampled(values):
        return Content.SAMPLES
    return Content.INTERVALS if _are_of_beats_length(values) else Content.UNCLEAR


def ms_per_rr_unit(usual_value: float) -> float | None:
    """Return 1 for intervals in ms and 1000 for those in seconds, which no heart can confuse."""
    low, high = USUAL_RR_MS
    return next((factor for factor in (1.0, 1000.0) if low <= usual_value * factor <= high), None)


def resembles_heart_rate(values: Floats) -> bool:
    """Tell beats per minute, in which 0 stands for no reading, by their size and their steps."""
    readings = values[values != 0]
    low, high = _POSSIBLE_BPM
    return (
        len(readings) > 1
        and low <= readings.min() <= readings.max() <= high
        and float(np.quantile(abs(np.diff(readings)), 0.995)) <= _LARGEST_BPM_STEP
    )


def is_held(values: Floats) -> bool:
    """Tell a reading that is repeated on every row until the next one, as a rate is."""
    steps = np.diff(values[np.isfinite(values)])
    return bool((steps != 0).sum() <= len(steps) / 10)


def _only_rises(values: Floats) -> bool:
    """Intervals rise too, after exercise, but in whole milliseconds and within a heart's range."""
    if len(values) <= _LONGEST_RISE or (np.diff(values) < 0).any() or values[-1] == values[0]:
        return False
    low, high = USUAL_RR_MS
    is_recovery = low <= values[0] and values[-1] <= high and np.ptp(np.diff(values)) > 0
    return not is_recovery or bool((values % 1).any())


def _are_of_beats_length(values: Floats) -> bool:
    if not len(values) or (ms_per_unit := ms_per_rr_unit(float(np.median(values)))) is None:
        return False
    low, high = POSSIBLE_RR_MS
    rr_ms = values * ms_per_unit
    return bool((rr_ms > 0).mean() > 0.98 and ((low < rr_ms) & (rr_ms < high)).mean() > 0.9)


def _step_like_beats(times: Floats) -> bool:
    """The steps may be counted in samples of any rate. A clock's own steps are all alike."""
    steps = np.diff(times)
    usual = float(np.median(steps))
    is_count = usual >= _FEWEST_SAMPLES_PER_BEAT and not (times % 1).any()
    return bool(
        (is_count or ms_per_rr_unit(usual))
        and (steps > usual / 5).mean() > 0.9
        and (abs(steps - usual) > usual / 1000).mean() > 0.25
    )


def _is_sampled(values: Floats) -> bool:
    """Look for the lesser signs of a waveform, which remain when noise hides its beats."""
    if len(values) < _FEWEST_SAMPLES:
        return False
    steps, usual = np.diff(values), abs(float(np.median(values)))
    moves = abs(steps[steps != 0])
    if not len(moves) or (values.max() in _TOPS_OF_RANGE and (values == values.max()).sum() > 9):
        return True
    if len(moves) < len(steps) / 2:  # A heart repeats its interval so often only on a coarse clock.
        return bool(moves.min() < usual / 250)
    likeness = _autocorrelation(steps, 150)
    # Mains keeps its phase for hundreds of cycles. So does bigeminy, but in two or three beats.
    step = float(np.median(abs(steps)))
    is_fine = step < usual / 30
    hums = likeness[100:].max() > (0.6 if is_fine else 0.85) and likeness[2:4].max() < 0.6
    scales = [_coarser(values, stride) for stride in _STRIDES[1:] if len(values) >= 100 * stride]
    is_smooth = any(_autocorrelation(np.diff(each), 2)[1] > 0.48 for each in scales)
    if hums or (is_smooth and is_fine) or likeness[1] > 0.88:
        return True
    # Slow breathing makes intervals smooth too, but in large steps. And a heart that takes only
    # small steps, as in exercise, drifts, whereas a baseline stays.
    stays = len(values) > 1000 and _coarser(values, len(values) // 8).std() < 0.4 * values.std()
    return bool((likeness[1] > 0.55 and step < usual / 50) or (stays and step < usual / 200))


def has_complexes(values: Floats) -> bool:
    """Look at several scales, since the rate is unknown, and by windows, since leads come off."""
    for stride in _STRIDES:
        coarse = _coarser(values, stride)
        windows = np.array_split(coarse, max(len(coarse) // _WINDOW_SAMPLES, 1))
        if np.mean([_bursts_evenly(window) for window in windows]) > 0.3:
            return True
    return False


def _bursts_evenly(values: Floats) -> bool:
    """Tell whether steep bursts stand out at the fairly even spacing of a sampled heartbeat."""
    slopes = abs(values[2:] - values[:-2])
    if len(slopes) < _FEWEST_SAMPLES:
        return False
    steepest = float(np.quantile(slopes, 0.99))
    steep = np.flatnonzero(slopes > 0.6 * steepest)
    starts = steep[np.diff(steep, prepend=-len(slopes)) > _FEWEST_SAMPLES_PER_BEAT]
    if len(starts) < 5 or steepest <= 4 * float(np.median(slopes)):
        return False
    if _autocorrelation(np.diff(values), 2)[1] < -0.4:  # A premature beat and its pause, no QRS.
        return False
    spacings = np.diff(starts)
    # A few bursts can be evenly spaced by chance; many only need to be roughly so.
    allowed = min(0.03 * len(spacings), 0.33)
    return bool(spacings.std() < allowed * spacings.mean() and spacings.sum() > 0.6 * len(slopes))


def _resembles_pulse(values: Floats, fs: float) -> bool:
    """A pulse has next to nothing above 8 Hz, where a QRS complex has much, and leans one way.

    Ventricular rhythms are as smooth, but faster or more symmetric.
    """
    if (powers := _band_powers(values, fs)) is None:
        return False
    slow, middle, fast = powers
    slopes = np.diff(_coarser(values, max(round(fs / 25), 1)))
    falls, rises = np.quantile(slopes, [0.03, 0.97])
    leans = max(rises, -falls) > 1.15 * min(rises, -falls)
    return bool(leans and np.mean((fast < 0.03 * slow) & (middle < slow)) > 0.6)


def lacks_qrs(values: Floats, fs: float) -> bool:
    """Tell a wave too smooth for narrow complexes. With a name that allows a pulse, it is one."""
    if (powers := _band_powers(values[np.isfinite(values)][:_MOST_VALUES], fs)) is None:
        return False
    slow, middle, fast = powers
    return bool(np.mean(fast < 0.05 * (slow + middle)) > 0.6)


def _band_powers(values: Floats, fs: float) -> list[Floats] | None:
    """Return each window's power at the heart's rate, in its harmonics, and where a QRS has its."""
    length = round(_PULSE_WINDOW_S * min(fs, _MOST_VALUES))
    if length < 64 or len(values) < 2 * length:
        return None
    windows = values[: len(values) // length * length].reshape(-1, length)
    hz = np.fft.rfftfreq(length, 1 / fs)
    power = abs(np.fft.rfft((windows.T - windows.mean(axis=1)).T * np.hanning(length))) ** 2
    bands_hz = ((0.7, 2.8), (2.8, 8), (8, 25))
    return [power[:, (low <= hz) & (hz < high)].sum(axis=1) for low, high in bands_hz]


def _coarser(values: Floats, stride: int) -> Floats:
    means: Floats = values[: len(values) // stride * stride].reshape(-1, stride).mean(axis=1)
    return means


def _autocorrelation(values: Floats, lags: int) -> Floats:
    centred = values - values.mean()
    products = np.array([centred[lag:] @ centred[: len(values) - lag] for lag in range(lags)])
    means: Floats = products / (len(values) - np.arange(lags))
    return means / means[0] if means[0] > 0 else means
