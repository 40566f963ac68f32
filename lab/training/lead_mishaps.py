"""What befalls a pair of leads: one of them, both, or the heart behind them."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from heartwire.detectors.kernel import Floats, Samples
from heartwire.lab.training.augment import Augmenter
from heartwire.lab.training.excerpt import Excerpt
from heartwire.lab.training.splicing import with_run


class LeadMishaps:
    """Draws excerpts in which one mishap follows another. The same seed gives the same ones.

    A mishap alters two spans of signal in place, the lead that it hits first. Their beats are
    about 1 high.
    """

    def __init__(self, noises: list[Samples], seed: int) -> None:
        self._augmenter, self._random = Augmenter(noises, seed), np.random.default_rng(seed)
        self._fs = 0.0

    def draw(self, whole: list[Excerpt], duration_s: float) -> list[Excerpt]:
        random = self._random
        start_s = random.uniform(0, whole[0].duration_s - duration_s)
        pair = [whole[lead].cut(start_s, duration_s) for lead in random.permutation(2)]
        for seed in random.integers(1 << 30, size=4):
            run = int(self._between(3, 40)), 60 / self._between(110, 240)
            pair = [with_run(each, "V", *run, np.random.default_rng(seed)) for each in pair]
        speed = random.uniform(0.85, 1.4)
        pair = [each.sped_up(speed) for each in pair]
        self._fs = fs = pair[0].fs
        signals = [np.nan_to_num(each.samples_mv) for each in pair]
        heights = [np.ptp(np.percentile(np.diff(x), [0.5, 99.5])) * fs / 80 for x in signals]
        signals = [
            each / np.float32(height or 1) for each, height in zip(signals, heights, strict=True)
        ]
        chances = {
            self._replace: 0.2,
            self._come_off: 0.08,
            self._stick: 0.05,
            self._add_noise: 0.18,
            self._shake: 0.12,
            self._add_noise_to_both: 0.13,
            self._change_shape: 0.17,
            self._stop_the_heart: 0.07,
        }
        times_s, end_s = pair[0].beat_times_s, 0.0
        is_beating = np.ones(len(times_s), bool)
        while (start_s := end_s + random.uniform(4, 20)) < pair[0].duration_s - 3:
            end_s = min(start_s + random.uniform(3, 30), pair[0].duration_s)
            mishap = list(chances)[random.choice(len(chances), p=list(chances.values()))]
            mishap(
                *(signals[i][int(start_s * fs) : int(end_s * fs)] for i in random.permutation(2))
            )
            if mishap == self._stop_the_heart:
                is_beating &= (times_s < start_s) | (times_s > end_s)
        return [
            replace(each, samples_mv=signal * np.float32(height)).keeping(is_beating)
            for each, signal, height in zip(pair, signals, heights, strict=True)
        ]

    def _replace(self, hit: Samples, other: Samples) -> None:
        hit[:] = self._noise(hit, 0.01, 1.0)

    def _come_off(self, hit: Samples, other: Samples) -> None:
        hit[:] = self._random.choice([0, 0, 0.1]) * hit + self._noise(hit, 0.001, 0.02)

    def _stick(self, hit: Samples, other: Samples) -> None:
        hit[:] = self._random.choice([hit[0], 0.0, 5.0])

    def _add_noise(self, hit: Samples, other: Samples) -> None:
        hit += self._noise(hit, 0.05, 1.0)

    def _shake(self, hit: Samples, other: Samples) -> None:
        """A tremor, or a tapping whose every stroke is alike."""
        random = self._random
        pace = 1 + 0.1 * np.sin(np.arange(len(hit)) / self._fs * random.uniform(0.3, 2))
        turns = np.cumsum(self._between(1.5, 8.0) * pace / self._fs)
        for harmonic in range(1, random.choice([2, 5, 9])):
            wave = np.sin(2 * np.pi * (harmonic * turns + 0.1 * random.normal()))
            hit += self._between(0.3, 1.5) / harmonic * wave

    def _add_noise_to_both(self, hit: Samples, other: Samples) -> None:
        shared = self._noise(hit, 0.03, 0.3)
        hit += shared
        other += self._random.uniform(-0.7, 0.7) * shared + self._noise(hit, 0.02, 0.2)

    def _change_shape(self, hit: Samples, other: Samples) -> None:
        """As when a pacemaker or a ventricular focus takes over: wider, and of another size."""
        blur = self._between(0.008, 0.04) * self._fs
        mixed = [hit.copy(), other.copy()]
        for signal in (hit, other):
            wide = ndimage.gaussian_filter1d(self._random.normal(size=2) @ np.array(mixed), blur)
            wide = (wide - np.median(wide)) / (np.ptp(np.percentile(wide, [1, 99])) + 1e-9)
            signal[:] = np.median(signal) + self._between(0.15, 2.0) * wide
            signal += self._noise(signal, 0.001, 0.01)

    def _stop_the_heart(self, hit: Samples, other: Samples) -> None:
        hit[:] = hit[0] + self._noise(hit, 0.002, 0.4)
        other[:] = other[0] + self._noise(other, 0.002, 0.01)

    def _noise(self, like: Samples, low: float, high: float) -> Floats:
        return self._between(low, high) * self._augmenter.noise(len(like), self._fs)

    def _between(self, low: float, high: float) -> float:
        return float(np.exp(self._random.uniform(np.log(low), np.log(high))))
