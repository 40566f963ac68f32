"""Makes clean clinical recordings look like what a wearable sends."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from heartwire.detectors.kernel import Floats, Samples
from heartwire.lab.training.excerpt import Excerpt
from heartwire.lab.training.sinus import block, breathing, exertion
from heartwire.lab.training.splicing import (
    with_atrial_rhythm,
    with_fibrillation,
    with_run,
    with_sinus_rhythm,
)
from heartwire.replay.sources import open_source

_STRAP_HZ = 130.0


def read_noises(data_dir: Path, *names: str) -> list[Samples]:
    """Return both leads of each noise record."""
    return [open_source(data_dir / name, lead=i).read_all() for name in names for i in (0, 1)]


class Augmenter:
    """Draws disturbed excerpts. The same seed gives the same ones.

    Args:
        noises: Recordings of noise alone, at about 360 Hz.
    """

    def __init__(self, noises: list[Samples], seed: int) -> None:
        self._noises = noises
        self._random = np.random.default_rng(seed)

    def draw_rhythm(self, whole: Excerpt, duration_s: float) -> Excerpt:
        """Return an excerpt with runs of ectopic beats, and mild enough noise to tell them."""
        random = self._random
        excerpt = self._cut(whole, duration_s)
        kind = random.random()
        if kind < 0.2:
            excerpt = with_fibrillation(excerpt, random)
        elif kind < 0.6:
            excerpt = with_atrial_rhythm(excerpt, whole, random)
        else:
            rr_s = np.median(np.diff(whole.beat_times_s)) * random.uniform(0.45, 0.7)
            excerpt = with_run(excerpt, "S", int(self._between(6, 400)), max(rr_s, 0.3), random)
        beat_mv = _beat_height_mv(excerpt)
        for chance, disturb in (
            (0.4, self._add_ventricular_runs),
            (0.4, partial(self._add_motion, loudest=0.1)),
            (0.3, self._send_through_strap),
        ):
            if random.random() < chance:
                excerpt = disturb(excerpt, beat_mv)
        return excerpt.sped_up(max(self._between(0.85, 1.2), 101 / excerpt.fs))

    def draw_sinus(self, whole: Excerpt, duration_s: float) -> Iterator[Excerpt]:
        """Yield the person's beats as in deep breathing, in hard exercise and in heart block."""
        for rhythm, loudest in ((breathing, 0.05), (exertion, 0.16), (block, 0.05)):
            excerpt = with_sinus_rhythm(whole, rhythm(duration_s, self._random), self._random)
            if excerpt is not None:
                beat_mv = _beat_height_mv(excerpt)
                if self._random.random() < 0.5:
                    excerpt = self._add_motion(excerpt, beat_mv, loudest)
                yield excerpt

    def draw(self, whole: Excerpt, duration_s: float) -> Excerpt:
        """Return an excerpt with any of the mishaps that a QRS detector must ride out."""
        random = self._random
        excerpt = self._cut(whole, duration_s)
        excerpt = excerpt.sped_up(max(self._between(0.8, 1.4), 101 / excerpt.fs))
        excerpt = replace(excerpt, samples_mv=np.nan_to_num(excerpt.samples_mv))
        beat_mv = _beat_height_mv(excerpt)
        if random.random() < 0.05:
            return self._take_off(excerpt)
        for chance, disturb in (
            (0.14, self._raise_waves),
            (0.35, self._add_ventricular_runs),
            (0.15, self._stop_the_heart),
            (0.08, self._block_conduction),
            (0.25, self._vary_gain),
            (0.70, self._add_motion),
            (0.30, self._add_hiss),
            (0.15, self._add_swings),
            (0.12, self._interrupt),
            (0.20, self._send_through_strap),
        ):
            if random.random() < chance:
                excerpt = disturb(excerpt, beat_mv)
        return excerpt

    def draw_noisy(self, whole: Excerpt, duration_s: float) -> tuple[Excerpt, Floats]:
        """Return an excerpt with bursts of noise, and their level at each sample.

        The level is the noise's RMS in the QRS band, as a share of the height of a beat. It is
        NaN during a rhythmic tug, which may or may not hide the beats.
        """
        random = self._random
        excerpt = self._cut(whole, duration_s).sped_up(max(self._between(0.8, 1.3), 101 / whole.fs))
        excerpt = replace(excerpt, samples_mv=np.nan_to_num(excerpt.samples_mv))
        beat_mv = _beat_height_mv(excerpt)
        if random.random() < 0.3:
            excerpt = self._add_ventricular_runs(excerpt, beat_mv)
        if random.random() < 0.2:
            excerpt = self._send_through_strap(excerpt, beat_mv)
        samples, fs = excerpt.samples_mv, excerpt.fs
        noise = np.zeros(len(samples))
        for _ in range(2):
            span = self._span(excerpt, 8.0, 40.0)
            source = self.noise(len(samples), fs)
            if random.random() < 0.15:
                source = 2 * random.normal(size=len(samples))
            noise[span] += self._between(0.02, 0.8) * source[span]
        rails = None
        if random.random() < 0.12:  # A rhythmic tug, often into the amplifier's limits.
            span = self._span(excerpt, 8.0, 40.0)
            phase = 2 * np.pi * self._between(0.4, 4.0) * np.arange(span.stop - span.start) / fs
            samples[span] += beat_mv * self._between(0.5, 4.0) * np.sin(phase)
            rails = np.median(samples) + beat_mv * random.uniform(0.6, 3.0) * np.array([-1, 1])
        in_band = signal.sosfilt(signal.butter(2, [5, 25], "bandpass", fs=fs, output="sos"), noise)
        level = np.sqrt(np.maximum(ndimage.uniform_filter1d(in_band**2, int(fs)), 0))
        samples += beat_mv * noise
        if rails is not None:
            samples[span], level[span] = np.clip(samples[span], *rails), np.nan
        return excerpt, level

    def _cut(self, whole: Excerpt, duration_s: float) -> Excerpt:
        return whole.cut(self._random.uniform(0, max(whole.duration_s - duration_s, 0)), duration_s)

    def _between(self, low: float, high: float) -> float:
        return float(np.exp(self._random.uniform(np.log(low), np.log(high))))

    def _span(self, excerpt: Excerpt, shortest_s: float, longest_s: float) -> slice:
        """Return a random stretch, which is often the very start."""
        length = int(self._between(shortest_s, longest_s) * excerpt.fs)
        size = len(excerpt.samples_mv)
        start = 0 if self._random.random() < 0.15 else int(self._random.integers(size - 1))
        return slice(start, min(start + length, size))

    def noise(self, length: int, fs: float) -> Floats:
        """Return noise of unit size in the QRS band: recorded at some speed, or made up."""
        random = self._random
        if random.random() < 0.5:
            recorded = self._noises[random.integers(len(self._noises))]
            step = 360 / fs * self._between(0.5, 2.0)
            positions = (random.integers(len(recorded)) + step * np.arange(length)) % len(recorded)
            noise = np.interp(positions, np.arange(len(recorded)), recorded)
        else:
            # An electrode that is tugged: sudden shifts of random size that leak away.
            jolts = random.random(length) < self._between(1.0, 30.0) / fs
            shifts = jolts * random.laplace(size=length) + 0.02 * random.normal(size=length)
            band = [self._between(0.3, 3.0), self._between(4.0, 20.0)]
            shape = signal.butter(random.integers(1, 3), band, "bandpass", fs=fs, output="sos")
            noise = signal.sosfilt(shape, signal.lfilter([1], [1, -0.995], shifts))
        noise = noise - noise[0]
        in_band = signal.sosfilt(signal.butter(2, [5, 25], "bandpass", fs=fs, output="sos"), noise)
        return np.asarray(random.choice([-1, 1]) * noise / (in_band.std() + 1e-9))

    def _add_motion(self, excerpt: Excerpt, beat_mv: float, loudest: float = 0.3) -> Excerpt:
        samples = excerpt.samples_mv
        for _ in range(self._random.integers(1, 4)):
            span = self._span(excerpt, 3.0, 90.0)
            length = span.stop - span.start
            fade = signal.windows.tukey(length, min(0.5 * excerpt.fs / length, 1.0))
            noise = self.noise(len(samples), excerpt.fs)[span]
            samples[span] += beat_mv * self._between(0.02, loudest) * fade * noise
        return excerpt

    def _add_hiss(self, excerpt: Excerpt, beat_mv: float) -> Excerpt:
        samples, random = excerpt.samples_mv, self._random
        mains = 2 * np.pi * random.choice([50, 60]) * np.arange(len(samples)) / excerpt.fs
        samples += beat_mv * self._between(0.003, 0.08) * random.normal(size=len(samples))
        samples += beat_mv * self._between(0.003, 0.3) * np.sin(mains)
        return excerpt

    def _raise_waves(self, excerpt: Excerpt, beat_mv: float) -> Excerpt:
        """Make the P or the T waves rival the QRS complex, as they do in some leads."""
        samples, fs, random = excerpt.samples_mv, excerpt.fs, self._random
        width_s, after_s, size = random.uniform([0.08, -0.32, 0.2], [0.15, -0.2, 0.8])
        if random.random() < 0.55:
            width_s, after_s, size = random.uniform([0.14, 0.1, 0.6], [0.28, 0.2, 3.0])
            samples += beat_mv * self._between(0.01, 0.15) * random.normal(size=len(samples))
        phase = np.linspace(0, np.pi, int(fs * width_s))
        wave = np.sin(phase) ** 2 * (1 + random.normal(0, 0.5) * np.cos(phase))
        wave *= random.choice([-1, 1]) * beat_mv * size / abs(wave).max()
        for start in (fs * (excerpt.beat_times_s[excerpt.beat_labels == "N"] + after_s)).astype(
            int
        ):
            if 0 <= start < len(samples) - len(wave):
                samples[start : start + len(wave)] += random.normal(1, 0.1) * wave
        return excerpt

    def _vary_gain(self, excerpt: Excerpt, beat_mv: float) -> Excerpt:
        samples = excerpt.samples_mv
        samples -= np.median(samples)
        for _ in range(3):
            span = self._span(excerpt, 3.0, 40.0)
            samples[span] *= self._between(0.15, 5.0)
        return excerpt

    def _add_ventricular_runs(self, excerpt: Excerpt, beat_mv: float) -> Excerpt:
        for _ in range(2):
            count, rr_s = int(self._between(3, 40)), 60 / self._between(110, 240)
            excerpt = with_run(excerpt, "V", count, rr_s, self._random)
        return excerpt

    def _stop_the_heart(self, excerpt: Excerpt, beat_mv: float) -> Excerpt:
        """Replace some beats by a live baseline, from before one P wave to before another."""
        samples, times_s, fs = excerpt.samples_mv, excerpt.beat_times_s, excerpt.fs
        span = self._span(excerpt, 2.0, 60.0)
        cuts = (fs * (times_s[1:] - 0.3 * np.diff(times_s))).astype(int)
        cuts = np.concatenate([[0], cuts, [len(samples) - 1]])
        start, stop = cuts[np.searchsorted(cuts[:-1], [span.start, span.stop])]
        length = stop - start
        hiss = self._random.normal(size=length)
        noise = hiss if self._random.random() < 0.4 else self.noise(len(samples), fs)[:length]
        noise = noise * beat_mv * self._between(0.001, 0.03)
        if self._random.random() < 0.3:  # So quiet that only the converter's last bit flickers.
            noise = 0.005 * np.round(self._between(0.15, 0.6) * hiss)
        if length:
            ramp = np.linspace(samples[start] - noise[0], samples[stop] - noise[-1], length)
            samples[start:stop] = ramp + noise
        return _without_beats(excerpt, slice(start, stop))

    def _block_conduction(self, excerpt: Excerpt, beat_mv: float) -> Excerpt:
        """Erase some QRS complexes and T waves, but leave the P waves, as heart block does."""
        samples, times_s, fs = excerpt.samples_mv, excerpt.beat_times_s, excerpt.fs
        kept = np.ones(len(times_s), bool)
        for _ in range(3):
            first = int(self._random.integers(5, max(len(times_s), 6)))
            for beat in range(first, min(first + int(self._between(1, 12)), len(times_s) - 1)):
                start = int(fs * (times_s[beat] - 0.08))
                stop = max(int(fs * (times_s[beat + 1] - 0.28)), start + int(0.2 * fs))
                if stop < len(samples):
                    hiss = 0.005 * beat_mv * self._random.normal(size=stop - start)
                    ramp = np.linspace(samples[start], samples[stop], stop - start)
                    samples[start:stop], kept[beat] = ramp + hiss, False
        return excerpt.keeping(kept)

    def _take_off(self, excerpt: Excerpt) -> Excerpt:
        """A device that nobody wears: noise of some colour, and never a beat."""
        length, random = len(excerpt.samples_mv), self._random
        noise = signal.lfilter(
            [1], [1, -random.choice([0, 0.9, 0.999])], random.normal(size=length)
        )
        if random.random() < 0.3:
            noise = self.noise(length, excerpt.fs)
        no_beats = excerpt.keeping(np.zeros(len(excerpt.beat_times_s), bool))
        return replace(no_beats, samples_mv=noise.astype(np.float32))

    def _add_swings(self, excerpt: Excerpt, beat_mv: float) -> Excerpt:
        """An electrode settling: a jump of up to 30 mV that decays, ringing or not."""
        samples = excerpt.samples_mv
        for _ in range(4):
            start = self._span(excerpt, 1.0, 1.0).start
            elapsed_s = np.arange(len(samples) - start) / excerpt.fs
            rise = 1 - np.exp(-elapsed_s / self._between(0.002, 0.1)) if start else 1
            decay = np.exp(-elapsed_s / self._between(0.1, 2.0))
            ring = np.cos(2 * np.pi * self._between(0.05, 2.0) * elapsed_s)
            height_mv = self._random.choice([-1, 1]) * self._between(1.0, 30.0)
            swing = height_mv * rise * decay * ring
            if self._random.random() < 0.3:  # Undamped instead, for whole half-cycles.
                half_cycles = 2 * self._between(0.2, 2.0) * elapsed_s
                swing = height_mv * np.sin(np.pi * half_cycles) * (half_cycles < 3)
            samples[start:] += swing
        return excerpt

    def _interrupt(self, excerpt: Excerpt, beat_mv: float) -> Excerpt:
        """Lose the signal a few times: missing, at zero, or on a rail."""
        for _ in range(5):
            span = self._span(excerpt, 0.1, 6.0)
            excerpt.samples_mv[span] = self._random.choice([np.nan, 0, 0, 5, -20])
            excerpt = _without_beats(excerpt, span)
        return excerpt

    def _send_through_strap(self, excerpt: Excerpt, beat_mv: float) -> Excerpt:
        if excerpt.fs < 1.5 * _STRAP_HZ or np.isnan(excerpt.samples_mv).any():
            return excerpt
        band = signal.butter(2, [0.7, 40], "bandpass", fs=excerpt.fs, output="sos")
        filtered = signal.sosfilt(band, excerpt.samples_mv - excerpt.samples_mv[0])
        positions = np.arange(0, len(filtered) - 1, excerpt.fs / _STRAP_HZ)
        samples = np.interp(positions, np.arange(len(filtered)), filtered)
        return replace(excerpt, samples_mv=samples.astype(np.float32), fs=_STRAP_HZ)


def _beat_height_mv(excerpt: Excerpt) -> float:
    reach = int(0.06 * excerpt.fs)
    centres = (excerpt.beat_times_s * excerpt.fs).astype(int)
    around = np.clip(centres[:, None] + np.arange(-reach, reach), 0, len(excerpt.samples_mv) - 1)
    return float(np.median(np.ptp(excerpt.samples_mv[around], axis=1))) if len(centres) else 1.0


def _without_beats(excerpt: Excerpt, span: slice) -> Excerpt:
    times_s = excerpt.beat_times_s
    inside = (times_s >= span.start / excerpt.fs) & (times_s < span.stop / excerpt.fs)
    return excerpt.keeping(~inside)
