"""Runs the trainers: one, or all in order."""

import hashlib
import logging
import multiprocessing
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import distributions
from pathlib import Path

from heartwire.detectors.errors import InputError
from heartwire.detectors.weights import SHIPPED_FOLDER, Weights
from heartwire.lab.held_out import model_files, weights_from
from heartwire.lab.training import (
    af,
    beats,
    conduction,
    fusion,
    pulse,
    qrs,
    rhythm,
    screening,
    st,
    ventricular,
    waveform,
)
from heartwire.lab.training.checks import feature_checks
from heartwire.lab.training.folds import write_model

_log = logging.getLogger(__name__)

# Each comes after the models whose output it is trained on.
TRAINERS: dict[str, Callable[[Path, Path], None]] = {
    "qrs": qrs.train,
    "fusion": fusion.train,
    "beats": beats.train,
    "waveform": waveform.train,
    "ventricular": ventricular.train,
    "pulse": pulse.train,
    "conduction": conduction.train,
    "af": af.train,
    "rhythm": rhythm.train,
    "st": st.train,
    "heart_failure": screening.train_heart_failure,
    "cardiac_state": screening.train_cardiac_state,
}
DATABASES = (
    *("mitdb", "svdb", "edb", "nstdb", "cudb", "vfdb"),
    *("challenge-2015", "challenge-2017", "ludb", "ltafdb", "ltstdb", "nsr2db", "chf2db"),
)
_LIBRARIES = {"lightgbm", "numba", "numpy", "scikit-learn", "scipy", "wfdb"}
_UNFINISHED = ".unfinished-"


def train_one(model: str, data_dir: Path, out_dir: Path) -> None:
    """Train ``model`` on the output of those in ``out_dir``, or else of the shipped ones."""
    with _naming_the_file(), weights_from(out_dir, SHIPPED_FOLDER):
        out_dir.mkdir(parents=True, exist_ok=True)
        _load_kernels()
        TRAINERS[model](data_dir, out_dir)


def train_all(data_dir: Path, out_dir: Path) -> None:
    """Train every model from the data alone, and only then replace those in ``out_dir``.

    Until then they lie in a folder named for the data and the code, so a run that was interrupted
    carries on from there, unless either has changed.
    """
    if missing := [name for name in DATABASES if not (data_dir / name).is_dir()]:
        raise InputError(f"{data_dir} lacks {', '.join(missing)}: download them from PhysioNet")
    with _naming_the_file():
        workshop = out_dir / f"{_UNFINISHED}{_fingerprint(data_dir)}"
        workshop.mkdir(parents=True, exist_ok=True)
        for other in set(out_dir.glob(f"{_UNFINISHED}*")) - {workshop}:
            _log.info("Starting afresh: the unfinished run had other data or code")
            shutil.rmtree(other)
        _load_kernels()
        for model, train in TRAINERS.items():
            if (workshop / f"{model}.npz").exists():
                _log.info("Keeping %s from the unfinished run", model)
                continue
            started_s = time.monotonic()
            with weights_from(workshop):
                train(data_dir, workshop)
            _log.info("Trained %s in %.0f s", model, time.monotonic() - started_s)
        for model in TRAINERS:
            paths = model_files(model, workshop)
            files = {str(path.relative_to(workshop)): Weights.read(path) for path in paths}
            write_model(model, files, out_dir)
        # Renamed first, since a half-deleted folder would pass for finished work.
        shutil.rmtree(workshop.rename(out_dir / _UNFINISHED))


def _load_kernels() -> None:
    """Load every feature's kernel from numba's cache, in a fixed order.

    A kernel that this process compiled itself rounds its sums otherwise, in the last bit, and
    that is enough to grow other trees. So another process fills the cache first.
    """
    compiler = multiprocessing.get_context("spawn").Process(target=feature_checks)
    compiler.start()
    compiler.join()
    feature_checks()


def _fingerprint(data_dir: Path) -> str:
    """Return a digest of all that the weights follow from."""
    versions = sorted((d.name, d.version) for d in distributions() if d.name in _LIBRARIES)
    digest = hashlib.sha256(repr((sys.version, versions)).encode())
    code = [(Path(__file__).parents[2] / name, "*.py") for name in ("detectors", "replay", "lab")]
    for folder, pattern in (*code, *((data_dir / name, "*") for name in DATABASES)):
        for path in sorted(filter(Path.is_file, folder.rglob(pattern))):
            with path.open("rb") as file:
                digest.update(bytes(path.relative_to(folder.parent)))
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]


@contextmanager
def _naming_the_file() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"training stopped: {error}") from error
