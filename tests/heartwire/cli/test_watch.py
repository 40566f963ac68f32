from heartwire.cli.watch import describe
from heartwire.detectors.events import Alert, Quality
from heartwire.stream.notify.wording import clock

T = 1736935200.0
WHEN = {"stream": "a", "id": "x", "t": T, "at": T}


def line(state="raised", **flags):
    fields = {"kind": "vt", "priority": "high", "episode": "e", "reason": "r"}
    return describe(Alert(state=state, **fields, **WHEN, **flags))


def test_a_backlogs_alert_is_late_and_has_its_date():
    assert f"vt raised (high, late: at {clock(T)}): r" in line(late=True, background=True)
    assert "vt raised (high, late): r" in line(late=True)
    assert "vt raised (high): r" in line()


def test_nothing_of_another_timeline_passes_for_the_present():
    assert "[not live]" in line("cleared", background=True)
    assert "[not live] lost" in describe(Quality(state="lost", reason="", background=True, **WHEN))
    assert "[not live]" not in line(late=True)
