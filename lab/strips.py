"""The short hand-held strips of the PhysioNet/CinC Challenge 2017."""

import csv
from pathlib import Path

from heartwire.detectors.errors import InputError
from heartwire.lab.corpus import Record

DATABASE = "challenge-2017"
CLASSES = {"N": "normal", "A": "af", "O": "other", "~": "noisy"}


def find_strips(data_dir: Path) -> list[tuple[Record, str]]:
    """Return each strip with one of the values of `CLASSES`, or raise `InputError`."""
    path = data_dir / DATABASE / "REFERENCE.csv"
    try:
        with path.open(newline="") as file:
            return [(Record(path.parent / name), CLASSES[code]) for name, code in csv.reader(file)]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; download PhysioNet's {DATABASE}") from error
    except (KeyError, ValueError) as error:
        raise InputError(f"{path} must hold lines of a record and N, A, O or ~") from error
