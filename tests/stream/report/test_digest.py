from heartwire.replay import simulator as sim
from heartwire.stream.report.digest import Episode
from tests.detectors.support import alerts, run_ecg


def episode_of(kind, duration_s, *script):
    events = run_ecg(sim.simulate(duration_s, seed=5, script=script).samples_mv)
    return Episode(*alerts(events, kind), *alerts(events, kind, "cleared"))


def test_a_finished_episode_is_told_by_its_final_reason():
    episode = episode_of("st_episode", 700, sim.StShift(420, 170))
    assert episode.raised.reason.endswith("so far")
    assert episode.reason == episode.end.reason
    assert "so far" not in episode.reason


def test_an_end_that_does_not_sum_it_up_recalls_what_it_was():
    reason = episode_of("pause", 60, sim.Pause(30, 15)).reason
    assert reason.startswith("absorbed by the asystole alert (was: no beat for 3.")
