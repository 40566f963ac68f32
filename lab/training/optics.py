"""What optical sensors other than a bedside finger probe send: other shapes, and mere light."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from heartwire.detectors.kernel import Floats

_EXCERPT_S, _LIGHT_S = 40.0, 24.0
_FS = 100.0  # Of what is made up.
_DEVICE_RATES_HZ = (25.0, 32.0, 50.0, 64.0, 100.0)

Random = np.random.Generator


class Optical(NamedTuple):
    """A signal, and when each of its pulses rises."""

    samples: Floats
    fs: float
    pulse_times_s: Floats


def excerpt(whole: Optical, random: Random) -> Optical:
    """Return a part of a real pulse at another heart rate, often with a stronger reflected wave."""
    fs, length = whole.fs, round(_EXCERPT_S * whole.fs)
    first = random.integers(len(whole.samples) - length)
    samples = np.nan_to_num(whole.samples[first:][:length].astype(float))
    samples = samples - ndimage.gaussian_filter1d(samples, random.uniform(0.15, 2.0) * fs)
    echo = np.roll(samples, round(random.uniform(0.2, 0.4) * fs))
    samples += max(random.uniform(-0.3, 0.6), 0) * echo
    speed = random.uniform(0.7, 1.5)
    times_s = whole.pulse_times_s - first / fs
    return Optical(samples, fs * speed, times_s[(times_s > 0) & (times_s < _EXCERPT_S)] / speed)


def made_up(whole: Optical, random: Random) -> Optical:
    """Return pulses of a random shape, in a real rhythm at another rate or else in fibrillation."""
    rr_s = np.diff(whole.pulse_times_s)
    rr_s = np.resize(np.roll(rr_s, random.integers(len(rr_s))), 200) / np.median(rr_s)
    if random.random() < 0.3:
        rr_s = np.exp(random.uniform(0.12, 0.3) * random.normal(size=len(rr_s)))
    usual_s = 60 / _log_uniform(random, 35, 190)
    rr_s = np.maximum(usual_s * rr_s, 0.28)
    beats_s, times_s = rr_s.cumsum(), np.arange(0, _EXCERPT_S, 1 / _FS)
    rr_s, beats_s = rr_s[beats_s < _EXCERPT_S], beats_s[beats_s < _EXCERPT_S]
    breath = np.sin(math.tau * random.uniform(0.15, 0.45) * times_s)
    # An early beat has had less time to fill.
    strokes = np.minimum(rr_s / usual_s, 1.3) ** random.uniform(0.2, 1.6)
    strokes *= 1 + random.uniform(0, 0.2) * np.interp(beats_s, times_s, breath)
    strokes *= 1 + random.uniform(0, 0.08) * random.normal(size=len(strokes))
    pace = min(usual_s, 1.1) ** 0.6
    rise_s, fall_s = random.uniform(0.04, 0.09) * pace**0.5, random.uniform(0.08, 0.2) * pace
    since_s = times_s[:, None] - beats_s - rise_s
    waves = _wave(since_s, rise_s, max(fall_s, 1.2 * rise_s))
    since_s -= random.uniform(0.22, 0.48) * pace
    widths_s = random.uniform(0.06, 0.11) * pace, random.uniform(0.1, 0.3) * pace
    waves += random.uniform(0, 0.8) * _wave(since_s, *widths_s)
    return Optical(waves @ strokes + random.uniform(0, 0.4) * breath, _FS, beats_s)


def through_a_device(pulse: Optical, random: Random) -> Optical:
    """Band-pass it as hobby boards and wrist bands do, add noise, and sample it coarsely."""
    samples, fs = pulse.samples - pulse.samples[0], pulse.fs
    if random.random() < 0.7:
        samples = _band_passed(samples, fs, random)
    for blur_s in (0.01, 0.1):
        samples = samples + 0.4 * random.random() ** 3 * samples.std() * _noise(
            len(samples), blur_s * fs, random
        )
    if random.random() < 0.15:
        samples = samples.clip(*np.quantile(samples, random.uniform((0, 0.8), (0.2, 1))))
    device_fs = random.choice(_DEVICE_RATES_HZ)
    places = np.arange(0, len(samples) - 1, fs / device_fs)
    samples = random.choice((1, 1, -1)) * np.interp(places, np.arange(len(samples)), samples)
    return Optical(samples, device_fs, pulse.pulse_times_s)


def light(fs: float, random: Random) -> Floats:
    """Return what a sensor sees with no skin on it: a lamp's aliased flicker, or only noise."""
    count = round(_LIGHT_S * fs)
    if random.random() < 0.1:  # Seldom, or a pulse in noise is given up too soon.
        samples = _noise(count, _log_uniform(random, 0.005, 0.5) * fs, random)
        return samples + 0.02 * random.normal(size=count)
    # The alias is the difference of two clocks, both of which wander.
    hz = _log_uniform(random, 0.5, 5.0) + 0.03 * random.random() * _noise(count, 5 * fs, random)
    phase = math.tau * (random.random() + hz.cumsum() / fs)
    overtones = sum(
        random.uniform(0, 0.5) / number * np.sin(number * phase + random.uniform(0, math.tau))
        for number in (2, 3)
    )
    shapes = (
        *(np.sin(phase),) * 2,
        np.sin(phase) + overtones,
        3 * abs(np.sin(phase / 2)),  # Rectified mains.
        np.tanh(_log_uniform(random, 1, 10) * (np.sin(phase) + random.uniform(-0.5, 0.5))),
    )
    samples = shapes[random.integers(len(shapes))]
    samples = samples * (1 + 0.1 * random.random() ** 2 * _noise(count, 4 * fs, random))
    samples += random.random() ** 2 * _noise(count, 3 * fs, random)
    return np.asarray(samples + _log_uniform(random, 0.003, 0.25) * random.normal(size=count))


def without_skin(pulse: Optical, random: Random) -> Optical:
    """Return light, half the time after a little of ``pulse``."""
    worn = pulse.samples[: round(random.choice((0, 12)) * pulse.fs)]
    lit = light(pulse.fs, random) * pulse.samples.std() * _log_uniform(random, 0.2, 5)
    times_s = pulse.pulse_times_s[pulse.pulse_times_s < len(worn) / pulse.fs]
    return Optical(np.append(worn, lit), pulse.fs, times_s)


def _band_passed(samples: Floats, fs: float, random: Random) -> Floats:
    band_hz = _log_uniform(random, 0.3, 1.6), _log_uniform(random, 2.3, 8.0)
    sections = signal.butter(random.choice((1, 2, 2, 3)), band_hz, "band", fs=fs, output="sos")
    run = signal.sosfilt if random.random() < 0.6 else signal.sosfiltfilt
    return np.asarray(run(sections, samples))


def _wave(since_s: Floats, rise_s: float, fall_s: float) -> Floats:
    return np.exp(-0.5 * (since_s / np.where(since_s < 0, rise_s, fall_s)) ** 2)


def _noise(count: int, blur: float, random: Random) -> Floats:
    noise = ndimage.gaussian_filter1d(random.normal(size=count), blur)
    return np.asarray((noise - noise.mean()) / noise.std())


def _log_uniform(random: Random, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))
