import shutil

import pytest

from heartwire.detectors.errors import InputError
from heartwire.detectors.settings import Settings
from heartwire.detectors.weights import Weights
from heartwire.lab.corpus import Record
from heartwire.lab.scoring.episodes import Detection, EpisodeScore
from heartwire.lab.scoring.st import area_under_curve, compare, evaluate, score_lead
from heartwire.lab.scoring.st_cases import ANNOTATED_FEATURES
from heartwire.lab.scoring.st_reference import StEpisode, annotated_episodes, european_episodes
from heartwire.lab.training.st import train
from tests.wfdb_files import write_annotations, write_patients, write_record


def test_marks_are_paired_by_lead_and_cut_off_episodes_are_told_apart(tmp_path):
    texts = (
        "ast0-90",
        "(rtst1-51",
        "st0-49)",
        "sst0",
        "artst1-120",
        "rtst1-50)",
        "(st0+51",
        "ast0+200",
    )
    path = write_record(tmp_path / "s20011", {"II": [0.0] * 2500})
    write_annotations(path, [(t, "s", text) for t, text in enumerate(texts, 1)], extension="sta")
    assert annotated_episodes(Record(path), "sta") == [
        StEpisode(0, 0, 1, 3, -90, ischaemic=True, whole=False),
        StEpisode(1, 2, 5, 6, -120, ischaemic=False, whole=True),
        StEpisode(0, 7, 8, 10, 200, ischaemic=True, whole=False),
    ]


def test_a_whole_european_record_is_read_from_its_annotations(tmp_path):
    path = write_record(tmp_path / "edb/e0103", {"II": [0.0] * 2500})
    texts = "(ST1-", "(T0+", "AST1-250", "ST1-)", "(st0+", "ast0+100", "st0+)"
    write_annotations(path, [(t, "s", text) for t, text in enumerate(texts, 1)])
    assert european_episodes(Record(path)) == [StEpisode(1, 1, 3, 4, -250)]


def test_only_an_alert_on_a_cut_off_episode_goes_unscored():
    episodes = [StEpisode(0, 0, 5, 20, 100, whole=False), StEpisode(0, 100, 120, 150, 100)]
    found = [Detection(5, 25, 20), Detection(60, 70, 65), Detection(110, 160, 140)]
    score = compare(episodes, found)
    assert (score.episodes, score.found, score.alerts, score.false_alerts) == (1, 1, 2, 1)


def test_the_area_under_the_curve_counts_a_tie_as_half():
    assert area_under_curve([0.9, 0.5], [0.5, 0.1]) == 0.875
    assert area_under_curve([0.9], []) is None


def test_episodes_of_unseen_people_are_found(data_dir):
    names = "e0103m", "sele0104", "sele0106", "sele0116", "sele0122", "sele0136"
    leads = [Record(data_dir / "edb" / name, lead) for name in names for lead in (0, 1)]
    score = sum((score_lead(lead, Settings()).score for lead in leads), EpisodeScore())
    assert score.episodes == 12
    assert score.found >= 11
    assert score.false_alerts <= 1


def test_the_cause_is_told_on_unseen_people(data_dir, tmp_path):
    (tmp_path / "ltstdb").mkdir()
    for name in ("s20021", "s20061", "s20121", "s20241"):
        for path in (data_dir / "ltstdb").glob(f"{name}.*"):
            shutil.copyfile(path, tmp_path / "ltstdb" / path.name)
    _, final = evaluate(tmp_path)[-1].rows
    assert final["people"] == 4
    assert final["auc"] > 0.75


def test_training_uses_every_feature_only_when_the_signal_is_there(tmp_path):
    def trained():
        train(tmp_path, tmp_path / "out")
        arrays = Weights.read(tmp_path / "out/st.npz").arrays
        return dict(zip(arrays["final_names"].tolist(), arrays["final_gains"], strict=False))

    write_patients(tmp_path, 4)
    gains = trained()
    assert {"slope_change_peak_uv", "rise_uv_per_bpm", "qrs_change_peak_uv"} <= set(gains)
    assert gains["hr_peak_bpm"] < 0
    (tmp_path / "ltstdb/s20001.dat").unlink()
    assert tuple(trained()) == ANNOTATED_FEATURES["final"]


def test_training_says_which_cause_it_lacks(tmp_path):
    write_patients(tmp_path, 3)
    with pytest.raises(InputError, match="rate-related episodes of two people"):
        train(tmp_path, tmp_path)
