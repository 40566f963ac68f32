"""The cardiologists' word on conduction in the MIT-BIH Arrhythmia Database."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heartwire.detectors.conduction.strips import STRIP_BEATS
from heartwire.detectors.kernel import Floats, Integers
from heartwire.lab.corpus import Record, find_records
from heartwire.replay.sources.wfdb_header import read_header

_SYMBOLS = "NLR"  # In the order of `CONDUCTION_CLASSES`.
MIXED = -1


class ReferenceStrips(NamedTuple):
    """Back-to-back strips of seven ``N``, ``L`` or ``R`` beats. Ectopic beats are passed over.

    Attributes:
        times_s: A row of beat times for each strip.
        classes: An index into `CONDUCTION_CLASSES`, or `MIXED` where the beats disagree.
    """

    times_s: Floats
    classes: Integers


def conduction_records(data_dir: Path) -> list[Record]:
    """Return the records of mitdb, each with lead MLII, or else its first."""
    return [Record(record.path, _limb_lead(record)) for record in find_records(data_dir, "mitdb")]


def _limb_lead(record: Record) -> int:
    names = read_header(record.path).sig_name
    return int(names.index("MLII")) if "MLII" in names else 0


def conducted_beats(record: Record) -> tuple[Floats, Integers]:
    """Return the times and classes of the beats whose conduction was annotated."""
    classes = np.array([_SYMBOLS.find(symbol) for symbol in record.reference.beat_symbols])
    return record.reference.beat_times_s[classes >= 0], classes[classes >= 0]


def reference_strips(record: Record) -> ReferenceStrips:
    times_s, classes = conducted_beats(record)
    count = len(times_s) - len(times_s) % STRIP_BEATS
    rows = classes[:count].reshape(-1, STRIP_BEATS)
    agree = (rows == rows[:, :1]).all(axis=1)
    return ReferenceStrips(
        times_s[:count].reshape(-1, STRIP_BEATS), np.where(agree, rows[:, 0], MIXED)
    )


def conduction_folds(records: Iterable[Record]) -> list[frozenset[str]]:
    """Give each of the few people with a block a fold, and deal the others out among them."""
    has_block: dict[str, bool] = {}
    for record in records:
        has_block[record.person] = has_block.get(record.person, False) or bool(
            conducted_beats(record)[1].any()
        )
    people = sorted(has_block, key=lambda person: (not has_block[person], person))
    count = sum(has_block.values())
    return [frozenset(people[fold::count]) for fold in range(count)]
