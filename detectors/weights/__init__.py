"""Trained weights: named arrays in ``.npz`` files, which ``heartwire train`` rebuilds."""

import logging
import os
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.errors import InputError
from heartwire.detectors.forest import TREE
from heartwire.detectors.kernel import Samples

_log = logging.getLogger(__name__)

FORMAT_VERSION = 2
SHIPPED_FOLDER = Path(__file__).parent
_RENAMED = {"glance": "first_pass"}  # Since version 1.

# Another CPU rounds otherwise, and can tip a comparison within one beat's features.
_TOLERANCE_IN_DEVIATIONS, _LEAST_TOLERANCE = 0.005, 1e-4


@dataclass(frozen=True)
class Weights:
    """One model's arrays.

    Attributes:
        trained_on: Everyone whose recordings went into it, so that no score is taken on them.
        feature_names: What it was trained to read. A version 1 file has none, and no checks.
        feature_checks: The mean and the deviation of each feature on a fixed simulated recording,
            as the code of the time computed it.
    """

    arrays: dict[str, NDArray[Any]]
    trained_on: frozenset[str] = frozenset()
    feature_names: tuple[str, ...] = ()
    feature_checks: Samples = field(default_factory=lambda: np.empty((0, 2), np.float32))

    def changed_features(self, checks: Samples) -> list[str]:
        """Return the features for which other ``checks`` differ by more than rounding explains."""
        checks = checks[: len(self.feature_checks)]  # Features may have been appended since.
        tolerance = _TOLERANCE_IN_DEVIATIONS * checks[:, 1:] + _LEAST_TOLERANCE
        agrees = abs(self.feature_checks - checks) <= tolerance
        return [self.feature_names[index] for index in np.flatnonzero(~agrees.all(axis=1))]

    def write(self, path: Path) -> None:
        """Replace ``path`` at a stroke. The same weights give the same bytes."""
        contents: dict[str, Any] = self.arrays | {
            "format_version": np.array(FORMAT_VERSION),
            "trained_on": np.array(sorted(self.trained_on), np.str_),
            "feature_names": np.array(self.feature_names, np.str_),
            "feature_checks": self.feature_checks,
        }
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial")
        try:
            with partial.open("wb") as file:
                np.savez_compressed(file, **contents)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    @classmethod
    def read(cls, path: Path) -> Self:
        """Load what `write` stored in any release, or raise `InputError`."""
        try:
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
                arrays = {name: np.asarray(file[name], order="C") for name in file}
            version = int(arrays.pop("format_version"))
            trained_on = frozenset(map(str, arrays.pop("trained_on")))
            if version == 2:
                names = tuple(map(str, arrays.pop("feature_names")))
                checks = arrays.pop("feature_checks").astype(np.float32)
        except KeyError as error:
            raise InputError(f"{path}: array {error} is missing") from error
        except Exception as error:  # A damaged archive fails in a dozen ways.
            raise InputError(f"{path} cannot be read as Heartwire weights: {error}") from error
        if not 1 <= version <= FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}; this release reads 1 to {FORMAT_VERSION}"
            )
        # numba dispatches fastest on the very same dtype object, and a file has only an equal one.
        arrays |= {name: array.view(TREE) for name, array in arrays.items() if array.dtype == TREE}
        if version == 1:
            return cls({_RENAMED.get(name, name): a for name, a in arrays.items()}, trained_on)
        if checks.shape != (len(names), 2):
            raise InputError(f"{path}: array 'feature_checks' has shape {checks.shape}")
        return cls(arrays, trained_on, names, checks)


def read_model(model: str, path: Path) -> Weights:
    """Return the weights in ``path``, or raise `InputError` unless they fit ``model``."""
    from heartwire.detectors.weights.models import MODELS  # It imports the stages, and they us.

    weights = Weights.read(path)
    if objection := MODELS[model].objection(weights):
        raise InputError(f"{path}: {objection}; heartwire train makes it anew")
    return weights


@cache
def load_weights(model: str, folder: str | None = None) -> Weights:
    """Return the weights of ``model`` in ``folder``, or else ours. All monitors share them."""
    if folder is None:
        return Weights.read(SHIPPED_FOLDER / f"{model}.npz")
    path, shipped = Path(folder, f"{model}.npz"), load_weights(model)
    if not os.path.lexists(path):
        return shipped
    own = read_model(model, path)
    # A test holds the shipped checks to the code, so they can stand in for a run of it.
    if own.feature_names and (changed := own.changed_features(shipped.feature_checks)):
        _log.warning("%s should be trained again: %s changed since", path, ", ".join(changed[:5]))
    return own


@cache
def check_weights_dir(folder: str) -> None:
    """Read the models in ``folder``. Raise `InputError` if it has none, or one that is unfit."""
    from heartwire.detectors.weights.models import MODELS

    try:
        found = {path.name for path in Path(folder).iterdir() if path.suffix == ".npz"}
    except (OSError, ValueError) as error:
        raise InputError(f"weights_dir cannot be read: {error}") from error
    known = [f"{model}.npz" for model in MODELS]
    if found.isdisjoint(known):
        raise InputError(f"weights_dir {folder} holds none of {', '.join(known)}")
    for name in sorted(found.difference(known)):
        _log.warning("%s is not used: no model has that name", Path(folder, name))
    for model in MODELS:
        load_weights(model, folder)
