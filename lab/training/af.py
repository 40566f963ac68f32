"""Trains the forests that give a window's log-odds of atrial fibrillation.

``afdb`` is kept out of this altogether, so that it can serve as a test.
"""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from heartwire.detectors.forest import Forest
from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.rhythm.features import WINDOW_S
from heartwire.lab.corpus import Record, find_records
from heartwire.lab.scoring.episodes import seconds_inside
from heartwire.lab.scoring.rhythm_reference import rhythm_spans
from heartwire.lab.training.af_ecg import fit_corrections, read_ecg_examples
from heartwire.lab.training.boosting import fit_forest
from heartwire.lab.training.folds import train_with_folds
from heartwire.lab.training.rhythm_windows import Windows, compact, rr_windows
from heartwire.lab.training.sinus import atrial_ectopy
from heartwire.replay.sources.annotations import Annotations, read_annotations

_log = logging.getLogger(__name__)

_FOLDS = 3
_RR_TREES = 200
_RR_OPTIONS = {"feature_fraction": 0.25, "lambda_l2": 50.0, "min_data_in_leaf": 100}
_EXCERPT_BEATS = 800
_EXCERPT_SHARE = 0.1
_RUN_BEATS = 180
_RUNS_PER_RECORD = 30
_ECTOPIC_HEARTS = 250
_REGULAR_STEP = 0.025


class _Plan(NamedTuple):
    """How to draw on a database: a share of each record's windows, and altered excerpts."""

    extension: str
    share: float
    excerpts: int


_PLANS = {
    "ltafdb": _Plan("atr", share=0.04, excerpts=24),
    "mitdb": _Plan("atr", share=0.4, excerpts=4),
    "svdb": _Plan("atr", share=0.4, excerpts=2),
    "nsr2db": _Plan("ecg", share=0.0, excerpts=24),
}


class _Examples(NamedTuple):
    people: frozenset[str]
    features: Samples
    is_af: NDArray[np.bool_]


class _Run(NamedTuple):
    """Intervals that lie wholly inside AF, or wholly outside it."""

    person: str
    rr_s: Floats
    is_af: bool


def train(data_dir: Path, out_dir: Path) -> None:
    """Write the shipped weights, and the held-out ones that score the people in them."""
    rng = np.random.default_rng(0)
    records = [
        record
        for database, plan in _PLANS.items()
        for record in find_records(data_dir, database, extension=plan.extension)
    ]
    from_rr: list[_Examples] = []
    runs: list[_Run] = []
    for record in records:
        _log.info("Reading %s", record.name)
        reference = read_annotations(record.path, _PLANS[record.database].extension)
        from_rr += _rr_examples(record, reference, rng)
        runs += _runs(record, reference, rng)
    from_rr += _paroxysms(runs, rng)
    from_rr += (_ectopy(rng) for _ in range(_ECTOPIC_HEARTS))
    from_ecg = read_ecg_examples(data_dir)

    def fit(allowed: frozenset[str]) -> dict[str, Forest]:
        rr = _fit_rr([each for each in from_rr if each.people <= allowed])
        return {"rr": rr} | fit_corrections([e for e in from_ecg if e.person in allowed], rr)

    people = {record.person for record in records} | {each.person for each in from_ecg}
    train_with_folds("af", people, fit, out_dir, folds=_FOLDS)


def _fit_rr(examples: list[_Examples]) -> Forest:
    features = np.concatenate([each.features for each in examples])
    is_af = np.concatenate([each.is_af for each in examples])
    return compact(fit_forest(features, is_af, np.ones(len(is_af)), trees=_RR_TREES, **_RR_OPTIONS))


def _rr_examples(
    record: Record, reference: Annotations, rng: np.random.Generator
) -> Iterator[_Examples]:
    plan = _PLANS[record.database]
    times_s = np.unique(reference.beat_times_s)
    if plan.share:
        yield _sample(record, reference, rr_windows(times_s), plan.share, rng)
    for _ in range(plan.excerpts):
        first = rng.integers(max(len(times_s) - _EXCERPT_BEATS, 1))
        excerpt_s = times_s[first : first + _EXCERPT_BEATS]
        if record.database == "nsr2db" and rng.random() < 2 / 3:
            excerpt_s = _deepen_sinus_arrhythmia(excerpt_s, rng)
        if rng.random() < 0.15:
            excerpt_s = _misdetect(excerpt_s, rng)
        windows = rr_windows(excerpt_s, stretch=np.exp(rng.uniform(-0.2, 0.2)))
        yield _sample(record, reference, windows, _EXCERPT_SHARE, rng)


def _runs(record: Record, reference: Annotations, rng: np.random.Generator) -> Iterator[_Run]:
    times_s = reference.beat_times_s
    for rhythm in ("AFIB", "N"):
        spans = np.searchsorted(times_s, rhythm_spans(reference, {rhythm}, times_s[-1]))
        long_spans = [(first, end) for first, end in spans if end - first > _RUN_BEATS]
        for _ in range(_RUNS_PER_RECORD if long_spans else 0):
            first, end = long_spans[rng.integers(len(long_spans))]
            first = rng.integers(first, end - _RUN_BEATS)
            yield _Run(record.person, np.diff(times_s[first : first + _RUN_BEATS]), rhythm != "N")


def _paroxysms(runs: list[_Run], rng: np.random.Generator) -> Iterator[_Examples]:
    """Set one person's AF into another's sinus rhythm, since few records show AF begin and end."""
    sinus_runs = [run for run in runs if not run.is_af]
    for af in (run for run in runs if run.is_af):
        host = sinus_runs[rng.integers(len(sinus_runs))]
        # AF seldom begins slower than the rhythm that it interrupts.
        pace = min(np.median(host.rr_s) / np.median(af.rr_s), 1.0) * rng.uniform(0.75, 1.1)
        af_s = af.rr_s[: rng.integers(30, _RUN_BEATS)] * max(pace, 0.42 / np.median(af.rr_s))
        if rng.random() < 0.4:  # In AF the order hardly matters, so a shuffle is a new episode.
            af_s = rng.permutation(af_s)
        lead_in = _RUN_BEATS * 2 // 3
        times_s = np.cumsum([0, *host.rr_s[:lead_in], *af_s, *host.rr_s[lead_in:]])
        span = (times_s[lead_in], times_s[lead_in + len(af_s)])
        windows = rr_windows(times_s)
        is_af = seconds_inside([span], windows.starts_s, windows.ends_s) > WINDOW_S / 2
        chosen = (windows.ends_s > span[0]) & (rng.random(len(is_af)) < 0.5)
        chosen &= ~(is_af & _is_regular(windows))
        people = frozenset({af.person, host.person})
        yield _Examples(people, windows.features[chosen], is_af[chosen])


def _ectopy(rng: np.random.Generator) -> _Examples:
    """Dense atrial ectopy is what AF is most often mistaken for, and few records have it."""
    features = rr_windows(np.cumsum(atrial_ectopy(500.0, rng)[0])).features[::4]
    return _Examples(frozenset(), features, np.zeros(len(features), bool))


def _deepen_sinus_arrhythmia(times_s: Floats, rng: np.random.Generator) -> Floats:
    """Make a healthy heart vary as much as AF does, which the young and the fit often do."""
    rr_s = np.diff(times_s)
    trend_s = median_filter(rr_s, 21)
    swing = rr_s / trend_s - 1
    gain = np.clip(rng.uniform(0.05, 0.16) / (np.median(abs(np.diff(swing))) + 0.004), 1, 6)
    gain = 1 + (gain - 1) * np.clip((trend_s - 0.6) / 0.25, 0, 1)  # No heart does it when fast.
    return np.cumsum([times_s[0], *trend_s * np.exp(np.clip(gain * swing, -0.5, 0.5))])


def _misdetect(times_s: Floats, rng: np.random.Generator) -> Floats:
    """Lose and add a few beats, as a device does."""
    false_s = rng.uniform(times_s[0], times_s[-1], len(times_s) // 100)
    return np.union1d(times_s[rng.random(len(times_s)) > 0.015], false_s)


def _sample(
    record: Record, reference: Annotations, windows: Windows, share: float, rng: np.random.Generator
) -> _Examples:
    """Keep about ``share`` of the easy windows, and more of those that teach something."""
    starts_s, ends_s, _ = windows
    spans = rhythm_spans(reference, {"AFIB"}, reference.beat_times_s[-1])
    af_share = seconds_inside(spans, starts_s, ends_s) / (ends_s - starts_s)
    is_af = af_share > 0.5
    is_irregular = windows.column("window.closest_of_3_step") > _REGULAR_STEP
    chance = share * np.select([is_af, is_irregular], [1.5, 3.0], 1.0)
    chance[:4] *= 4  # A stream's first windows, which is all that a short strip has.
    is_near_change = abs(seconds_inside(spans, ends_s - 90, ends_s) / 90 - af_share) > 0.25
    chosen = is_near_change | (rng.random(len(chance)) < chance)
    chosen &= ~(is_af & _is_regular(windows))
    chosen &= _is_annotated(record, reference, windows)
    return _Examples(frozenset({record.person}), windows.features[chosen], is_af[chosen])


def _is_regular(windows: Windows) -> NDArray[np.bool_]:
    """Flutter with fixed conduction is often marked as AF, and would teach that tachycardia is."""
    return windows.column("window.typical_step") < _REGULAR_STEP


def _is_annotated(record: Record, reference: Annotations, windows: Windows) -> NDArray[np.bool_]:
    """Tell which windows the annotations show to be AF, or not to be."""
    if record.database == "svdb":  # It marks no rhythms, but no beat is called premature in AF.
        atrial_s = reference.beat_times_s[reference.beat_labels == "S"]
        first, end = np.searchsorted(atrial_s, [windows.starts_s, windows.ends_s])
        return np.asarray(end - first >= 2)
    changes = reference.rhythm_changes
    return windows.starts_s >= (changes[0].time_s if changes else 0.0)
