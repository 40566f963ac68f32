import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from heartwire import InputError, Settings
from heartwire.detectors.weights import SHIPPED_FOLDER, Weights, load_weights, read_model
from heartwire.detectors.weights.models import MODELS
from heartwire.lab.pulses import match_pulses
from heartwire.replay.simulator import Pvcs, simulate
from tests.detectors.signals.support import Body, run_together
from tests.detectors.support import beat_times, mistakes, of_type, run_ecg

RELEASED = Path(__file__).parent / "fixtures/weights-v1"  # Never write these again.
RECORDING = simulate(30, script=[Pvcs(10, 20)])


def rewrite(folder, model, change):
    """Copy a shipped file to ``folder``, after ``change`` has had its arrays."""
    with np.load(SHIPPED_FOLDER / f"{model}.npz") as file:
        arrays = dict(file)
    change(arrays)
    np.savez(folder / f"{model}.npz", **arrays)


def setting(name, value, field=...):
    return lambda arrays: arrays[name][field].flat.__setitem__(0, value)


def altering(name, alter):
    return lambda arrays: arrays.update({name: alter(arrays[name])})


def test_a_users_model_replaces_ours_and_the_others_stay(tmp_path):
    rewrite(tmp_path, "beats", altering("forests", lambda forests: forests[[2, 1, 0, 3, 4]]))

    def labels(**changes):
        return [event.label for event in of_type(run_ecg(RECORDING.samples_mv, **changes), "label")]

    assert labels()[3:8] == ["N"] * 5
    assert labels(weights_dir=tmp_path)[3:8] == ["V"] * 5
    assert load_weights("qrs", str(tmp_path)) is load_weights("qrs")


def test_the_released_weights_still_serve():
    events = run_ecg(RECORDING.samples_mv, weights_dir=RELEASED)

    assert mistakes(RECORDING.beat_times_s, events) == ([], [])
    assert [event.label for event in of_type(events, "label")] == RECORDING.beat_labels.tolist()
    with np.load(RELEASED / "qrs.npz") as file:
        assert np.array_equal(
            load_weights("qrs", str(RELEASED)).arrays["first_pass"], file["glance"]
        )


def test_the_released_pulse_weights_serve_without_the_later_features(caplog):
    body, folder = Body(60), RELEASED.with_name("weights-v2")
    events = run_together(pulse=body.pulse(), weights_dir=folder)

    tally, _ = match_pulses(body.beat_times_s, beat_times(events))
    assert tally.missed + tally.false <= 3
    assert load_weights("pulse", str(folder)).feature_names < MODELS["pulse"].feature_names
    assert not caplog.records


def test_version_1_weights_are_refused_once_their_features_are_gone():
    later = MODELS["beats"]._replace(feature_names=(*MODELS["beats"].feature_names, "new"))
    assert "older release" in later.objection(Weights.read(RELEASED / "beats.npz"))


@pytest.mark.parametrize(
    ("model", "change", "complaint"),
    [
        ("qrs", lambda arrays: arrays.pop("review"), "'review' is missing"),
        ("qrs", lambda arrays: arrays.pop("trained_on"), "'trained_on' is missing"),
        ("qrs", lambda arrays: arrays.pop("feature_names"), "'feature_names' is missing"),
        (
            "qrs",
            altering("feature_checks", lambda checks: checks[1:]),
            "'feature_checks' has shape",
        ),
        ("qrs", setting("format_version", 3), "format version 3"),
        ("qrs", setting("review", 70, "feature"), "'review' has a tree that reads feature 70"),
        ("af", setting("rr", 189, "feature"), "'rr' has a tree that reads feature 189"),
        ("beats", setting("pair_tree", 2, "feature"), "'pair_tree' has a tree"),
        ("beats", setting("feature_names", "odd"), "'feature_names' .* odd, timing.before"),
        ("beats", altering("feature_names", np.flip), "'feature_names' .* their order"),
        (
            "beats",
            altering("forests", lambda trees: trees[:4]),
            r"'forests' .*\(4, 100\), not \(5, n\)",
        ),
        ("rhythm", altering("ecg", np.ravel), "'ecg' has shape"),
        ("waveform", altering("vf", lambda trees: trees[:0]), r"'vf' has shape \(0,\)"),
        (
            "waveform",
            altering("vf", lambda trees: trees["leaf"]),
            "'vf' has dtype float32, not trees",
        ),
        ("waveform", setting("noise", np.inf, "leaf"), "'noise' .* not finite"),
        ("heart_failure", setting("forest", np.nan, "threshold"), "'forest' .* not finite"),
        ("conduction", setting("neurons", np.nan), "'neurons' .* not finite"),
        ("conduction", altering("neurons", np.int64), "'neurons' has dtype int64, not float64"),
        ("conduction", altering("neurons", lambda a: a.astype(object)), "cannot be read"),
        ("st", setting("final_names", "age"), "'final_names' holds 'age'"),
        ("st", altering("final_gains", lambda gains: gains[1:]), "'final_gains' has shape"),
    ],
)
def test_unfit_weights_are_refused_at_start_by_file_and_array(tmp_path, model, change, complaint):
    rewrite(tmp_path, model, change)
    with pytest.raises(InputError, match=f"{model}.npz.*{complaint}"):
        Settings(weights_dir=tmp_path)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path, whole: path.write_bytes(b""),
        lambda path, whole: path.write_text("version https://git-lfs.github.com/spec/v1"),
        lambda path, whole: path.write_bytes(whole[: len(whole) // 2]),
        lambda path, whole: path.write_bytes(whole[:500] + bytes(500) + whole[1000:]),
        lambda path, whole: path.symlink_to("gone.npz"),
        lambda path, whole: path.mkdir(),
    ],
)
def test_an_unreadable_file_is_refused_at_start(tmp_path, damage):
    damage(tmp_path / "af.npz", (SHIPPED_FOLDER / "af.npz").read_bytes())
    with pytest.raises(InputError, match=r"af\.npz cannot be read"):
        Settings(weights_dir=tmp_path)


def test_a_folder_with_no_model_is_refused_and_a_misnamed_file_is_pointed_out(tmp_path, caplog):
    with pytest.raises(InputError, match=r"weights_dir cannot be read.*missing"):
        Settings(weights_dir=tmp_path / "missing")
    shutil.copy(SHIPPED_FOLDER / "heart_failure.npz", tmp_path / "heart-failure.npz")
    with pytest.raises(InputError, match=r"holds none of .*heart_failure\.npz"):
        Settings(weights_dir=tmp_path)

    shutil.copy(SHIPPED_FOLDER / "st.npz", tmp_path)
    Settings(weights_dir=tmp_path)
    assert "heart-failure.npz is not used" in caplog.text


def test_weights_from_before_a_feature_changed_serve_with_a_warning(tmp_path, caplog):
    rewrite(tmp_path, "beats", setting("feature_checks", 1.0))
    Settings(weights_dir=tmp_path)
    assert "beats.npz should be trained again: timing.before changed" in caplog.text


def test_a_failed_write_leaves_the_old_file_whole(tmp_path):
    path, weights = tmp_path / "st.npz", load_weights("st")
    weights.write(path)
    with pytest.raises(ValueError, match="inhomogeneous"):
        replace(weights, arrays=weights.arrays | {"ragged": [[1], [1, 2]]}).write(path)

    assert read_model("st", path).trained_on == weights.trained_on
    assert list(tmp_path.iterdir()) == [path]
