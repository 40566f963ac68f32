import numpy as np
import pytest

from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Settings
from heartwire.detectors.weights import Weights
from heartwire.lab.corpus import Record, find_records
from heartwire.lab.held_out import held_out_monitor, replacing
from heartwire.lab.scoring import alerts
from heartwire.lab.scoring.alert_reference import reference_episodes
from heartwire.lab.scoring.episodes import EpisodeScore, detections
from heartwire.lab.scoring.interruptions import time_to_alert
from heartwire.lab.training import waveform
from heartwire.lab.training.augment import Augmenter
from heartwire.lab.training.excerpt import Excerpt
from heartwire.replay.sources import open_source


@pytest.fixture(scope="module")
def runs(data_dir):
    return {
        database: [alerts.Run.of(record) for record in find_records(data_dir, database)]
        for database in ("mitdb", "nstdb", "cudb", "vfdb")
    }


def total(runs, kind):
    return sum((run.score(kind) for run in runs), EpisodeScore())


def test_reference_episodes_follow_the_annotations(data_dir):
    assert not any(reference_episodes(Record(data_dir / "mitdb/100"), Settings()).values())
    episodes = reference_episodes(Record(data_dir / "mitdb/205"), Settings())
    assert [round(onset_s) for onset_s, _ in episodes["vt"]] == [299, 303, 1461]


def test_vf_is_found_soon(runs):
    both = alerts._vf_rows(runs)[-1]
    assert both["se"] >= 95
    assert both["median_delay_s"] <= 6


def test_the_gravest_alerts_are_seldom_false(runs):
    calm = runs["mitdb"] + runs["nstdb"]
    assert total(calm, "vf").false_alerts + total(calm, "asystole").false_alerts <= 3


def test_ventricular_runs_are_found(runs):
    row = total(runs["mitdb"], "vt").as_row()
    assert row["episode_se"] >= 80
    assert row["episode_ppv"] >= 65  # Of a dozen alerts, so each is worth eight points.


def test_quality_holds_back_false_alerts_and_spares_clean_records(runs):
    assert alerts._gating_row(runs["nstdb"])["fewer_pct"] >= 90
    assert alerts._poor_row("mitdb", runs["mitdb"])["poor_pct"] < 1


def test_noisy_strips_are_told_from_the_rest(data_dir):
    assert alerts._strip_row(data_dir)["balanced_accuracy"] >= 85


def test_stopped_beats_and_a_lost_signal_are_always_raised_in_time(data_dir):
    for row in time_to_alert(data_dir, held_out_monitor):
        assert row["raised"] == row["records"]
        assert row["longest_delay_s"] <= 6


def test_forests_trained_on_a_few_people_find_vf_in_another(data_dir):
    names = ("cudb/cu04", "cudb/cu05", "cudb/cu07", "cudb/cu10", "mitdb/106", "mitdb/203")
    examples = [waveform._as_recorded(Record(data_dir / name)) for name in names]
    augmenter = Augmenter([open_source(data_dir / "nstdb/ma").read_all()], seed=0)
    whole = Excerpt.of(Record(data_dir / "mitdb/106"))
    examples += [waveform._with_noise(whole, augmenter, frozenset()) for _ in range(8)]
    assert np.concatenate([each.noise for each in examples]).max() == 1
    weights = Weights(waveform.fit_forests(examples))

    monitor = Monitor("x", only=["vf"], weights=replacing("waveform", weights))
    record = Record(data_dir / "cudb/cu01")
    first = detections(record.stream_through(monitor), "vf")[0]
    assert 0 < first.raised_s - record.reference.flutter_spans_s[0][0] < 15
