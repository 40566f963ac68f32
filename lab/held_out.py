"""Keeps every score to people whom the model never saw.

The shipped weights are fitted on everyone. Beside them, in ``held_out/``, lie siblings that each
leave out one fold of people. All weights list who went into them, and a scoring monitor loads the
first that lists nobody from its record.
"""

import logging
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from heartwire.detectors.errors import InputError
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Settings
from heartwire.detectors.weights import SHIPPED_FOLDER, Weights, load_weights
from heartwire.lab.corpus import ELECTRODE_MOTION

_log = logging.getLogger(__name__)
_read = cache(Weights.read)

# The nstdb records are made of these three, so one fold must leave out all of them.
_NOISE_STRESS_ORIGINS = {"mitdb/118", "mitdb/119", ELECTRODE_MOTION}
_ALWAYS_ALLOWED = {"nstdb/bw", "nstdb/ma"}  # Noise that is in no scored record.


def unseen_weights(model: str, origins: set[str], folder: Path = SHIPPED_FOLDER) -> Weights:
    """Return weights of ``model`` that none of ``origins`` went into, or raise `InputError`."""
    for path in [folder / f"{model}.npz", *sorted(folder.glob(f"held_out/{model}.*.npz"))]:
        weights = _read(path)
        if not weights.trained_on & origins:
            return weights
    raise InputError(f"every {model} model in {folder} has seen {', '.join(sorted(origins))}")


def unseen_by(origins: set[str]) -> Callable[[str], Weights]:
    """Return the source of a monitor's weights that never saw ``origins``."""
    return partial(unseen_weights, origins=origins)


def held_out_monitor(
    origins: set[str], settings: Settings | None = None, *, only: Iterable[str] | None = None
) -> Monitor:
    """Return the monitor that ships, with models that never saw ``origins``."""
    return Monitor("scored", settings, only=only, weights=unseen_by(origins))


def replacing(model: str, weights: Weights) -> Callable[[str], Weights]:
    """Return the source of a monitor's weights that has these for ``model``, and ours elsewhere."""
    return lambda name: weights if name == model else load_weights(name)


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
    plan = {out_dir / f"{model}.npz": frozenset(origins)}
    for number, fold in enumerate(left_out):
        plan[out_dir / "held_out" / f"{model}.{number}.npz"] = frozenset(origins - fold)
    for path, allowed in plan.items():
        _log.info("Training %s", path)
        Weights(fit(allowed), allowed).write(path)
    for stale in set(out_dir.glob(f"held_out/{model}.*.npz")) - set(plan):
        stale.unlink()
    _read.cache_clear()
