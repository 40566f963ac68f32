import shutil
from itertools import takewhile

import numpy as np
import pytest

from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Finding
from heartwire.detectors.weights import SHIPPED_FOLDER, Weights
from heartwire.lab.corpus import Record
from heartwire.lab.diagnoses import diagnosed_records
from heartwire.lab.held_out import weights_from
from heartwire.lab.scoring.conduction import confusion, evaluate, standing_answers
from heartwire.lab.scoring.conduction_reference import MIXED, conduction_folds, reference_strips
from heartwire.lab.scoring.wavelet_baseline import WaveletNetwork
from heartwire.lab.training.conduction import train
from heartwire.lab.training.run import TRAINERS
from tests.wfdb_files import write_annotations, write_record


def excerpts(data_dir, folder, names, seconds=60):
    for name in names:
        record = Record(data_dir / "mitdb" / name)
        path = write_record(
            folder / "mitdb" / name, {"MLII": record.samples_mv[: 360 * seconds]}, fs=360
        )
        marks = zip(record.reference.beat_times_s, record.reference.beat_symbols, strict=True)
        write_annotations(path, [mark for mark in marks if mark[0] < seconds - 3], fs=360)
    return folder


def test_strips_are_scored_by_the_finding_that_stood_and_silence_is_wrong(tmp_path):
    symbols = "NNNVNNNN" + "NNNRRRR" + "RRRRRRR" + "RRRRRRR" + "RR"
    path = write_annotations(tmp_path / "mitdb/1", list(enumerate(symbols, start=1)))
    strips = reference_strips(Record(path))
    assert strips.classes.tolist() == [0, MIXED, 2, 2]
    findings = [
        Finding(stream="s", id="", t=t, at=t, kind="conduction", label=label, confidence=1)
        for t, label in ((12, "normal"), (25, "RBBB"))
    ]
    matrix = confusion(strips.classes, standing_answers(findings, strips))
    assert matrix.tolist() == [[0, 0, 0, 1], [0, 0, 0, 0], [1, 0, 1, 0]]


def test_each_fold_holds_one_person_with_a_block(tmp_path):
    records = [
        Record(write_annotations(tmp_path / "mitdb" / name, [(1, symbol)]))
        for name, symbol in zip(("1", "2", "3", "201", "202"), "NLRNN", strict=True)
    ]
    assert conduction_folds(records) == [{"mitdb/2", "mitdb/1"}, {"mitdb/3", "mitdb/201"}]


def test_the_baseline_learns_classes_that_are_apart():
    classes = np.arange(90) % 3
    statistics = np.random.default_rng(0).normal(0, 0.1, (90, 8)) + np.eye(3, 8)[classes]
    assert (WaveletNetwork.fit(statistics, classes).classify(statistics) == classes).all()


@pytest.fixture(scope="module")
def six_people(data_dir, tmp_path_factory):
    names = "100", "103", "111", "214", "118", "212"
    return excerpts(data_dir, tmp_path_factory.mktemp("data"), names)


def test_the_finding_beats_the_bar_and_the_baseline_on_unseen_people(six_people):
    shipped, baseline = evaluate(six_people)[-1].rows
    assert shipped["mean_recall"] >= 85
    assert shipped["mean_recall"] > baseline["mean_recall"]


def test_training_puts_the_border_between_narrow_and_wide(six_people, data_dir, tmp_path):
    (six_people / "ludb").mkdir()
    resting = diagnosed_records(data_dir, "ludb")
    for index in {index for _, index in resting}:
        for record in [record for record, each in resting if each == index][:4]:
            for path in record.path.parent.glob(f"{record.path.name}.*"):
                (six_people / "ludb" / path.name).symlink_to(path)
    for model in takewhile(lambda model: model != "conduction", TRAINERS):
        shutil.copy(SHIPPED_FOLDER / f"{model}.npz", tmp_path)
    with weights_from(tmp_path):  # As in `train all`, only the earlier models are there.
        train(six_people, tmp_path)
    gain, bias = Weights.read(tmp_path / "conduction.npz").arrays["neurons"][0]
    assert gain > 0
    assert 65 < np.exp(-bias / gain) < 100
    assert "mitdb/111" not in Weights.read(tmp_path / "held_out/conduction.0.npz").trained_on


def test_training_says_which_class_it_lacks(data_dir, tmp_path):
    with pytest.raises(InputError, match="LBBB beats of two people"):
        train(excerpts(data_dir, tmp_path, ["100", "103"], seconds=20), tmp_path)
