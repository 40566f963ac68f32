"""Trains the two forests that review a suspect stretch: ventricular tachycardia, and VF.

A bedside alarm's verdict says only that a run lies somewhere in its last seconds. A first forest,
fitted on the annotated databases, picks the likeliest stretches there to learn from.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import methodcaller
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from heartwire.detectors.forest import Forest, forest_score
from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.ventricular.features import FEATURE_NAMES, FEATURES, RUN, RUN_BPM
from heartwire.detectors.ventricular.review import UNLIKELY_VF
from heartwire.lab.alarms import RANG_S, Alarm, find_alarms
from heartwire.lab.corpus import ELECTRODE_MOTION, Record, find_records
from heartwire.lab.held_out import unseen_by, untrained
from heartwire.lab.recorders import VentricularInputs, run_recorder
from heartwire.lab.scoring.episodes import Span, merge, seconds_inside
from heartwire.lab.scoring.rhythm_reference import rhythm_spans, vf_spans, without_noise
from heartwire.lab.strips import find_strips
from heartwire.lab.training.augment import Augmenter, read_noises
from heartwire.lab.training.boosting import fit_forest
from heartwire.lab.training.excerpt import Excerpt
from heartwire.lab.training.folds import train_with_folds
from heartwire.lab.training.splicing import with_run

_log = logging.getLogger(__name__)

_FOLDS = 5
_UNKNOWN, _SOMEWHERE = -1.0, -2.0
_EXCERPT_S = 45.0
_EXCERPTS = 6
_OTHER_LEAD_S = 90.0
_ALARM_S = 14.0
_LOUD_LEVEL = 0.09
_MEAN_CHANCE, _FIRST_VF = map(FEATURE_NAMES.index, ("v_chance.mean", "glance.vf"))
_PERIOD, _PERIODICITY = map(FEATURE_NAMES.index, ("long.period", "long.period_likeness"))
_ROWS_A_RECORDING = 30  # Beyond this many of one label, each counts for less.


@dataclass(frozen=True)
class Stretches:
    """The suspect stretches of one recording. A label is 1, 0, `_UNKNOWN` or `_SOMEWHERE`."""

    person: str
    ends_s: Floats
    features: Samples
    vt: Floats
    vf: Floats
    weight: float = 1.0
    noise: frozenset[str] = frozenset()  # Any that is also in a scored record.

    @property
    def origins(self) -> frozenset[str]:
        return self.noise | {self.person}

    @classmethod
    def of(cls, record: Record, samples_mv: Samples, fs: float) -> "Stretches":
        """Return them with no labels, as models that never saw the person describe them."""
        drive = methodcaller("push_ecg", samples_mv, t=0.0, fs=fs)
        weights = untrained("ventricular", others=unseen_by(record.origins))
        noted = run_recorder(VentricularInputs, lambda m: (drive(m), m.flush()), weights)
        unknown = np.full(len(noted.times_s), _UNKNOWN)
        rows = np.array(noted.rows, np.float32).reshape(-1, FEATURES)
        return cls(record.person, np.array(noted.times_s), rows, unknown, unknown)

    def share(self, spans: list[Span], before_s: float, after_s: float = 0.0) -> Floats:
        """Return how much of the time around each end the spans cover."""
        inside_s = seconds_inside(spans, self.ends_s - before_s, self.ends_s + after_s)
        return inside_s / (before_s + after_s)

    @property
    def labelled_ventricular(self) -> NDArray[np.bool_]:
        """Where the beat labels show a run, which annotations that are silent do not refute."""
        return np.asarray(self.features[:, _MEAN_CHANCE] > 0.6)


def train(data_dir: Path, out_dir: Path) -> None:
    """Write the shipped weights, and the held-out ones that score the people in them."""
    examples = list(gather_stretches(data_dir))

    def fit(allowed: frozenset[str]) -> dict[str, Forest]:
        return fit_forests([each for each in examples if each.origins <= allowed])

    origins = {origin for each in examples for origin in each.origins}
    train_with_folds("ventricular", origins, fit, out_dir, folds=_FOLDS)


def gather_stretches(data_dir: Path) -> Iterator[Stretches]:
    random = np.random.default_rng(2)
    augmenter = Augmenter(read_noises(data_dir, "nstdb/bw", "nstdb/ma"), seed=2)
    motion = Augmenter(read_noises(data_dir, ELECTRODE_MOTION), seed=3)
    for database in ("mitdb", "svdb"):
        _log.info("Describing the suspect stretches of %s", database)
        for record in find_records(data_dir, database):
            whole = Excerpt.of(record)
            yield _by_beats(record, whole)
            for _ in range(_EXCERPTS):
                yield replace(
                    _by_beats(record, *augmenter.draw_noisy(whole, _EXCERPT_S)), weight=0.3
                )
                yield replace(_by_beats(record, *_draw_shaken(whole, random)), weight=0.3)
            for _ in range(_EXCERPTS // 2):
                found = _by_beats(record, *motion.draw_noisy(whole, _EXCERPT_S))
                yield replace(found, weight=0.3, noise=frozenset([ELECTRODE_MOTION]))
    for database, leads in (("cudb", 1), ("vfdb", 2)):
        _log.info("Describing the suspect stretches of %s", database)
        for record in (r for lead in range(leads) for r in find_records(data_dir, database, lead)):
            yield from _by_rhythms(record)
    _log.info("Describing the suspect stretches of the alarms and the strips")
    for alarm in find_alarms(data_dir):
        yield from _by_verdict(alarm)
    for record, verdict in find_strips(data_dir):
        found = Stretches.of(record, record.samples_mv, record.recording.fs)
        may_be_vt = found.labelled_ventricular & (verdict == "other")
        yield replace(found, vt=_labels(False, may_be_vt), vf=np.zeros(len(may_be_vt)), weight=0.5)


def _labels(is_true: NDArray[np.bool_] | bool, is_unknown: NDArray[np.bool_]) -> Floats:
    return np.where(is_true, 1.0, np.where(is_unknown, _UNKNOWN, 0.0))


def _draw_shaken(whole: Excerpt, random: np.random.Generator) -> tuple[Excerpt, Floats]:
    """Return an excerpt, often at a racing rate, under a tremor, a stride or a sway."""
    excerpt = whole.cut(random.uniform(0, whole.duration_s - _EXCERPT_S), _EXCERPT_S)
    if random.random() < 0.4:
        excerpt = with_run(excerpt, "N", 100, 60 / random.uniform(110, 210), random)
    samples, fs = np.nan_to_num(excerpt.samples_mv), excerpt.fs
    hz, steadiness = np.exp(random.uniform(np.log([0.7, 1.5]), np.log([11, 100])))
    shake = signal.lfilter(*signal.iirpeak(hz, steadiness, fs), random.normal(size=len(samples)))
    shake = signal.sosfilt(signal.butter(2, 1.5 * hz, fs=fs, output="sos"), shake)
    if steadiness > 20:  # Of one size, and seldom a pure sine.
        phase = np.angle(signal.hilbert(shake))
        shake = np.sin(phase) + random.uniform(0, 0.5) * np.sin(2 * phase + random.uniform(0, 7))
    # Louder than this at the rates of VF, nothing would be left to tell it from VF by.
    loudest = 0.7 if 2.5 < hz < 8 else 2.0
    size = np.exp(random.uniform(np.log(0.1), np.log(loudest))) * np.ptp(
        np.percentile(samples, [0.5, 99.5])
    )
    onset = np.clip(np.arange(len(samples)) / fs - random.uniform(-5, 25), 0, 1)
    shaken = samples + size * onset * shake / shake.std()
    return replace(excerpt, samples_mv=shaken.astype(np.float32)), onset


def _by_beats(record: Record, excerpt: Excerpt, noise: Floats | None = None) -> Stretches:
    """Label by the reference beats. A run under loud noise teaches nothing."""
    found = Stretches.of(record, excerpt.samples_mv, excerpt.fs)
    times_s, is_v = excerpt.beat_times_s, np.isin(excerpt.beat_labels, ["V", "F"])
    last = np.flatnonzero(np.convolve([*is_v, 0], np.ones(RUN)) == RUN)
    firsts_s, lasts_s = times_s[last - RUN + 1], times_s[last]
    is_fast = lasts_s - firsts_s < (RUN - 1) * 60 / RUN_BPM
    ends = [(time_s, time_s + 0.5) for time_s in lasts_s[is_fast]]
    flutter = [(start_s, min(end_s, excerpt.duration_s)) for start_s, end_s in excerpt.unscored_s]
    is_vt = (found.share(ends, 0.01) > 0.5) | (found.share(flutter, 2.0) > 0.95)
    is_near = found.share([*zip(firsts_s, lasts_s, strict=True), *flutter], 2.0) > 0
    is_vf = found.share(flutter, 3.0) > 0.95
    if noise is not None:
        at = np.minimum((found.ends_s - 1) * excerpt.fs, len(noise) - 1).astype(int)
        is_clear = noise[at] < _LOUD_LEVEL
        is_vt, is_vf = is_vt & is_clear, is_vf & is_clear
    return replace(found, vt=_labels(is_vt, is_near), vf=_labels(is_vf, is_near))


def _by_rhythms(record: Record) -> Iterator[Stretches]:
    """Label a record, and streams that begin inside its VT and so know no other beat."""
    reference, end_s, fs = (
        without_noise(record.reference),
        record.recording.duration_s,
        record.recording.fs,
    )
    all_vf, all_vt = vf_spans(reference, end_s), rhythm_spans(reference, {"VT"}, end_s)
    noise = rhythm_spans(record.reference, {"NOISE"}, end_s)
    # cudb seldom marks VT, so its fast beats are left alone.
    beats_s = reference.beat_times_s
    fast = [(a, b) for a, b in zip(beats_s, beats_s[RUN - 1 :], strict=False) if b - a < 2.4]
    starts = [(a + 1, min(b, a + 60)) for a, b in all_vt if b - a > 20][:4]
    for start_s, stop_s in merge([*all_vt, *rhythm_spans(reference, {"VFL"}, end_s)])[:12]:
        if stop_s - start_s > 8:
            yield _slowed(record, start_s + 1, min(stop_s - 1, start_s + 40))
    for start_s, stop_s in [(0.0, end_s), *starts]:
        found = Stretches.of(record, record.samples_mv[int(start_s * fs) : int(stop_s * fs)], fs)
        found = replace(found, ends_s=found.ends_s + start_s)
        is_clean = found.share(noise, 3.0) == 0
        # Established fibrillation is for the other forest: much noise looks like it.
        runs = merge([*all_vt, *((a, min(b, a + 5)) for a, b in all_vf)])
        is_vt, is_vf = found.share(runs, 1.8) > 0.95, found.share(all_vf, 3.0) > 0.95
        is_near = found.share([*all_vt, *all_vf], 4.0, 15.0 if len(beats_s) else 1.0) > 0
        may_be_vt = is_near | (found.share(fast, 2.0) > 0) | (found.labelled_ventricular & is_clean)
        yield replace(
            found, vt=_labels(is_vt & is_clean, may_be_vt), vf=_labels(is_vf & is_clean, is_near)
        )


def _slowed(record: Record, start_s: float, stop_s: float) -> Stretches:
    """Play VT slower, as drugs make it: very wide, near a sine, and not much above 100 bpm."""
    fs = record.recording.fs
    found = Stretches.of(record, record.samples_mv[int(start_s * fs) : int(stop_s * fs)], 0.65 * fs)
    is_vt = (found.features[:, _PERIOD] < 0.55) & (found.features[:, _PERIODICITY] > 0.7)
    return replace(found, vt=_labels(is_vt, ~is_vt), weight=0.5)


def _by_verdict(alarm: Alarm) -> Iterator[Stretches]:
    """Label both leads. Away from the alarm, only a record with no sign of VT is taken as free."""
    record, fs = alarm.record, alarm.record.recording.fs
    leads = [(alarm.samples_mv, 0.0)]
    for name in alarm.other_leads:
        other_mv = replace(alarm, record=Record(record.path, name)).samples_mv
        leads.append((other_mv[-int(_OTHER_LEAD_S * fs) :], RANG_S - _OTHER_LEAD_S))
    for samples_mv, start_s in leads:
        found = Stretches.of(record, samples_mv, fs)
        found = replace(found, ends_s=found.ends_s + start_s)
        is_late = found.ends_s > RANG_S - _ALARM_S
        if alarm.is_true and alarm.kind in "vf":
            is_vf = (found.ends_s > RANG_S - 1.5) & (alarm.kind == "f")
            vt = np.where(is_late, _SOMEWHERE, _UNKNOWN)
            yield replace(found, vt=vt, vf=_labels(is_vf, ~is_vf), weight=3.0)
        else:
            may_be_vt = found.labelled_ventricular & ~(is_late & (alarm.kind == "v"))
            yield replace(found, vt=_labels(False, may_be_vt), vf=np.zeros(len(is_late)))


def fit_forests(examples: list[Stretches]) -> dict[str, Forest]:
    picker = _fit(examples, "vt", trees=40)
    examples = [_with_likeliest(each, picker) for each in examples]
    doubted = [
        replace(each, vf=np.where(each.features[:, _FIRST_VF] > UNLIKELY_VF, each.vf, _UNKNOWN))
        for each in examples
    ]
    return {"vt": _fit(examples, "vt", trees=300), "vf": _fit(doubted, "vf", trees=160)}


def _with_likeliest(found: Stretches, picker: Forest) -> Stretches:
    rows = np.flatnonzero(found.vt == _SOMEWHERE)
    if not len(rows):
        return found
    odds = np.array([forest_score(picker, row) for row in found.features[rows]])
    vt = found.vt.copy()
    vt[rows[odds > odds.max() - 1]] = 1.0
    return replace(found, vt=vt)


def _fit(examples: list[Stretches], name: str, trees: int) -> Forest:
    features, labels, weights = [], [], []
    for each in examples:
        for label in (0.0, 1.0):
            rows = each.features[getattr(each, name) == label]
            features.append(rows)
            labels.append(np.full(len(rows), label))
            share = np.sqrt(_ROWS_A_RECORDING / max(len(rows), _ROWS_A_RECORDING))
            weights.append(np.full(len(rows), each.weight * share))
    joined = map(np.concatenate, (features, labels, weights))
    # Splits at random make a smoother score, and the true runs come from few people.
    return fit_forest(
        *joined, trees=trees, feature_fraction=0.25, learning_rate=0.1, extra_trees=True
    )
