"""Keeps every score to people whom the model never saw.

The shipped weights are fitted on everyone. Beside them, in ``held_out/``, lie siblings that each
leave out one fold of people. All weights list who went into them, and a scoring monitor loads the
first that lists nobody from its record.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path

from heartwire.detectors.errors import InputError
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Settings
from heartwire.detectors.weights import SHIPPED_FOLDER, Weights, read_model
from heartwire.detectors.weights.models import MODELS

Source = Callable[[str], Weights]  # Gives a monitor each model's weights.

_folders: ContextVar[tuple[Path, ...]] = ContextVar("folders", default=(SHIPPED_FOLDER,))
read_once = cache(read_model)


@contextmanager
def weights_from(*folders: Path) -> Iterator[None]:
    """Have scoring and training take each model from the first of ``folders`` that holds it."""
    token = _folders.set(folders)
    try:
        yield
    finally:
        _folders.reset(token)


def model_files(model: str, folder: Path) -> list[Path]:
    """Return the path of the weights fitted on everyone, then those of their siblings."""
    return [folder / f"{model}.npz", *sorted(folder.glob(f"held_out/{model}.*.npz"))]


def unseen_weights(model: str, origins: set[str]) -> Weights:
    """Return weights of ``model`` that none of ``origins`` went into, or raise `InputError`."""
    *preferred, last = _folders.get()
    folder = next((each for each in preferred if (each / f"{model}.npz").exists()), last)
    for path in model_files(model, folder):
        weights = read_once(model, path)
        if not weights.trained_on & origins:
            return weights
    raise InputError(f"every {model} model in {folder} has seen {', '.join(sorted(origins))}")


def unseen_by(origins: set[str]) -> Source:
    """Return the source of weights that never saw ``origins``."""
    return partial(unseen_weights, origins=origins)


full_weights = unseen_by(set())


def held_out_monitor(
    origins: set[str], settings: Settings | None = None, *, only: Iterable[str] | None = None
) -> Monitor:
    """Return the monitor that ships, with models that never saw ``origins``."""
    return Monitor("scored", settings, only=only, weights=unseen_by(origins))


def replacing(model: str, weights: Weights, others: Source = full_weights) -> Source:
    """Return the source that has these weights for ``model``, and ``others`` elsewhere."""
    return lambda name: weights if name == model else others(name)


def untrained(*models: str, others: Source = full_weights) -> Source:
    """Return a source for a run that needs no answer from ``models``."""
    return lambda name: MODELS[name].untrained() if name in models else others(name)
