"""Builds rhythms that the databases hold too few of, out of a person's own beats."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from heartwire.detectors.kernel import Floats, Integers
from heartwire.lab.training.excerpt import Excerpt
from heartwire.lab.training.sinus import Beats

_BEFORE_S, _AFTER_S, _FADE_S = 0.27, 0.5, 0.05


def with_run(
    excerpt: Excerpt, label: str, count: int, rr_s: float, random: np.random.Generator
) -> Excerpt:
    """Replace the beats after one of class ``label`` by a regular run of copies of it."""
    times_s, fs = excerpt.beat_times_s, excerpt.fs
    seeds = np.flatnonzero((excerpt.beat_labels == label) & (times_s > 1))
    if not len(seeds) or excerpt.unscored_s:
        return excerpt
    seed = random.choice(seeds)
    run_s = times_s[seed] + np.cumsum(rr_s * random.normal(1, random.uniform(0.005, 0.04), count))
    run_s = run_s[: max(np.searchsorted(run_s, times_s[-1] - 2), 1)]
    resumed = np.searchsorted(times_s, run_s[-1] + 0.8)
    if resumed >= len(times_s):
        return excerpt
    start, stop = int(fs * (times_s[seed] - 0.1)), int(fs * (times_s[resumed] - _BEFORE_S))
    copies_s = np.concatenate([[times_s[seed]], run_s])
    before_s = 0.12 if label == "V" else 0.22  # An atrial beat brings its P wave along.
    run = _overlay(excerpt, np.full(len(copies_s), seed), copies_s, random, before_s)
    samples = excerpt.samples_mv.copy()
    ends = samples[[start, stop]] - run[[start, stop]]
    samples[start:stop] = run[start:stop] + np.linspace(ends[0], ends[1], stop - start)
    labels = excerpt.beat_labels
    return replace(
        excerpt,
        samples_mv=samples,
        beat_times_s=np.concatenate([times_s[:seed], copies_s, times_s[resumed:]]),
        beat_labels=np.concatenate([labels[:seed], [label] * len(copies_s), labels[resumed:]]),
    )


def _overlay(
    excerpt: Excerpt,
    beats: Integers,
    times_s: Floats,
    random: np.random.Generator,
    before_s: float,
    haste: Floats | None = None,
) -> Floats:
    """Add up copies of ``beats`` at ``times_s`` on a zero line, so that close ones overlap.

    What follows each QRS complex is played faster by its factor in ``haste``.
    """
    fs, source_s = excerpt.fs, excerpt.beat_times_s
    total = np.zeros(int(fs * max(excerpt.duration_s, times_s[-1] + 1)))
    room_s = np.diff(source_s, append=np.inf)
    for index, (beat, time_s) in enumerate(zip(beats, times_s, strict=True)):
        before, after = int(fs * before_s), int(fs * np.clip(room_s[beat] - 0.2, 0.2, _AFTER_S))
        source, target = round(fs * source_s[beat]), round(fs * time_s)
        wave = excerpt.samples_mv[source - before : source + after].astype(float)
        fade = int(fs * _FADE_S)
        wave -= np.linspace(wave[:fade].mean(), wave[-fade:].mean(), len(wave))
        wave[:fade] *= np.linspace(0, 1, fade)
        wave[-fade:] *= np.linspace(1, 0, fade)
        if haste is not None:
            qrs_end, columns = before + int(fs * 0.06), np.arange(len(wave))
            later = np.arange(qrs_end, len(wave), haste[index])
            wave = np.concatenate([wave[:qrs_end], np.interp(later, columns, wave)])
        total[target - before : target - before + len(wave)] += random.normal(1, 0.04) * wave
    return total


def with_atrial_rhythm(excerpt: Excerpt, whole: Excerpt, random: np.random.Generator) -> Excerpt:
    """Rebuild the excerpt so that premature atrial beats come in groups, often as the majority."""
    labels, times_s = whole.beat_labels, whole.beat_times_s
    usable = (times_s > 1) & (times_s < whole.duration_s - 1)
    # Very early beats would bring the last QRS complex along.
    coupling_s = np.diff(times_s, prepend=0)
    early = np.flatnonzero(usable & (labels == "S") & (coupling_s > 0.42))
    sinus = np.flatnonzero(usable & (labels == "N") & (np.roll(labels, -1) == "N"))
    if len(early) < 2 or len(sinus) < 2:
        return excerpt
    nearest = np.argsort(abs(sinus - random.choice(early)))[:100]
    early = early[np.argsort(abs(early - sinus[nearest[0]]))[:15]]
    sinus_s = random.uniform(0.7, 1.9)
    early_s = np.clip(sinus_s * random.uniform(0.38, 0.75), 0.36, 0.9)
    early_run, sinus_run = np.exp(random.uniform(0, [2.8, 1.6]))
    beats: list[int] = []
    intervals_s: list[float] = []
    while sum(intervals_s) < excerpt.duration_s:
        for pool, run, rr_s in ((sinus[nearest], sinus_run, sinus_s), (early, early_run, early_s)):
            count = int(random.geometric(1 / run))
            beats += random.choice(pool, count).tolist()
            intervals_s += (rr_s * random.normal(1, 0.04, count)).tolist()
    new_times_s = 0.5 + np.cumsum(intervals_s)
    samples = _overlay(whole, np.array(beats), new_times_s, random, _BEFORE_S)
    samples += 0.004 * random.normal(size=len(samples))
    rebuilt = Excerpt(samples.astype(np.float32), whole.fs, new_times_s, labels[beats], ())
    return rebuilt.cut(random.uniform(0, 3), excerpt.duration_s - 3)


def with_fibrillation(excerpt: Excerpt, random: np.random.Generator) -> Excerpt:
    """Rebuild the excerpt from its normal beats, at random intervals and with f waves for P."""
    times_s = excerpt.beat_times_s
    usable = (times_s > 1) & (times_s < excerpt.duration_s - 1)
    sinus = np.flatnonzero(usable & (excerpt.beat_labels == "N"))
    if len(sinus) < 2:
        return excerpt
    mean_s, spread = random.uniform(0.45, 1.1), random.uniform(0.12, 0.3)
    intervals_s = mean_s * random.lognormal(0, spread, int(excerpt.duration_s / mean_s))
    new_times_s = 0.5 + np.cumsum(np.maximum(intervals_s, 0.3))
    beats = random.choice(sinus, len(new_times_s))
    samples = _overlay(excerpt, beats, new_times_s, random, before_s=0.1)
    f_hz = random.uniform(4.5, 8) + 15 * random.normal(size=len(samples))
    f_waves = np.sin(2 * np.pi * np.cumsum(f_hz) / excerpt.fs)
    samples += samples.std() * random.uniform(0.02, 0.25) * f_waves
    samples += 0.004 * random.normal(size=len(samples))
    labels = excerpt.beat_labels[beats]
    rebuilt = Excerpt(samples.astype(np.float32), excerpt.fs, new_times_s, labels, ())
    return rebuilt.cut(0, new_times_s[-1] + 0.5)


def with_sinus_rhythm(whole: Excerpt, rhythm: Beats, random: np.random.Generator) -> Excerpt | None:
    """Rebuild a person's beats at the intervals of ``rhythm``, unless too few are fit for that."""
    rr_s, labels = rhythm
    times_s, classes = whole.beat_times_s, whole.beat_labels
    coupling_s = np.diff(times_s, prepend=0)
    usable = (times_s > 1) & (times_s < whole.duration_s - 1) & (coupling_s > 0.42)
    early = np.flatnonzero(usable & (classes == "S"))
    is_plain = (classes == "N") & (np.roll(classes, 1) == "N") & (np.roll(classes, -1) == "N")
    sinus = np.flatnonzero(usable & is_plain & (coupling_s > 0.55))
    if len(sinus) < 50:
        return None
    beats = sinus[(random.integers(len(sinus)) + np.arange(len(rr_s))) % len(sinus)]
    if len(early):
        beats = np.where(labels == "S", early[abs(early - beats[:, None]).argmin(axis=1)], beats)
    elif "S" in labels:
        rr_s = np.where(labels == "S", (np.roll(rr_s, 1) + np.roll(rr_s, -1)) / 2, rr_s)
    new_times_s = 0.5 + np.cumsum(rr_s)
    # The T wave comes sooner at a higher rate, as in Bazett's formula.
    haste = np.sqrt(np.median(coupling_s[beats]) / ndimage.uniform_filter1d(rr_s, 15))
    samples = _overlay(whole, beats, new_times_s, random, _BEFORE_S, np.maximum(haste, 1))
    samples = samples[: int(whole.fs * (new_times_s[-1] + 0.5))]
    samples += 0.004 * random.normal(size=len(samples))
    return Excerpt(samples.astype(np.float32), whole.fs, new_times_s, classes[beats], ())
