"""The reference classes, and floors under the published figures on a part of the data."""

import numpy as np
import pytest

from heartwire.lab.corpus import Record
from heartwire.lab.scoring import af, rhythm
from heartwire.lab.scoring.episodes import EpisodeScore
from heartwire.lab.scoring.rhythm_reference import window_classes
from heartwire.lab.strips import find_strips
from heartwire.replay.sources.annotations import AAMI_LABELS, Annotations, RhythmChange


@pytest.mark.parametrize(
    ("symbols", "annotated", "expected"),
    [
        ("NNLLNN", "N", "NSR"),
        ("NANNNN", "N", "PAC"),
        ("NVNVNN", "N", "PVC"),
        ("NVNVNV", "N", "VBI"),
        ("ANNANNA", "N", "ATR"),
        ("NANNVN", "N", "PAC+PVC"),
        ("NVANNN", "N", "couplet"),
        ("N//fNN", "N", "PACE"),
        ("NVNVNV", "AFIB", "AF"),
        ("NVVVNN", "AFIB", "VT"),
    ],
)
def test_the_gravest_rhythm_names_a_window(symbols, annotated, expected):
    reference = Annotations(
        fs=360,
        beat_times_s=np.arange(len(symbols)) + 1.0,
        beat_symbols=np.array(list(symbols)),
        beat_labels=np.array([AAMI_LABELS[symbol] for symbol in symbols]),
        rhythm_changes=(RhythmChange(0, "N"), RhythmChange(5, annotated)),
        flutter_spans_s=(),
        quality_changes_s=np.empty(0),
    )
    assert window_classes(reference, np.array([0.0]), np.array([15.0])).tolist() == [expected]


def test_unknown_counts_as_wrong():
    confusion = rhythm.Confusion({("NSR", "NSR"): 3, ("AF", "unknown"): 1, ("VT", "NSR"): 5})
    row = rhythm.accuracy_row(confusion)
    assert (row["accuracy"], row["mean_se"], row["other_windows"]) == (75, 50, 5)


def records(data_dir, *names):
    return [Record(data_dir / name) for name in names]


@pytest.mark.parametrize(("from_ecg", "floor"), [(False, 80), (True, 88)])
def test_nine_rhythms(data_dir, from_ecg, floor):
    chosen = records(data_dir, "mitdb/106", "mitdb/119", "mitdb/221", "svdb/823", "svdb/827")
    scores = [rhythm.score_record(record, from_ecg=from_ecg) for record in chosen]
    assert rhythm.accuracy_row(sum(scores, rhythm.Confusion()))["accuracy"] >= floor


def test_feedback_teaches_a_paced_rhythm_that_timing_does_not_show(data_dir):
    (record,) = records(data_dir, "mitdb/107")
    before = rhythm.accuracy_row(rhythm.score_record(record, from_ecg=False))["accuracy"]
    after = rhythm.accuracy_row(rhythm.score_with_feedback(record))["accuracy"]
    assert after >= max(before, 80)


@pytest.mark.parametrize(
    ("names", "from_ecg", "floor"),
    [
        (("ltafdb/00", "ltafdb/121"), False, 90),
        (("mitdb/200", "mitdb/208", "mitdb/219"), True, 88),
    ],
)
def test_af_duration(data_dir, names, from_ecg, floor):
    scores = [af.score_record(record, from_ecg=from_ecg) for record in records(data_dir, *names)]
    row = sum((score.episodes for score in scores), EpisodeScore()).as_row()
    assert min(row["duration_se"], row["duration_ppv"]) >= floor
    assert row["median_delay_s"] <= 60


def test_af_on_hand_held_strips(data_dir):
    chosen = find_strips(data_dir)[::6]
    truths = np.array([truth == "af" for _, truth in chosen])
    answers = np.array([af.strip_verdict(record) == "AF" for record, _ in chosen])
    assert 2 * (truths & answers).sum() / (truths.sum() + answers.sum()) >= 0.82
