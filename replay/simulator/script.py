"""What happens to a simulated wearer, and when."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.errors import InputError


@dataclass(frozen=True)
class Episode:
    """Something that lasts from ``start_s`` for ``duration_s``. Episodes may overlap."""

    start_s: float
    duration_s: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name != "lead" and not (value >= 0 if name == "start_s" else value > 0):
                raise InputError(f"{name} of {type(self).__name__} cannot be {value}")


@dataclass(frozen=True)
class Sinus(Episode):
    """Sinus rhythm at ``bpm``, reached within a few beats: tachycardia or bradycardia."""

    bpm: float


@dataclass(frozen=True)
class Pause(Episode):
    """Sinus arrest: a live baseline and no beats until the episode ends."""


@dataclass(frozen=True)
class Pvcs(Episode):
    """One beat in ``every`` is ventricular and premature, with a full compensatory pause."""

    every: int = 6


@dataclass(frozen=True)
class Bigeminy(Pvcs):
    """Every other beat is ventricular and premature."""

    every: int = 2


@dataclass(frozen=True)
class Pacs(Episode):
    """One beat in ``every`` is atrial and premature, and resets the sinus node."""

    every: int = 6


@dataclass(frozen=True)
class AtrialFibrillation(Episode):
    """Irregular intervals around ``bpm``, with f waves in place of P waves."""

    bpm: float = 100.0


@dataclass(frozen=True)
class VentricularTachycardia(Episode):
    """A monomorphic run of wide beats at ``bpm``."""

    bpm: float = 170.0


@dataclass(frozen=True)
class StShift(Episode):
    """The ST segment sinks by ``depression_mv`` over ``ramp_s``, and comes back as slowly."""

    depression_mv: float = 0.2
    ramp_s: float = 20.0


@dataclass(frozen=True)
class LostContact(Episode):
    """An electrode is off: the heart beats on, but samples and beats are missing.

    Attributes:
        lead: The only one that it hits, if given.
    """

    lead: str | None = None


@dataclass(frozen=True)
class Noise(Episode):
    """Muscle noise and electrode motion of ``rms_mv``, in every lead or in ``lead``."""

    rms_mv: float = 0.25
    lead: str | None = None


@dataclass(frozen=True)
class Steps(Episode):
    """Walking or running at ``per_minute``, which shakes the accelerometer and the pulse sensor."""

    per_minute: float = 110.0
    peak_g: float = 0.4


@dataclass(frozen=True)
class Lying(Episode):
    """The wearer, otherwise upright, lies on their back."""


_Kind = TypeVar("_Kind", bound=Episode)


class Script:
    """A set of episodes that plays once, or again every ``repeat_s``."""

    def __init__(self, episodes: Iterable[Episode], repeat_s: float = math.inf) -> None:
        self._episodes = tuple(episodes)
        self._repeat_s = repeat_s
        self._by_kind: dict[type, list[Any]] = {}

    def active(self, kind: type[_Kind], time_s: float) -> _Kind | None:
        """Return the episode of this kind under way at ``time_s``; of two, the one listed last."""
        for episode in reversed(self.all(kind)):
            if 0 <= time_s % self._repeat_s - episode.start_s < episode.duration_s:
                return episode
        return None

    def all(self, kind: type[_Kind]) -> list[_Kind]:
        """Return every episode of this kind."""
        if kind not in self._by_kind:
            self._by_kind[kind] = [each for each in self._episodes if isinstance(each, kind)]
        return self._by_kind[kind]

    def remaining_s(self, episode: Episode, time_s: float) -> float:
        """Return how much longer an episode that is under way at ``time_s`` will last."""
        return episode.start_s + episode.duration_s - time_s % self._repeat_s

    def covers(self, episode: Episode, times_s: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Mark the times at which the episode is under way."""
        elapsed_s = times_s % self._repeat_s - episode.start_s
        return (elapsed_s >= 0) & (elapsed_s < episode.duration_s)
