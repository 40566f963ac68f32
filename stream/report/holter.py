"""The figures of a Holter report, for a whole span or any part of it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.spans import Flags, Floats, Spans
from heartwire.detectors.trust import SILENCES, Trust
from heartwire.stream.report.digest import UNLABELLED, Digest, Episode

RATE_WINDOW_S = 10.0
PAUSE_S = 2.0
RUN_BEATS = 3
HOUR_S = 3600.0

_FALTER_S = 0.8  # A silence may be dated from a wave this long before the last beat.


class Moment(NamedTuple):
    """A value, and when what it measures began."""

    value: float
    t: float


class Run(NamedTuple):
    beats: int
    bpm: float
    t: float


class Ectopy(NamedTuple):
    """The beats of one class, and how they were grouped."""

    beats: int
    singles: int
    couplets: int
    runs: list[Run]


class Figures(NamedTuple):
    """None stands for what this signal, or this much of it, cannot tell."""

    analysed_s: float
    beats: int
    lowest_bpm: Moment | None
    mean_bpm: float | None
    highest_bpm: Moment | None
    pauses: int | None
    longest_silence_s: Moment | None
    ventricular: Ectopy | None
    supraventricular: Ectopy | None
    judged_s: float
    af_s: float | None
    alerts: int


class Holter:
    """Works the figures out from a digest, leaving out what the monitor called poor or lost.

    Attributes:
        af_episodes_s: The length of each within the span.
    """

    def __init__(self, digest: Digest) -> None:
        self._digest = digest
        whole = Spans.of([digest.span])
        self._t = t = np.array(digest.beats.times_s)
        self._rr_s = rr_s = np.array(digest.beats.rr_ms) / 1000
        self._labels = np.array(list(digest.beats.labels), "U1")
        self._has_labels = bool((self._labels != UNLABELLED).any())
        self._tells_pauses = not digest.beats.are_of_pulse
        before_t = np.where(np.isnan(rr_s), t, np.append(t[:1] - rr_s[:1], t[:-1]))

        trust = Trust(
            ((change.t, change.state) for change in digest.quality_changes),
            ((each.raised.kind, *self._bounds(each)) for each in digest.episodes.values()),
        )
        beating = Spans(before_t, t) | trust.during("vf", *SILENCES)
        self._analysed = (beating & whole) - trust.unusable
        self._pulse_t, pulse_bpm = np.reshape(digest.pulse_rates, (-1, 2)).T
        self._sifted = trust.sift(t, rr_s, self._pulse_t, pulse_bpm)
        self._is_counted, self._is_clean = self._sifted.is_counted, self._sifted.is_clean
        self._rates_t, self._rates_bpm = self._rates(before_t)
        self._silences_t, self._silences_s = self._silences(before_t, trust.missing)

        self._judged = Spans(digest.judged_t[::2], digest.judged_t[1::2]) & whole
        self._af = trust.during("af") & self._judged
        bounds = (self._bounds(episode) for episode in self._episodes("af"))
        self.af_episodes_s = [Moment(end - start, start) for start, end in bounds if end > start]
        self._onsets_t = np.array([self._bounds(each)[0] for each in digest.episodes.values()])
        self._groups = {label: self._grouped(label) for label in "VS"}

    def figures(self, start_t: float = -math.inf, end_t: float = math.inf) -> Figures:
        """Sum up what began from ``start_t`` and before ``end_t``."""

        def within(times_t: Floats) -> Flags:
            return (start_t <= times_t) & (times_t < end_t)

        is_in, has_rate, is_silence = map(within, (self._t, self._rates_t, self._silences_t))
        tally = self._sifted.tally(is_in, within(self._pulse_t))
        rates = self._rates_bpm[has_rate], self._rates_t[has_rate]
        silences = self._silences_s[is_silence], self._silences_t[is_silence]
        analysed_s = self._analysed.seconds_in(start_t, end_t)
        judged_s = self._judged.seconds_in(start_t, end_t)
        tells_pauses = self._tells_pauses and (analysed_s > 0 or is_silence.any())

        def ectopy(label: str) -> Ectopy | None:
            if not (self._has_labels and tally.beats):
                return None
            firsts, sizes = self._groups[label]
            firsts, sizes = firsts[is_in[firsts]], sizes[is_in[firsts]]
            runs = map(self._run, firsts[sizes >= RUN_BEATS], sizes[sizes >= RUN_BEATS])
            return Ectopy(
                int(sizes.sum()), int((sizes == 1).sum()), int((sizes == 2).sum()), [*runs]
            )

        return Figures(
            analysed_s=analysed_s,
            beats=tally.beats,
            lowest_bpm=_extreme(*rates, sign=-1),
            mean_bpm=tally.mean_bpm,
            highest_bpm=_extreme(*rates),
            pauses=int((silences[0] >= PAUSE_S).sum()) if tells_pauses else None,
            longest_silence_s=_extreme(*silences) if tells_pauses else None,
            ventricular=ectopy("V"),
            supraventricular=ectopy("S"),
            judged_s=judged_s,
            af_s=self._af.seconds_in(start_t, end_t) if judged_s else None,
            alerts=int(within(self._onsets_t).sum()),
        )

    def hours(self) -> Iterator[tuple[float, Figures]]:
        """Yield the start and the figures of each whole hour of the stream's clock."""
        start_t, end_t = self._digest.span
        first = math.floor(start_t / HOUR_S)
        last = max(math.ceil(end_t / HOUR_S) - 1, first)
        for hour in range(first, last + 1):
            from_t = -math.inf if hour == first else hour * HOUR_S
            until_t = math.inf if hour == last else (hour + 1) * HOUR_S
            yield hour * HOUR_S, self.figures(from_t, until_t)

    def _episodes(self, *kinds: str) -> list[Episode]:
        return [each for each in self._digest.episodes.values() if each.raised.kind in kinds]

    def _bounds(self, episode: Episode) -> tuple[float, float]:
        start_t, end_t = self._digest.span
        return max(episode.raised.t, start_t), min(episode.raised.t + episode.duration_s, end_t)

    def _rates(self, before_t: Floats) -> tuple[Floats, Floats]:
        """Return the start and the rate of each row of clean intervals that just fills a window."""
        elapsed_s = np.append(0.0, np.where(self._is_clean, self._rr_s, 0.0).cumsum())
        flaws = np.append(0, (~self._is_clean).cumsum())
        ends = elapsed_s.searchsorted(elapsed_s[:-1] + RATE_WINDOW_S)
        firsts = np.flatnonzero(ends < len(elapsed_s))
        firsts = firsts[flaws[ends[firsts]] == flaws[firsts]]
        ends = ends[firsts]
        return before_t[firsts], 60 * (ends - firsts) / (elapsed_s[ends] - elapsed_s[firsts])

    def _silences(self, before_t: Floats, missing: Spans) -> tuple[Floats, Floats]:
        """Return the clean intervals, and the silences that only an alert has timed.

        No interval holds a standstill that the signal's end cuts short, or that has P waves in it.
        """
        starts_t, lengths_s = before_t[self._is_clean], self._rr_s[self._is_clean]
        is_pause = lengths_s >= PAUSE_S
        known = Spans(starts_t[is_pause], (starts_t + lengths_s)[is_pause])
        alerted = []
        for episode in self._episodes(*SILENCES):
            onset_t, end_t = episode.raised.t, self._bounds(episode)[1]
            following = self._t.searchsorted(onset_t + _FALTER_S)
            beat_t = self._t[following] if following < len(self._t) else end_t
            end_t = min(end_t, beat_t, float(missing.next_start(onset_t)))
            alerted.append(
                (onset_t, max(end_t, onset_t + episode.raised.values.get("duration_s", 0)))
            )
        extra = Spans.of(alerted)
        is_new = ~known.touches(extra.starts + _FALTER_S, extra.ends)
        extra_s = (extra.ends - extra.starts)[is_new]
        return np.append(starts_t, extra.starts[is_new]), np.append(lengths_s, extra_s)

    def _grouped(self, label: str) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Return the first beat and the size of each unbroken row of beats of this class."""
        is_member = (self._labels == label) & self._is_counted
        goes_on = is_member & np.append(False, is_member)[:-1] & ~np.isnan(self._rr_s)
        firsts = np.flatnonzero(is_member & ~goes_on)
        lasts = np.flatnonzero(is_member & ~np.append(goes_on, False)[1:])
        return firsts, lasts - firsts + 1

    def _run(self, first: int, size: int) -> Run:
        bpm = 60 / float(self._rr_s[first + 1 : first + size].mean())
        return Run(int(size), bpm, float(self._t[first]))


def _extreme(values: Floats, times_t: Floats, sign: int = 1) -> Moment | None:
    if not len(values):
        return None
    index = (sign * values).argmax()
    return Moment(float(values[index]), float(times_t[index]))
