import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner
from wfdb.processing import compare_annotations

from heartwire.cli import app
from heartwire.detectors.errors import InputError
from heartwire.detectors.settings import Settings
from heartwire.lab.corpus import Record, find_records
from heartwire.lab.held_out import unseen_weights
from heartwire.lab.scoring.matching import Tally, match_beats
from heartwire.lab.scoring.qrs import compare, evaluate
from heartwire.replay.simulator import Pause, simulate
from tests.detectors.support import beat_times, run_ecg
from tests.wfdb_files import write_annotations, write_record


def assert_agrees_with_wfdb(reference, detected, fs):
    # wfdb's window excludes its bound, and no whole sample lies between these two.
    theirs = compare_annotations(reference, detected, int(0.15 * fs) + 1)
    matched = len(match_beats(reference / fs, detected / fs)[0])
    ours = (matched, len(reference) - matched, len(detected) - matched)
    assert ours == (theirs.tp, theirs.fn, theirs.fp)


@given(st.integers(0, 2**32))
def test_the_scorer_agrees_with_wfdb_on_random_mistakes(seed):
    random = np.random.default_rng(seed)
    reference = np.cumsum(random.integers(130, 350, 200))
    kept = reference[random.random(200) > 0.1]
    extra = random.integers(0, reference[-1], 20)
    detected = np.unique([*(kept + random.integers(-45, 45, len(kept))), *extra])
    assert_agrees_with_wfdb(reference, detected, fs=250)


@pytest.mark.parametrize("name", ["mitdb/108", "mitdb/203", "nstdb/118e06"])
def test_the_scorer_agrees_with_wfdb_on_hard_records(data_dir, name):
    record = Record(data_dir / name)
    detected_s = beat_times(run_ecg(record.samples_mv, 360, detector="morse"))
    samples = (np.rint(t * 360).astype(int) for t in (record.reference.beat_times_s, detected_s))
    assert_agrees_with_wfdb(*samples, fs=360)


def test_matching_is_one_to_one_within_150_ms():
    references, detections = match_beats(np.array([1.0, 2, 3]), np.array([0.9, 1.05, 2.151, 3.15]))
    assert (references.tolist(), detections.tolist()) == ([0, 2], [1, 3])


def test_flutter_and_the_learning_period_are_left_out(data_dir):
    record = Record(data_dir / "mitdb/207")
    reference_s = record.reference.beat_times_s
    in_flutter_s = [(start + end) / 2 for start, end in record.reference.flutter_spans_s]
    detected_s = np.sort([*reference_s[1:], *in_flutter_s])
    score = compare(record, detected_s, detected_s)
    assert score.whole == Tally(found=len(reference_s) - 1, missed=1)
    assert score.after_learning == Tally(found=(reference_s >= 300).sum())


def test_no_record_is_scored_by_a_model_that_saw_its_person(data_dir):
    assert Record(data_dir / "mitdb/202").person == Record(data_dir / "mitdb/201").person
    for record in find_records(data_dir, "nstdb"):
        seen = unseen_weights("qrs", record.origins).trained_on
        assert seen
        assert not seen & {"mitdb/118", "mitdb/119", "nstdb/em"}
    with pytest.raises(InputError, match="has seen"):
        unseen_weights("qrs", {record.person for record in find_records(data_dir, "mitdb")})


def test_the_default_detector_meets_its_targets(data_dir):
    result = CliRunner().invoke(app, ["evaluate", "qrs", "--data", str(data_dir), "--json"])
    gross = {row["database"]: row for row in json.loads(result.stdout)["gross"]}
    assert gross["mitdb"]["reference"] == 109_494
    assert gross["mitdb"]["missed"] + gross["mitdb"]["false"] < 200
    assert gross["mitdb"]["p95_ms"] <= 300
    assert gross["svdb"]["f1"] >= 99.9
    assert gross["nstdb"]["f1"] >= 94.5


def test_the_morse_detector_meets_its_targets(data_dir):
    tables = {t.name: t.rows for t in evaluate(data_dir, Settings(detector="morse"), ["mitdb"])}
    [gross] = tables["gross"]
    assert gross["se"] >= 99.65
    assert gross["ppv"] >= 99.6


def test_the_peers_are_charged_for_a_beat_that_the_signal_lacks(tmp_path):
    simulation = simulate(30, script=[Pause(15, 4)])
    path = write_record(tmp_path / "mine/1", {"II": simulation.samples_mv})
    write_annotations(path, [(t, "N") for t in sorted([*simulation.beat_times_s, 17.5])])
    arguments = "evaluate", "peers", "--data", str(tmp_path), "--database", "mine", "--json"
    rows = json.loads(CliRunner().invoke(app, arguments).stdout)["gross"]
    assert [row["detector"] for row in rows] == ["xqrs", "sleepecg", "neurokit2"]
    for row in rows:
        assert row["reference"] == len(simulation.beat_times_s) + 1
        assert 1 <= row["missed"] <= 2


def test_a_folder_without_recordings_is_named(tmp_path):
    with pytest.raises(InputError, match="holds none of the folders mitdb"):
        evaluate(tmp_path, Settings())
