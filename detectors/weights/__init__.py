"""Trained weights: named arrays in ``.npz`` files, which ``heartwire train`` rebuilds."""

import zipfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.errors import InputError
from heartwire.detectors.forest import TREE

FORMAT_VERSION = 1
SHIPPED_FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Weights:
    """One model's arrays.

    Attributes:
        trained_on: Everyone whose recordings went into it, so that no score is taken on them.
    """

    arrays: dict[str, NDArray[Any]]
    trained_on: frozenset[str] = frozenset()

    def write(self, path: Path) -> None:
        contents: dict[str, Any] = self.arrays | {
            "format_version": np.array(FORMAT_VERSION),
            "trained_on": np.array(sorted(self.trained_on), np.str_),
        }
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez_compressed(path, **contents)

    @classmethod
    def read(cls, path: Path) -> Self:
        """Load what `write` stored, or raise `InputError`."""
        try:
            with np.load(path, allow_pickle=False) as file:
                arrays = dict(file)
            version, trained_on = int(arrays.pop("format_version")), arrays.pop("trained_on")
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} cannot be read as Heartwire weights: {error}") from error
        if version != FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}; this release reads {FORMAT_VERSION}"
            )
        # numba dispatches fastest on the very same dtype object, and a file has only an equal one.
        arrays |= {name: array.view(TREE) for name, array in arrays.items() if array.dtype == TREE}
        return cls(arrays, frozenset(trained_on.tolist()))


@cache
def load_weights(model: str, folder: str | None = None) -> Weights:
    """Return the weights of ``model`` in ``folder``, or else ours. All monitors share them."""
    own = folder and Path(folder, f"{model}.npz")
    return Weights.read(own if own and own.exists() else SHIPPED_FOLDER / f"{model}.npz")


@cache
def check_weights_dir(folder: str) -> None:
    """Raise `InputError` unless ``folder`` holds weights."""
    if not any(Path(folder).glob("*.npz")):
        raise InputError(f"weights_dir: {folder} holds no weights")
