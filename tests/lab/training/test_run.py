"""``train all``, with single splits for the slow models, and the real ``st`` trainer after them."""

import shutil

import pytest
from typer.testing import CliRunner

from heartwire.cli import app
from heartwire.detectors.errors import InputError
from heartwire.detectors.weights import Weights
from heartwire.detectors.weights.models import MODELS
from heartwire.lab.held_out import full_weights, unseen_weights, weights_from
from heartwire.lab.training import checks, run, st
from heartwire.lab.training.folds import train_with_folds
from tests.wfdb_files import write_patients

PEOPLE = {f"db/{number}" for number in range(7)}


def train_quickly(model, out_dir, folds=2):
    train_with_folds(model, PEOPLE, lambda _: checks._stand_in(model).arrays, out_dir, folds=folds)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    write_patients(folder, 4)
    for name in run.DATABASES:
        (folder / name).mkdir(exist_ok=True)
    return folder


@pytest.fixture
def trained(monkeypatch):
    """The models in the order in which they were trained."""
    order = []

    def trainer(model):
        def train(data_dir, out_dir):
            st.train(data_dir, out_dir) if model == "st" else train_quickly(model, out_dir)
            order.append(model)

        return train

    models = "qrs", "beats", "waveform", "ventricular", "st"
    monkeypatch.setattr(run, "TRAINERS", {model: trainer(model) for model in models})
    monkeypatch.setattr(run, "_load_kernels", lambda: None)
    return order


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}


def interrupt(data, out_dir):
    def press_ctrl_c(data_dir, out_dir):
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setitem(run.TRAINERS, "waveform", press_ctrl_c)
        run.train_all(data, out_dir)


def test_every_model_has_a_trainer_and_a_command():
    assert list(run.TRAINERS) == list(MODELS)
    for name in ("all", *MODELS):
        assert CliRunner().invoke(app, ["train", name.replace("_", "-"), "--help"]).exit_code == 0


def test_an_interrupted_run_resumes_and_ends_in_the_same_bytes(data, trained, tmp_path):
    run.train_all(data, tmp_path / "straight")
    trained.clear()
    interrupt(data, tmp_path / "resumed")
    assert not list(tmp_path.glob("resumed/*.npz"))
    run.train_all(data, tmp_path / "resumed")

    assert trained == ["qrs", "beats", "waveform", "ventricular", "st"]
    assert len(contents(tmp_path / "straight")) == 4 * 3 + 5
    assert contents(tmp_path / "resumed") == contents(tmp_path / "straight")


@pytest.mark.parametrize("changed", ["data/mitdb/100.atr", "lab/trainer.py"])
def test_work_from_other_data_or_code_is_done_again(data, trained, tmp_path, monkeypatch, changed):
    data = shutil.copytree(data, tmp_path / "data")
    (tmp_path / "lab").mkdir()
    monkeypatch.setattr(run, "__file__", str(tmp_path / "lab/training/run.py"))
    (tmp_path / changed).write_text("1")
    interrupt(data, tmp_path / "out")
    (tmp_path / changed).write_text("2")
    interrupt(data, tmp_path / "out")

    assert trained == ["qrs", "beats"] * 2
    assert len(list((tmp_path / "out").iterdir())) == 1


def test_a_run_reads_neither_the_shipped_weights_nor_those_it_replaces(data, trained, tmp_path):
    train_quickly("beats", tmp_path)
    del run.TRAINERS["beats"]
    with pytest.raises(InputError, match=r"unfinished.*beats\.npz cannot be read"):
        run.train_all(data, tmp_path)


def test_missing_databases_are_named_before_any_training(trained, tmp_path):
    (tmp_path / "mitdb").mkdir()
    with pytest.raises(InputError, match="lacks svdb, edb"):
        run.train_all(tmp_path, tmp_path / "out")
    assert not trained


def test_an_out_that_is_no_folder_is_named_before_any_training(data, trained, tmp_path):
    (tmp_path / "out").touch()
    for train in (run.train_all, lambda *folders: run.train_one("qrs", *folders)):
        with pytest.raises(InputError, match=str(tmp_path / "out")):
            train(data, tmp_path / "out")
    assert not trained


def test_one_model_is_trained_and_scored_from_the_command_line(data, tmp_path):
    result = CliRunner().invoke(app, ["train", "st", "--data", str(data), "--out", str(tmp_path)])
    assert result.exit_code == 0
    assert len(Weights.read(tmp_path / "st.npz").trained_on) == 4

    shutil.rmtree(tmp_path / "held_out")
    shutil.copytree(data / "ltstdb", tmp_path / "ltstdb")
    scoring = ["evaluate", "--weights-dir", str(tmp_path), "st", "--data", str(tmp_path)]
    refusal = CliRunner().invoke(app, scoring).exception
    assert f"every st model in {tmp_path} has seen" in str(refusal)


def test_each_person_is_left_out_of_one_fold_and_old_folds_go(tmp_path):
    train_quickly("conduction", tmp_path, folds=5)
    train_quickly("conduction", tmp_path, folds=3)

    assert len(list(tmp_path.glob("held_out/*"))) == 3
    with weights_from(tmp_path):
        assert full_weights("conduction").trained_on == PEOPLE
        for person in PEOPLE:
            seen = unseen_weights("conduction", {person}).trained_on
            assert person not in seen
            assert len(seen) in (4, 5)
