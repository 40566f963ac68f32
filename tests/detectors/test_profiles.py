"""Profiles, and the rate alerts whose limits they choose."""

import pickle

import pytest

from heartwire import InputError, Monitor, Settings
from heartwire.replay import simulator as sim
from heartwire.replay.analysis import Analysis
from heartwire.replay.sources import open_source
from heartwire.stream.config import load_settings
from tests.detectors.support import alerts, of_type, run_ecg, run_rr


def at_bpm(bpm, duration_s):
    return [60_000 / bpm] * round(duration_s * bpm / 60)


def test_ward_is_the_default():
    assert Settings() == Settings(profile="ward", tachycardia_bpm=120, bradycardia_bpm=50)


def test_a_setting_overrides_its_profile_through_a_change_a_pickle_and_a_snapshot():
    given = Settings(profile="sport", bradycardia_bpm=45)
    restored = Monitor.restore(Monitor("a", given).snapshot()).settings
    for settings in given, pickle.loads(pickle.dumps(given)), restored:
        assert (settings.bradycardia_bpm, settings.st_protocol) == (45, "off")
        daily = settings.replace(profile="daily")
        assert (daily.bradycardia_bpm, daily.tachycardia_bpm, daily.st_protocol) == (45, 150, "B")


def test_a_file_a_flag_and_an_override_choose_the_profile(tmp_path):
    path = tmp_path / "heartwire.toml"
    path.write_text('profile = "daily"\n[[overrides]]\nstreams = "run-*"\nprofile = "sport"\n')
    assert load_settings(path).tachycardia_bpm == 150
    assert load_settings(path, profile="ward").tachycardia_bpm == 120
    assert Monitor("run-7", load_settings(path)).settings.tachycardia_bpm == 230


def test_an_unknown_profile_is_refused_by_name():
    with pytest.raises(InputError, match="ward, daily, sport, not 'gym'"):
        Settings(profile="gym")


@pytest.mark.parametrize(
    ("bpm", "duration_s", "raised_by"),
    [
        (140, 90, {"ward"}),
        (44, 600, {"ward"}),
        (165, 300, {"ward", "daily"}),
        (34, 120, {"ward", "daily"}),
        (250, 30, {"ward", "daily", "sport"}),
    ],
)
def test_each_profile_has_its_own_idea_of_news(bpm, duration_s, raised_by):
    rr_ms = at_bpm(70, 30) + at_bpm(bpm, duration_s)
    profiles = ("ward", "daily", "sport")
    assert {each for each in profiles if alerts(run_rr(rr_ms, profile=each))} == raised_by


@pytest.mark.parametrize("profile", ["daily", "sport"])
def test_no_profile_loses_a_grave_alert(profile):
    script = [
        sim.VentricularTachycardia(30, 10),
        sim.Pause(70, 8),
        sim.AtrialFibrillation(100, 150),
    ]
    samples_mv = sim.simulate(260, seed=6, script=script).samples_mv

    def grave(events):
        return [each for each in alerts(events) if each.kind in ("vt", "asystole", "af")]

    on_the_ward = grave(run_ecg(samples_mv))
    assert len(on_the_ward) == 3
    assert grave(run_ecg(samples_mv, profile=profile)) == on_the_ward


def test_a_brief_dropout_is_no_news_in_daily_life():
    heart = sim.simulate(260, script=[sim.LostContact(20, 30), sim.LostContact(80, 150)])
    [lost] = alerts(run_ecg(heart.samples_mv, profile="daily"))
    assert (lost.kind, round(lost.t)) == ("signal_lost", 80)


@pytest.mark.parametrize(("bpm", "kind"), [(30, "bradycardia"), (170, "tachycardia")])
def test_a_rate_far_beyond_its_limit_is_raised_at_once(bpm, kind):
    [raised] = alerts(run_rr(at_bpm(80, 30) + at_bpm(bpm, 20)), kind)
    assert raised.at < 34.5


@pytest.mark.parametrize("bpm", [30, 170])
def test_bursts_that_come_again_and_again_do_not_flap(bpm):
    assert len(alerts(run_rr((at_bpm(80, 15) + at_bpm(bpm, 6)) * 10))) == 1


def test_a_compensatory_pause_is_no_bradycardia():
    assert not alerts(run_rr(([1100] * 5 + [550, 1650]) * 20))


def test_the_summary_of_a_workout_suggests_the_profile(data_dir):
    def summary(profile):
        recording = open_source(data_dir / "field/real_workout_rr.txt", rr=True)
        [last] = of_type(Analysis(recording, Settings(profile=profile)).events(), "summary")
        return last

    assert "--profile sport" in summary("ward").suggestion
    assert not summary("sport").suggestion
    assert "tachycardia" not in summary("sport").alerts
