"""Which beats and rates count towards a recording's figures, in its summary and its report."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from heartwire.detectors.events import Features
from heartwire.detectors.spans import Flags, Floats, Spans

SILENCES = ("pause", "asystole")
GRAVE = ("vt", "vf", *SILENCES)

_NOISE_LAG_S = 3.0  # A signal is called poor about this long after the noise began.
_MARGIN_S = 1e-3


class Tally(NamedTuple):
    """The beats that count, and the heart's ``cycles`` in the ``timed_s`` that give its rate."""

    beats: int = 0
    cycles: float = 0.0
    timed_s: float = 0.0

    @property
    def mean_bpm(self) -> float | None:
        return 60 * self.cycles / self.timed_s if self.timed_s else None

    def plus(self, other: "Tally") -> "Tally":
        return Tally(
            self.beats + other.beats, self.cycles + other.cycles, self.timed_s + other.timed_s
        )


class Sifted(NamedTuple):
    """The verdict on each beat and its interval, and each second's rate, or 0 if it is left out."""

    is_counted: Flags
    is_clean: Flags
    rr_s: Floats
    rates_bpm: Floats

    def tally(self, beats: Flags | slice, rates: Flags | slice) -> Tally:
        """Add up those that are chosen."""
        rr_s, rates_bpm = self.rr_s[beats][self.is_clean[beats]], self.rates_bpm[rates]
        return Tally(
            beats=int(np.count_nonzero(self.is_counted[beats])),
            cycles=len(rr_s) + float(rates_bpm.sum()) / 60,
            timed_s=float(rr_s.sum() + np.count_nonzero(rates_bpm)),
        )


def pulse_bpm(event: Features) -> float | None:
    """Return the rate that a pulse gives for this second, if it is such an event."""
    return event.values.get("hr_bpm") if event.signals == ("ppg",) else None


class Trust:
    """The stretches of a recording that the monitor called poor or lost.

    Args:
        changes: The time and the new state of each change in quality.
        episodes: The kind, the start and the end of each.
    """

    def __init__(
        self, changes: Iterable[tuple[float, str]], episodes: Iterable[tuple[str, float, float]]
    ) -> None:
        self._changes = sorted(changes, key=lambda change: change[0])
        self._episodes = list(episodes)
        self.missing = self._in_state("lost") | self.during("no_data")
        # The monitor has looked harder at a grave rhythm than at the noise that it resembles.
        grave = self.during(*GRAVE)
        self.unusable = self.missing | (self._in_state("poor") - grave)
        self._beatless = self.unusable | self.during("vf")  # Its waves are no beats.
        # A beat that is missed or false goes straight into an extreme.
        self._doubtful = self._beatless | (self._in_state("poor", _NOISE_LAG_S) - grave)

    def during(self, *kinds: str) -> Spans:
        return Spans.of((start, end) for kind, start, end in self._episodes if kind in kinds)

    def sift(self, t: Floats, rr_s: Floats, rates_t: Floats, rates_bpm: Floats) -> Sifted:
        """Judge beats, and the rates that a pulse gave second by second.

        Such a rate counts where no clean interval does: on a runner's wrist it is all there is.
        """
        starts_t = t - rr_s
        is_clean = (rr_s > 0) & ~self._doubtful.touches(starts_t + _MARGIN_S, t - _MARGIN_S)
        if len(rates_t):
            timed = Spans(starts_t[is_clean] - _MARGIN_S, t[is_clean])
            rates_bpm = np.where(timed.touches(rates_t, rates_t), 0.0, rates_bpm)
        return Sifted(~self._beatless.touches(t, t), is_clean, rr_s, rates_bpm)

    def _in_state(self, state: str, earlier_s: float = 0.0) -> Spans:
        ends_t = [*(t for t, _ in self._changes[1:]), math.inf]
        pairs = zip(self._changes, ends_t, strict=False)
        return Spans.of((t - earlier_s, end_t) for (t, new), end_t in pairs if new == state)
