import math
from collections import Counter

import pytest

from heartwire.replay.sources import SourceError, open_source
from heartwire.replay.sources.annotations import read_annotations
from tests.wfdb_files import write_annotations


def annotate(tmp_path, marks, **options):
    return write_annotations(tmp_path / "rec", marks, **options)


def runs(recording):
    return [(piece.start_s, piece.rr_ms.round().tolist()) for piece in recording.pieces()]


def test_every_beat_code_has_a_class_and_other_marks_are_not_beats(tmp_path):
    beats, others = "NLRBejnAaJSVErF/fQ?", "!x|~pt"
    annotations = read_annotations(annotate(tmp_path, list(enumerate(beats + others, 1))))
    assert "".join(annotations.beat_symbols) == beats
    assert "".join(annotations.beat_labels) == "NNNNNNNSSSSVVVFQQQQ"
    assert annotations.beat_times_s.tolist() == list(range(1, len(beats) + 1))


def test_rhythms_are_named_without_their_bracket_and_nul(tmp_path):
    record = annotate(tmp_path, [(1, "+", "(N\0"), (2, "N"), (3, "+", "(AFIB")])
    assert read_annotations(record).rhythm_changes == ((1, "N"), (3, "AFIB"))


def test_flutter_without_an_end_mark_lasts_to_the_end(tmp_path):
    record = annotate(tmp_path, [(1, "["), (2, "!"), (3, "]"), (4, "N"), (5, "[")])
    assert read_annotations(record).flutter_spans_s == ((1, 3), (5, math.inf))


def test_a_missing_or_cut_off_file_is_named(tmp_path):
    record = annotate(tmp_path, [(second, "N") for second in range(1, 9)])
    with pytest.raises(SourceError, match=r"rec\.qrs: No such file"):
        read_annotations(record, "qrs")
    path = record.with_suffix(".atr")
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(SourceError, match=r"rec\.atr is cut short"):
        read_annotations(record)


def test_rr_comes_from_the_first_file_that_has_beats(tmp_path):
    record = annotate(tmp_path, [(1, "+", "(N")])
    with pytest.raises(SourceError, match="no annotated beats"):
        open_source(record, rr=True)
    annotate(tmp_path, [(1, "N"), (1.8, "N"), (1.8, "N"), (2.8, "V")], extension="qrs")
    assert runs(open_source(record, rr=True)) == [(1, [800, 1000])]
    assert runs(open_source(record, rr=True, fs=500)) == [(0.5, [400, 500])]


def test_no_interval_spans_flutter_or_beats_lost_in_noise(tmp_path):
    flutter = [(1, "N"), (2, "N"), (2.5, "["), (5, "]"), (6, "N"), (7, "N")]
    noise = [(7.5, "~"), (8, "N"), (10, "~"), (12, "N"), (13, "N")]
    true_pause = [(17, "N")]
    recording = open_source(annotate(tmp_path, flutter + noise + true_pause), rr=True)
    assert runs(recording) == [(1, [1000]), (6, [1000, 1000]), (12, [1000, 4000])]


def test_no_interval_spans_an_artefact_that_may_hide_a_beat(tmp_path):
    marks = [(1, "N"), (1.5, "|"), (2, "N"), (3, "N"), (4, "|"), (4.8, "N"), (5.8, "N")]
    recording = open_source(annotate(tmp_path, [*marks, (7, "|"), (10, "N"), (11, "N")]), rr=True)
    assert runs(recording) == [(1, [1000, 1000]), (4.8, [1000]), (10, [1000])]


def test_record_208_has_its_published_beats(data_dir):
    labels = read_annotations(data_dir / "mitdb/208").beat_labels
    assert Counter(labels.tolist()) == {"N": 1586, "V": 992, "F": 373, "S": 2, "Q": 2}


@pytest.mark.parametrize(("name", "hours"), [("afdb/04015", 10), ("chf2db/chf201", 23)])
def test_real_records_without_a_signal_give_intervals(data_dir, name, hours):
    assert open_source(data_dir / name, rr=True).duration_s / 3600 == pytest.approx(hours, abs=1)
