"""Fits the provisional and the final call on an ST episode's cause."""

import logging
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.errors import InputError
from heartwire.detectors.st.cause import Moment, model_inputs
from heartwire.lab.scoring.st_cases import ANNOTATED_FEATURES, Case, has_signals, read_cases
from heartwire.lab.training.folds import train_with_folds
from heartwire.lab.training.logistic import balanced_weights, fit_logistic

_log = logging.getLogger(__name__)
_FOLDS = 10
_SHRINKAGE = 0.03


def train(data_dir: Path, out_dir: Path) -> None:
    """Use every feature if ltstdb has its signals, and else those that its annotations give."""
    from_signal = has_signals(data_dir)
    _log.info("Describing the episodes by their %s", "signal" if from_signal else "annotations")
    cases = read_cases(data_dir, from_signal=from_signal)
    for ischaemic, cause in ((True, "ischaemic"), (False, "rate-related")):
        if len({case.person for case in cases if case.ischaemic == ischaemic}) < 2:
            raise InputError(f"training needs {cause} episodes of two people in {data_dir}/ltstdb")

    def fit(allowed: frozenset[str]) -> dict[str, NDArray[Any]]:
        used = [case for case in cases if case.person in allowed]
        arrays: dict[str, NDArray[Any]] = {}
        for moment in get_args(Moment):
            measured = sorted({name for case in used for name in case.features[moment]})
            arrays |= _fit(used, moment, measured if from_signal else [*ANNOTATED_FEATURES[moment]])
        return arrays

    train_with_folds("st", {case.person for case in cases}, fit, out_dir, folds=_folds(cases))


def _fit(cases: list[Case], moment: Moment, names: list[str]) -> dict[str, NDArray[Any]]:
    inputs = np.array([model_inputs(case.features[moment], names) for case in cases])
    typical = np.nanmedian(inputs, axis=0)
    ischaemic = np.array([case.ischaemic for case in cases])
    weights = balanced_weights(ischaemic, np.array([case.person for case in cases]))
    filled = np.where(np.isnan(inputs), typical, inputs)
    return {
        f"{moment}_names": np.array(names),
        f"{moment}_typical": typical,
        f"{moment}_gains": fit_logistic(filled, ischaemic, weights, _SHRINKAGE),
    }


def _folds(cases: list[Case]) -> list[frozenset[str]]:
    """Deal out the people by name, first those with rate-related episodes, who are the fewer."""
    rate_related = {case.person for case in cases if not case.ischaemic}
    people = sorted(rate_related) + sorted({case.person for case in cases} - rate_related)
    return [frozenset(people[fold::_FOLDS]) for fold in range(min(_FOLDS, len(people)))]
