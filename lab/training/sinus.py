"""Makes the sinus rhythms that pass for something else, and that the databases hardly have."""

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.kernel import Floats

Beats = tuple[Floats, NDArray[np.str_]]  # The interval before each beat, and the beat's class.


def breathing(duration_s: float, random: np.random.Generator) -> Beats:
    """Return sinus arrhythmia: a smooth swing of up to a quarter either way, or a little more."""
    mean_s = random.uniform(0.55, 1.35)
    count = int(duration_s / mean_s)
    breath_beats = max(np.exp(random.uniform(np.log(2.4), np.log(10))) / mean_s, 3.3)
    phase = 2 * np.pi * (random.random() + np.cumsum(_wander(count, 0.2, random)) / breath_beats)
    # It slows faster than it speeds up.
    swing = np.sin(phase + random.uniform(0, 0.4) * np.sin(phase))
    depth = np.minimum(random.uniform(0.06, 0.28) * _wander(count, 0.25, random), 0.3)
    jitter = random.normal(1, random.uniform(0, 0.03), count)
    sinus_s = mean_s * _wander(count, 0.05, random)
    return _with_early_beats(sinus_s * (1 + depth * swing) * jitter, sinus_s * (1 - depth), random)


def exertion(duration_s: float, random: np.random.Generator) -> Beats:
    """Return a climb to as much as 220 bpm, the way back, or an infant's steady rate."""
    rest_bpm, peak_bpm = random.uniform(60, 130), random.uniform(135, 220)
    start_bpm, end_bpm = (
        random.permutation([rest_bpm, peak_bpm]) if random.random() < 0.3 else (rest_bpm, peak_bpm)
    )
    if random.random() < 0.25:
        start_bpm = end_bpm = peak_bpm
    seconds = np.arange(duration_s)
    progress = np.maximum(seconds - random.uniform(0, 30), 0) / random.uniform(12, duration_s)
    progress = np.minimum(progress, 1) if random.random() < 0.5 else 1 - np.exp(-progress)
    beats = np.cumsum(start_bpm + (end_bpm - start_bpm) * progress) / 60
    sinus_s = np.diff(np.interp(np.arange(beats[0], beats[-1]), beats, seconds))
    rr_s = sinus_s * random.normal(
        1, np.exp(random.uniform(np.log(0.001), np.log(0.03))), len(sinus_s)
    )
    return _with_early_beats(rr_s, sinus_s, random)


def block(duration_s: float, random: np.random.Generator) -> Beats:
    """Return sinus rhythm that loses single beats, or every second one for a while."""
    mean_s = random.uniform(0.55, 1.1)
    count = int(duration_s / mean_s / 1.4)
    runs = random.geometric(np.exp(random.uniform(-3.7, [-0.7, 0])), (count, 2)).ravel()
    runs[0] += 15
    is_dropped = np.repeat(np.arange(len(runs)) % 2, runs)[:count]
    sinus_s = mean_s * _wander(count, 0.04, random) * random.normal(1, 0.02, count)
    return sinus_s * np.where(is_dropped, random.uniform(1.75, 2.02), 1), np.full(count, "N")


def atrial_ectopy(duration_s: float, random: np.random.Generator) -> Beats:
    """Return sinus rhythm that is riddled with premature beats and short runs, from many foci."""
    mean_s = random.uniform(0.65, 1.15)
    count = int(duration_s / mean_s)
    runs = random.geometric(random.uniform([0.2, 0.35], [0.75, 0.95]), (count, 2)).ravel()
    is_early = np.repeat(np.arange(len(runs)) % 2, runs)[:count] > 0
    sinus_s = mean_s * _wander(count, 0.06, random)
    sinus_s *= random.lognormal(0, random.uniform(0.02, 0.07), count)
    sinus_s *= np.where(np.roll(is_early, 1), random.uniform(1.0, 1.2), 1)
    coupling_s = max(mean_s * random.uniform(0.48, 0.68), 0.4)
    early_s = coupling_s * random.lognormal(0, random.uniform(0.05, 0.17), count)
    return np.where(is_early, early_s, sinus_s), np.where(is_early, "S", "N")


def _wander(count: int, largest: float, random: np.random.Generator) -> Floats:
    """Return a factor near 1 that drifts over some ten beats."""
    knots = random.normal(0, random.uniform(0, largest), count // 10 + 2)
    return np.asarray(np.exp(np.interp(np.arange(count) / 10, np.arange(len(knots)), knots)))


def _with_early_beats(rr_s: Floats, shortest_s: Floats, random: np.random.Generator) -> Beats:
    """Give some hearts a few true premature beats, so that such a rhythm does not hide them all."""
    labels = np.full(len(rr_s), "N")
    for beat in 3 * random.integers(1, len(rr_s) // 3, random.choice([0, 4])):
        if shortest_s[beat] > 0.45:
            rr_s[beat], labels[beat] = max(shortest_s[beat] * random.uniform(0.55, 0.8), 0.33), "S"
            rr_s[beat + 1] *= random.uniform(1.05, 1.25)
    return rr_s, labels
