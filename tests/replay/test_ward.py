import pytest

from detectors.monitor import Monitor
from replay.ward import ward_feeds
from stream.messages import apply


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
        ("bed-2", "tachycardia"),
        ("bed-3", "bradycardia"),
        ("bed-4", "pause"),
        ("strap-6", "tachycardia"),
    ]


def test_one_wearer_loses_contact_and_regains_it(first_minute):
    changes = [event for event in first_minute if event.type == "quality"]
    [lost] = [change for change in changes if change.state == "lost"]
    assert (lost.stream, round(lost.t)) == ("patch-5", 25)
    assert "contact" in lost.reason
    assert [change.state for change in changes if change.stream == "patch-5"][-1] == "good"
