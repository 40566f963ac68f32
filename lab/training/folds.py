"""Fits a model on everyone, and again without each fold of people."""

import logging
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from heartwire.detectors.weights import Weights
from heartwire.detectors.weights.models import MODELS
from heartwire.lab.corpus import ELECTRODE_MOTION
from heartwire.lab.held_out import model_files, read_once
from heartwire.lab.training.checks import feature_checks

_log = logging.getLogger(__name__)

# The nstdb records are made of these three, so one fold must leave out all of them.
_NOISE_STRESS_ORIGINS = {"mitdb/118", "mitdb/119", ELECTRODE_MOTION}
_ALWAYS_ALLOWED = {"nstdb/bw", "nstdb/ma"}  # Noise that is in no scored record.


def split_people(origins: Iterable[str], folds: int) -> list[frozenset[str]]:
    """Deal people into folds in the order of their names, so that no seed can be chosen."""
    people = sorted(set(origins) - _ALWAYS_ALLOWED)
    fold_of = {person: index % folds for index, person in enumerate(people)}
    fold_of |= dict.fromkeys(_NOISE_STRESS_ORIGINS & set(people), 0)
    return [frozenset(p for p in people if fold_of[p] == fold) for fold in range(folds)]


def train_with_folds(
    model: str,
    origins: set[str],
    fit: Callable[[frozenset[str]], dict[str, NDArray[Any]]],
    out_dir: Path,
    *,
    folds: int | list[frozenset[str]],
) -> None:
    """Call ``fit`` with everyone, then with all but each fold, and write what it returns."""
    left_out = split_people(origins, folds) if isinstance(folds, int) else folds
    plan = {f"{model}.npz": frozenset(origins)}
    for number, fold in enumerate(left_out):
        plan[f"held_out/{model}.{number}.npz"] = frozenset(origins - fold)
    files = {}
    for name, allowed in plan.items():
        _log.info("Fitting %s", name)
        files[name] = Weights(
            fit(allowed), allowed, MODELS[model].feature_names, feature_checks()[model]
        )
    write_model(model, files, out_dir)


def write_model(model: str, files: Mapping[str, Weights], out_dir: Path) -> None:
    """Replace the model's files. The first is written last, so it shows that all are there."""
    for stale in set(model_files(model, out_dir)) - {out_dir / name for name in files}:
        stale.unlink()
    for name in reversed(list(files)):
        files[name].write(out_dir / name)
    read_once.cache_clear()
