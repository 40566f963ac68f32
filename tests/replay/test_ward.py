import pytest

from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Settings
from heartwire.replay.ward import ward_feeds, ward_past
from heartwire.stream.messages import apply


@pytest.fixture(scope="module")
def first_minute():
    events = []
    for stream, cues in ward_feeds(start_t=0, duration_s=60):
        monitor = Monitor(stream)
        events += [event for cue in cues for event in apply(cue.message, monitor)]
    return events


def test_the_detectors_raise_the_scripted_alerts_and_no_others(first_minute):
    alerts = [event for event in first_minute if event.type == "alert"]
    assert [(alert.stream, alert.kind) for alert in alerts if alert.state == "raised"] == [
        ("bed-2", "bigeminy"),
        ("bed-3", "af"),
        ("bed-4", "vt"),
        ("bed-5", "st_episode"),
        ("bed-6", "pause"),
        ("bed-6", "bradycardia"),
        ("patch-7", "signal_lost"),
        ("strap-8", "tachycardia"),
        ("patch-11", "signal_lost"),
        ("patch-11", "vt"),
    ]
    assert {(alert.stream, alert.kind) for alert in alerts if alert.late} == {("patch-11", "vt")}


def test_the_rhythms_are_recognised(first_minute):
    latest = {event.stream: event.label for event in first_minute if event.type == "rhythm"}
    assert [latest[name] for name in ("bed-1", "bed-2", "bed-3")] == ["NSR", "VBI", "AF"]


def test_one_electrode_works_loose_and_then_comes_off(first_minute):
    changes = [
        e for e in first_minute if e.type == "quality" and e.stream not in ("wrist-10", "patch-11")
    ]
    poor, lost = [change for change in changes if change.state in ("poor", "lost")]
    assert (poor.stream, poor.state) == ("patch-7", "poor")
    assert (lost.stream, round(lost.t)) == ("patch-7", 30)
    assert "contact" in lost.reason


def test_the_two_lead_bed_rides_out_a_bad_lead_and_the_wrist_a_jog(first_minute):
    news = [e.leads for e in first_minute if e.stream == "bed-9" and e.type == "quality"]
    assert {"II": "poor", "V1": "good"} in news
    assert {"II": "good", "V1": "lost"} in news
    rates = [
        e.values.get("hr_bpm")
        for e in first_minute
        if e.stream == "wrist-10" and e.type == "features"
    ]
    assert [bpm for bpm in rates if bpm][-1] == pytest.approx(112, abs=4)


def test_the_past_is_analysed_and_over_before_the_live_signal():
    past = list(ward_past(Settings(), until_t=1000, duration_s=30))
    events = [event for _, output in past for event in output.events]
    placed = sum(each.count for _, output in past for each in output.placements)
    assert placed == sum(getattr(message, "sample_count", 0) for message, _ in past)
    assert len({event.stream for event in events if event.type == "beat"}) == 8
    assert all(950 < event.t < 990 for event in events)
