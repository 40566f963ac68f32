import numpy as np

from heartwire.detectors.monitor import Monitor
from heartwire.detectors.weights import Weights
from heartwire.lab.corpus import DS2, Record, find_records
from heartwire.lab.held_out import full_weights, replacing, unseen_weights
from heartwire.lab.scoring import beats, online, pairs
from heartwire.lab.training.augment import Augmenter
from heartwire.lab.training.beats import examples_of, fit_classifier
from heartwire.replay.sources import open_source


def gross(tables):
    return {next(iter(row.values())): row for row in tables[-1].rows}


def test_missed_and_false_beats_count_against_the_figures():
    matrix = np.zeros((6, 6), int)
    matrix[0, 0], matrix[2, 2] = 80, 8
    matrix[2, beats.NO_BEAT] = matrix[beats.NO_BEAT, 2] = 2
    matrix[3, 2] = 8
    row = beats.figures(matrix)
    assert (row["accuracy"], row["v_se"], row["v_ppv"]) == (88, 80, 80)
    assert round(row["v_ppv_strict"]) == 44


def test_ds2_is_scored_by_a_model_that_saw_none_of_its_people(data_dir):
    people = {Record(data_dir / "mitdb" / name).person for name in DS2}
    assert "mitdb/201" in people
    for person in people:
        assert not unseen_weights("beats", {person}).trained_on & people


def test_labels_meet_their_targets(data_dir):
    """The floors are on the development records, so that no test tunes to DS2."""
    ds1 = [r for r in find_records(data_dir, "mitdb") if r.path.name not in DS2]
    sets = {"DS1": ds1, "svdb": find_records(data_dir, "svdb")}
    ds1, svdb = gross(beats.tabulate(sets, Record.stream_through)).values()
    assert min(ds1["v_se"], ds1["v_ppv"]) >= 89
    assert min(ds1["s_se"], ds1["s_ppv"]) >= 72
    assert min(svdb["v_se"], svdb["v_ppv"]) >= 85
    assert min(svdb["s_se"], svdb["s_ppv"]) >= 70


def test_twenty_corrections_mend_a_record_of_fusion_beats(data_dir):
    record = Record(data_dir / "mitdb/208")
    before = beats.figures(beats.confusion(record))
    after = beats.figures(
        beats.confusion(record, lambda r, m: online.stream_with_reviewer(r, m, 20))
    )
    assert after["accuracy"] > before["accuracy"] + 3
    assert after["f_se"] > 60


def test_pairs_meet_their_targets(data_dir):
    rows = gross(pairs.evaluate(data_dir))
    for method, se, sp in (("skeletons, leave one out", 73.4, 96), ("beat labels", 90, 98)):
        assert rows[method]["se"] >= se
        assert rows[method]["sp"] >= sp


def test_a_classifier_trained_on_four_people_works_on_a_fifth(data_dir):
    augmenter = Augmenter([open_source(data_dir / "nstdb/ma").read_all()], seed=0)
    records = [Record(data_dir / "mitdb" / name) for name in ("106", "208", "209", "223")]
    examples = [x for r in records for x in examples_of(r, 1.0, augmenter)]
    weights = Weights(fit_classifier(examples, full_weights("beats").arrays["prematurity"]))

    monitor = Monitor("x", only=["labels"], weights=replacing("beats", weights))
    row = beats.figures(
        beats.confusion(Record(data_dir / "mitdb/233"), lambda r, _: r.stream_through(monitor))
    )
    assert min(row["v_se"], row["v_ppv"]) > 90
