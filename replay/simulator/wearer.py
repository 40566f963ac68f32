"""A simulated wearer: a heart, the shape of its beats, and what an electrode adds."""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heartwire.replay.simulator.body import PULSE_REACH_S, acceleration_g, pulse_counts
from heartwire.replay.simulator.heart import Heartbeat, heartbeats
from heartwire.replay.simulator.morphology import REACH_AFTER_S, REACH_BEFORE_S, Morphology, Wave
from heartwire.replay.simulator.script import (
    AtrialFibrillation,
    Episode,
    LostContact,
    Noise,
    Script,
    StShift,
)

_SENSOR_NOISE_MV = 0.008
_MOTION_TONES = 12


class Wearer:
    """An endless ECG, pulse and motion. The same arguments always give the same beats and samples.

    Args:
        seed: Chooses the shape of the beats, the resting rate (62 to 78 bpm) and the noise.
        script: What departs from sinus rhythm at rest.
        repeat_s: The script starts again after this long.
    """

    def __init__(
        self, *, seed: int = 0, script: Iterable[Episode] = (), repeat_s: float = math.inf
    ) -> None:
        build, self._rhythm_seed, self._noise_seed = np.random.SeedSequence(seed).spawn(3)
        rng = np.random.default_rng(build)
        self.script = Script(script, repeat_s)
        self._morphology = Morphology.random(rng)
        self._resting_bpm = rng.uniform(62, 78)
        self._breathing_hz = rng.uniform(0.2, 0.3)
        self._f_wave_hz = rng.uniform(5.5, 7.5)
        self._motion_hz = rng.uniform(0.5, 8, _MOTION_TONES)
        self._motion_phases = rng.uniform(0, math.tau, _MOTION_TONES)

    def beats(self) -> Iterator[Heartbeat]:
        """Yield every beat from time 0, also those that a lost contact hides."""
        return heartbeats(
            self.script,
            np.random.default_rng(self._rhythm_seed),
            resting_bpm=self._resting_bpm,
            breathing_hz=self._breathing_hz,
        )

    def pieces(self, fs: float, lead: str = "II") -> Iterator[NDArray[np.float32]]:
        """Yield millivolts from time 0, about a second at a time, with NaN for lost contact."""
        morphology, rng = self._morphology.in_lead(lead), self._noise(lead)
        for times_s, beats in self._seconds(fs):
            samples_mv = self._cardiac_mv(times_s, beats, morphology)
            samples_mv += self._artefact_mv(times_s, rng, lead)
            for loss in self.script.all(LostContact):
                if loss.lead in (None, lead):
                    samples_mv[self.script.covers(loss, times_s)] = np.nan
            yield samples_mv.astype(np.float32)

    def pulse_pieces(self, fs: float) -> Iterator[NDArray[np.float32]]:
        """Yield an optical pulse, as a converter's counts. It stays on when an electrode is off."""
        rng = self._noise("ppg")
        for times_s, beats in self._seconds(fs, PULSE_REACH_S):
            counts = pulse_counts(self.script, times_s, beats, self._breathing_hz)
            yield (counts + rng.normal(0, 2, len(counts))).astype(np.float32)

    def motion_pieces(self, fs: float, axis: int) -> Iterator[NDArray[np.float32]]:
        """Yield the acceleration in g along x, y or z, of which y points up in one who stands."""
        rng = self._noise("xyz"[axis])
        for times_s, _ in self._seconds(fs):
            axis_g = acceleration_g(self.script, times_s)[axis]
            yield (axis_g + rng.normal(0, 0.004, len(axis_g))).astype(np.float32)

    def _noise(self, signal: str) -> np.random.Generator:
        if signal == "II":
            return np.random.default_rng(self._noise_seed)
        return np.random.default_rng([*self._noise_seed.generate_state(1), *signal.encode()])

    def _seconds(
        self, fs: float, reach_s: float = REACH_AFTER_S
    ) -> Iterator[tuple[NDArray[np.float64], Iterable[Heartbeat]]]:
        """Yield the times of about a second of samples, and the beats that reach into it."""
        beats = self.beats()
        nearby = deque([next(beats)])
        length = math.ceil(fs)
        for first in itertools.count(0, length):
            times_s = np.arange(first, first + length) / fs
            while nearby[-1].time_s - REACH_BEFORE_S <= times_s[-1]:
                nearby.append(next(beats))
            while nearby[0].time_s + reach_s < times_s[0]:
                nearby.popleft()
            yield times_s, nearby

    def _cardiac_mv(
        self, times_s: NDArray[np.float64], beats: Iterable[Heartbeat], morphology: Morphology
    ) -> NDArray[np.float64]:
        samples_mv = np.zeros_like(times_s)
        for beat in beats:
            for wave in (*morphology.waves(beat), *self._st_waves(beat)):
                samples_mv += wave.at(times_s - beat.time_s)
        for af in self.script.all(AtrialFibrillation):
            samples_mv += self.script.covers(af, times_s) * self._f_waves_mv(times_s)
        # Breathing turns the heart's axis, which the lead sees as a change in size.
        return samples_mv * (1 + 0.05 * np.sin(math.tau * self._breathing_hz * times_s))

    def _st_waves(self, beat: Heartbeat) -> Iterator[Wave]:
        if shift := self.script.active(StShift, beat.time_s):
            remaining_s = self.script.remaining_s(shift, beat.time_s)
            share = min(remaining_s, shift.duration_s - remaining_s, shift.ramp_s) / shift.ramp_s
            yield Wave(0.11, -share * shift.depression_mv, 0.04, 0.1)

    def _f_waves_mv(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return a sawtooth of three harmonics whose rate and size drift."""
        phase = math.tau * self._f_wave_hz * times_s + 2.5 * np.sin(math.tau * 0.37 * times_s)
        size_mv = 0.035 + 0.015 * np.sin(math.tau * 0.61 * times_s)
        return size_mv * (np.sin(phase) + np.sin(2 * phase) / 2 + np.sin(3 * phase) / 3)

    def _artefact_mv(
        self, times_s: NDArray[np.float64], rng: np.random.Generator, lead: str
    ) -> NDArray[np.float64]:
        shift_s = 0 if lead == "II" else sum(lead.encode())  # Each electrode moves in its own way.
        white = rng.standard_normal(len(times_s))
        samples_mv = (
            0.04 * np.sin(math.tau * self._breathing_hz * times_s + 1)
            + 0.07 * np.sin(math.tau * 0.043 * times_s)
            + _SENSOR_NOISE_MV * white
        )
        for noise in (each for each in self.script.all(Noise) if each.lead in (None, lead)):
            tones = np.sin(
                math.tau * np.outer(times_s + shift_s, self._motion_hz) + self._motion_phases
            )
            motion = tones.sum(axis=1) / math.sqrt(_MOTION_TONES / 2)
            unit_noise = 0.8 * motion + 0.6 * white
            samples_mv += self.script.covers(noise, times_s) * noise.rms_mv * unit_noise
        return samples_mv


@dataclass(frozen=True)
class Simulation:
    """A synthetic recording and its true beats, less those hidden by a lost contact."""

    samples_mv: NDArray[np.float32]
    fs: float
    beat_times_s: NDArray[np.float64]
    beat_labels: NDArray[np.str_]


def simulate(
    duration_s: float, *, fs: float = 250, seed: int = 0, script: Iterable[Episode] = ()
) -> Simulation:
    """Return the first ``duration_s`` of a `Wearer`'s ECG.

    >>> from heartwire.replay.simulator import Bigeminy
    >>> "".join(simulate(6, script=[Bigeminy(start_s=0, duration_s=60)]).beat_labels[:4])
    'NVNV'
    """
    wearer = Wearer(seed=seed, script=script)
    length = round(duration_s * fs)
    pieces = itertools.islice(wearer.pieces(fs), length // math.ceil(fs) + 1)
    beats = [
        beat
        for beat in itertools.takewhile(lambda beat: beat.time_s < duration_s, wearer.beats())
        if not wearer.script.active(LostContact, beat.time_s)
    ]
    return Simulation(
        samples_mv=np.concatenate(list(pieces))[:length],
        fs=fs,
        beat_times_s=np.array([beat.time_s for beat in beats], dtype=np.float64),
        beat_labels=np.array([beat.label for beat in beats], dtype="U1"),
    )
