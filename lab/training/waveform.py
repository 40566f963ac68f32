"""Trains the two forests that judge the trace each second: noise, and VF or flutter.

No database marks noise second by second, so those labels are made here: from the known level of
noise that we add, and from the verdict that ``challenge-2017`` gives each whole strip.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import methodcaller
from pathlib import Path

import numpy as np

from heartwire.detectors.forest import Forest
from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.waveform.features import FEATURES
from heartwire.lab.corpus import ELECTRODE_MOTION, Record, find_records
from heartwire.lab.held_out import untrained
from heartwire.lab.recorders import WaveformInputs, run_recorder
from heartwire.lab.scoring.episodes import Span, seconds_inside
from heartwire.lab.scoring.rhythm_reference import rhythm_spans, vf_spans
from heartwire.lab.strips import find_strips
from heartwire.lab.training.augment import Augmenter, read_noises
from heartwire.lab.training.boosting import fit_forest
from heartwire.lab.training.excerpt import Excerpt
from heartwire.lab.training.folds import train_with_folds

_log = logging.getLogger(__name__)

_FOLDS = 4
_EXCERPT_S = 60.0
_CLEAN_LEVEL, _NOISY_LEVEL = 0.045, 0.09
_UNKNOWN = -1.0


@dataclass(frozen=True)
class Seconds:
    """Judged seconds of one recording. A label is 1, 0 or `_UNKNOWN`."""

    origins: frozenset[str]
    features: Samples
    noise: Floats
    vf: Floats
    weight: float


def train(data_dir: Path, out_dir: Path) -> None:
    """Write the shipped weights, and the held-out ones that score the people in them."""
    examples = list(gather_seconds(data_dir))

    def fit(allowed: frozenset[str]) -> dict[str, Forest]:
        return fit_forests([each for each in examples if each.origins <= allowed])

    origins = {origin for each in examples for origin in each.origins}
    train_with_folds("waveform", origins, fit, out_dir, folds=_FOLDS)


def gather_seconds(data_dir: Path) -> Iterator[Seconds]:
    augmenters = {
        frozenset[str](): Augmenter(read_noises(data_dir, "nstdb/bw", "nstdb/ma"), seed=0),
        frozenset([ELECTRODE_MOTION]): Augmenter(read_noises(data_dir, ELECTRODE_MOTION), seed=1),
    }
    for database, leads in (("mitdb", 1), ("svdb", 1), ("cudb", 1), ("vfdb", 2)):
        _log.info("Describing the seconds of %s", database)
        for record in (r for lead in range(leads) for r in find_records(data_dir, database, lead)):
            yield _as_recorded(record)
            if database in ("mitdb", "svdb"):
                whole = Excerpt.of(record)
                for (heard, augmenter), count in zip(augmenters.items(), (8, 3), strict=True):
                    for _ in range(count):
                        yield _with_noise(whole, augmenter, heard | {record.person})
    for record, verdict in find_strips(data_dir):
        times_s, features = _describe_seconds(record.samples_mv, record.recording.fs)
        is_noisy, never = np.full(len(times_s), float(verdict == "noisy")), np.zeros(len(times_s))
        yield Seconds(frozenset([record.person]), features, is_noisy, never, weight=0.5)


def _describe_seconds(samples_mv: Samples, fs: float) -> tuple[Floats, Samples]:
    drive = methodcaller("push_ecg", samples_mv, t=0.0, fs=fs)
    # These features read how alike the beats are, and not their labels.
    noted = run_recorder(WaveformInputs, drive, untrained("beats", "waveform"))
    return np.array(noted.times_s), np.reshape(noted.rows, (-1, FEATURES))


def _share(spans: list[Span], times_s: Floats, before_s: float, after_s: float = 0.0) -> Floats:
    return seconds_inside(spans, times_s - before_s, times_s + after_s) / (before_s + after_s)


def _as_recorded(record: Record) -> Seconds:
    times_s, features = _describe_seconds(record.recording.read_all(), record.recording.fs)
    reference, end_s = record.reference, record.recording.duration_s
    spans, vt_spans = vf_spans(reference, end_s), rhythm_spans(reference, {"VT"}, end_s)
    is_vf = _share(spans, times_s, 3.0) > 0.95
    # Fast VT and flutter shade into each other, and cudb does not mark the VT before its VF.
    lead_in_s = 15.0 if record.database == "cudb" else 1.0
    is_near = _share([*spans, *vt_spans], times_s, 5.0, lead_in_s) > 0
    vf = np.where(is_vf, 1.0, np.where(is_near, _UNKNOWN, 0.0))
    # Whatever else these records hold, a ventricular rhythm must never pass for noise.
    is_ventricular = is_vf | (_share(vt_spans, times_s, 3.0) > 0.5)
    is_clean = is_ventricular | (record.database in ("mitdb", "svdb"))
    seconds = Seconds(
        frozenset([record.person]), features, np.where(is_clean, 0, _UNKNOWN), vf, 1.0
    )
    # Of the ordinary seconds, one in four is plenty.
    kept = is_vf | is_near | (np.arange(len(times_s)) % 4 == 0)
    return replace(seconds, features=features[kept], noise=seconds.noise[kept], vf=vf[kept])


def _with_noise(whole: Excerpt, augmenter: Augmenter, origins: frozenset[str]) -> Seconds:
    excerpt, level = augmenter.draw_noisy(whole, _EXCERPT_S)
    times_s, features = _describe_seconds(excerpt.samples_mv, excerpt.fs)
    at = (times_s[:, None] - np.array([0.7, 1.7, 2.7, 3.5])) * excerpt.fs
    levels = level[np.clip(at, 0, len(level) - 1).astype(int)]
    is_noisy = levels[:, :2].mean(axis=1) > _NOISY_LEVEL
    noise = np.where(is_noisy, 1.0, np.where(levels.max(axis=1) < _CLEAN_LEVEL, 0.0, _UNKNOWN))
    is_flutter = _share(list(excerpt.unscored_s), times_s, 5.0, 1.0) > 0
    # A spliced run at 240 bpm is as good as flutter, so only the noisy seconds teach "not VF".
    is_disturbed = is_noisy | np.isnan(levels).any(axis=1)
    vf = np.where(is_disturbed & ~is_flutter, 0.0, _UNKNOWN)
    return Seconds(origins, features, np.where(is_flutter, _UNKNOWN, noise), vf, weight=1.0)


def fit_forests(examples: list[Seconds]) -> dict[str, Forest]:
    features = np.concatenate([each.features for each in examples])
    weights = np.concatenate([np.full(len(each.vf), each.weight) for each in examples])
    forests = {}
    for name in ("noise", "vf"):
        labels = np.concatenate([getattr(each, name) for each in examples])
        known = labels != _UNKNOWN
        forests[name] = fit_forest(
            features[known], labels[known], weights[known], trees=80, feature_fraction=0.3
        )
    return forests
