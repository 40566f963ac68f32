"""Trains the corrections that the waveform makes to the log-odds of AF from intervals.

Few people with AF come with a waveform, and many without. So these forests are small, start from
the log-odds of the ``rr`` forest, and may use P waves only in the direction that physiology has.
"""

import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.forest import Forest, forest_score
from heartwire.detectors.kernel import Samples
from heartwire.detectors.rhythm.features import FEATURE_NAMES, RR_FEATURES, WINDOW_S
from heartwire.lab.corpus import find_records
from heartwire.lab.scoring.episodes import seconds_inside
from heartwire.lab.scoring.rhythm_reference import rhythm_spans
from heartwire.lab.strips import find_strips
from heartwire.lab.training.boosting import fit_forest
from heartwire.lab.training.rhythm_windows import compact, ecg_windows

_log = logging.getLogger(__name__)

_TREES = 150
_OPTIONS = {"max_depth": 4, "learning_rate": 0.1, "lambda_l2": 50.0, "min_data_in_leaf": 100}
_STRIP_WEIGHT = 5.0  # A strip has few windows, but each is another person.
_RR_LOG_ODDS = "rr_log_odds"
_NAMES = (*FEATURE_NAMES, _RR_LOG_ODDS)
_OPENING = [*FEATURE_NAMES[RR_FEATURES:], "kept.intervals", _RR_LOG_ODDS]
# Later on, ventricular beats are mostly real, and say nothing about the atria.
_SETTLED = [name for name in _OPENING if "ventricular" not in name and "step_share" not in name]


class EcgExamples(NamedTuple):
    person: str
    features: Samples
    is_af: NDArray[np.bool_]
    weight: float


def read_ecg_examples(data_dir: Path) -> list[EcgExamples]:
    """Return the windows of the hand-held strips, and of both leads of mitdb."""
    examples = []
    for record, truth in find_strips(data_dir):
        features = ecg_windows(record).features
        is_af = np.full(len(features), truth == "af")
        examples.append(EcgExamples(record.person, features, is_af, _STRIP_WEIGHT))
    for record in (*find_records(data_dir, "mitdb", 0), *find_records(data_dir, "mitdb", 1)):
        _log.info("Reading lead %s of %s", record.lead, record.name)
        starts_s, ends_s, features = ecg_windows(record)
        spans = rhythm_spans(record.reference, {"AFIB"}, record.recording.duration_s)
        is_af = seconds_inside(spans, starts_s, ends_s) > WINDOW_S / 2
        examples.append(EcgExamples(record.person, features, is_af, 1.0))
    return examples


def fit_corrections(examples: list[EcgExamples], rr_forest: Forest) -> dict[str, Forest]:
    """Return the forests for a stream's ``opening`` minute, and for when it has ``settled``."""
    features = np.concatenate([each.features for each in examples])
    is_af = np.concatenate([each.is_af for each in examples])
    weights = np.concatenate([np.full(len(each.is_af), each.weight) for each in examples])
    log_odds = np.array([forest_score(rr_forest, row) for row in features])
    features = np.column_stack([features, log_odds]).astype(np.float32)
    forests = {}
    for form, names in (("opening", _OPENING), ("settled", _SETTLED)):
        columns = np.array([_NAMES.index(name) for name in names])
        options = _OPTIONS | {"monotone_constraints": [_direction(name) for name in names]}
        forest = fit_forest(
            features[:, columns], is_af, weights, trees=_TREES, init_score=log_odds, **options
        )
        forest["feature"] = columns[forest["feature"]]
        forests[form] = compact(forest)
    return forests


def _direction(name: str) -> int:
    """Return 1 if more of a feature can only speak for AF, -1 if only against, and else 0."""
    if name.endswith(("p_wave_absent_share", "conducted_step", _RR_LOG_ODDS)):
        return 1
    return -1 if "p_wave" in name else 0
