"""Fits the neurons of the ``conduction`` finding, on strips that a monitor cut."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.conduction import CONDUCTION_CLASSES
from heartwire.detectors.conduction.widths import MAIN_WAVE, SLOPE_SPAN
from heartwire.detectors.errors import InputError
from heartwire.detectors.kernel import Floats
from heartwire.lab.corpus import Record
from heartwire.lab.diagnoses import diagnosed_records
from heartwire.lab.held_out import untrained
from heartwire.lab.recorders import StripWidths, V1Inputs, run_recorder
from heartwire.lab.scoring.conduction_reference import (
    conducted_beats,
    conduction_folds,
    conduction_records,
)
from heartwire.lab.scoring.matching import MATCH_WINDOW_S
from heartwire.lab.training.folds import train_with_folds
from heartwire.lab.training.logistic import balanced_weights, fit_logistic

_NORMAL, _LEFT, _RIGHT = range(3)
_SHRINKAGE = 0.003


def train(data_dir: Path, out_dir: Path) -> None:
    """Write the shipped weights, and a held-out sibling for each person with a block."""
    records = conduction_records(data_dir)
    examples = [(record.person, *each) for record in records for each in _examples(record)]
    people, classes, widths_ms = (np.array(column) for column in zip(*examples, strict=True))
    for index, name in enumerate(CONDUCTION_CLASSES):
        if len(set(people[classes == index])) < 2:
            raise InputError(f"training needs {name} beats of two people in {data_dir / 'mitdb'}")

    def neuron(width: int, is_true: NDArray[np.bool_], used: NDArray[np.bool_]) -> Floats:
        weights = balanced_weights(is_true[used], people[used])
        return fit_logistic(np.log(widths_ms[used][:, [width]]), is_true[used], weights, _SHRINKAGE)

    resting = diagnosed_records(data_dir, "ludb")
    with_v1 = [
        (record.person, index == _RIGHT, row)
        for record, index in resting
        for row in run_recorder(V1Inputs, record.stream_all_through, untrained("conduction")).rows
    ]
    v1_people, is_right, late_r = (np.array(column) for column in zip(*with_v1, strict=True))
    v1_neuron = fit_logistic(late_r, is_right, balanced_weights(is_right, v1_people), _SHRINKAGE)

    def fit(allowed: frozenset[str]) -> dict[str, NDArray[Any]]:
        used, blocked = np.isin(people, list(allowed)), classes != _NORMAL
        block = neuron(SLOPE_SPAN, blocked, used)
        side = neuron(MAIN_WAVE, classes == _LEFT, used & blocked)
        return {"neurons": np.array([block, side]), "v1_neuron": v1_neuron}

    everyone = {record.person for record in [*records, *(each for each, _ in resting)]}
    train_with_folds("conduction", everyone, fit, out_dir, folds=conduction_folds(records))


def _examples(record: Record) -> list[tuple[int, Floats]]:
    """Return the class and widths of each strip during which the annotated beats agree."""
    times_s, classes = conducted_beats(record)
    examples = []
    noted = run_recorder(StripWidths, record.stream_through)
    for start_s, end_s, widths_ms in zip(noted.starts_s, noted.times_s, noted.rows, strict=True):
        first, stop = np.searchsorted(times_s, [start_s - MATCH_WINDOW_S, end_s + MATCH_WINDOW_S])
        if len(set(classes[first:stop])) == 1:
            examples.append((int(classes[first]), widths_ms))
    return examples
