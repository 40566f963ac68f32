import math

import msgspec
import pytest

from heartwire.detectors.events import Alert
from heartwire.stream.errors import ServiceError
from heartwire.stream.events import Acknowledgement, Erasure
from heartwire.stream.notify.ledger import MAX_OWED_EPISODES, Ledger
from heartwire.stream.notify.policy import Policy
from heartwire.stream.notify.state import Outbox, State, StateFile

MONITOR = "http://127.0.0.1:8765"
# As version 1 stores an alert that is owed and one that waits. Never rewrite it.
VERSION_1 = """{"format":"heartwire-notify","version":1,"monitor":"http://127.0.0.1:8765",
"salt":"AAAAAAAAAAAAAAAAAAAAAA==","cursor":7,"is_new":false,"heard_t":100.0,"trouble":null,
"episodes":{"e":{"id":"e","stream":"a","kind":"vt","priority":"high","onset_t":5.0,"reason":"r",
"alert":"e/raised","end_t":9.0,"outcome":"over","released":"high"},"f":{"id":"f","stream":"b",
"kind":"vf","priority":"high","onset_t":6.0,"reason":"r","alert":"f/raised",
"waiting_since_t":90.0}},"outboxes":{"x":{"episodes":{"e":"high"},"notices":[{"t":1.0,
"title":"t","text":"x","is_good":false}],"dropped":0}}}"""


def alert(state="raised", priority="high", episode="e", t=5.0, stream=None, **more):
    fields = {"kind": "vt", "state": state, "priority": priority, "episode": episode, "reason": "r"}
    return Alert(stream=stream or episode, id=f"{episode}/{state}", t=t, at=t, **fields | more)


def offline(state="raised", t=5.0, kind="no_data", **more):
    return alert(state, "medium", t=t, kind=kind, **more)


def acknowledgement(step="raised"):
    return Acknowledgement(stream="e", id="k", t=0, at=0, alert=f"e/{step}", episode="e", by=None)


def ledger_of(*events, **policy):
    ledger = Ledger(State(monitor=MONITOR), Policy(**policy), ["x", "y"])
    for event in events:
        ledger.take(event, 0)
    return ledger


def deliver(ledger, now_t=0, to="x"):
    ledger.release(now_t)
    owed = dict(ledger.state.outboxes[to].episodes)
    ledger.settle(to, Outbox(owed))
    return owed


def test_an_episode_is_sent_when_it_reaches_the_priority_and_again_only_if_it_rises():
    ledger, sent = ledger_of(alert(priority="low"), priority="medium"), []
    for priority in ("low", "medium", "medium", "high", "medium", "high"):
        ledger.take(alert("updated", priority, t=9), 0)
        sent.append(deliver(ledger).get("e"))
    assert sent == [None, "medium", None, "high", None, None]
    assert ledger.state.episodes["e"].onset_t == 5


def test_an_episode_that_ended_unacknowledged_is_sent_after_the_wait_and_then_forgotten():
    ledger = ledger_of(alert(), alert("cleared"), after_s=60)
    assert (deliver(ledger, 59), ledger.next_due_t()) == ({}, 60)
    assert deliver(ledger, 60) == deliver(ledger, 60, "y") == {"e": "high"}
    assert not ledger.state.episodes


@pytest.mark.parametrize(
    ("events", "is_sent"),
    [
        ([acknowledgement()], False),
        ([alert("cleared"), acknowledgement()], False),
        ([alert("cleared"), acknowledgement("cleared")], False),
        ([alert("updated"), acknowledgement("updated")], False),
        ([acknowledgement(), alert("updated")], True),
        ([alert("updated"), acknowledgement()], True),
    ],
)
def test_each_step_is_acknowledged_anew(events, is_sent):
    assert bool(deliver(ledger_of(alert(), *events, after_s=60), 60)) == is_sent


@pytest.mark.parametrize(("after_s", "owed"), [(0, {}), (None, {"e": "high"})])
def test_an_acknowledgement_withdraws_what_is_undelivered_only_with_after(after_s, owed):
    ledger = ledger_of(alert(), after_s=after_s)
    ledger.release(0)
    ledger.take(acknowledgement(), 0)
    assert deliver(ledger) == owed
    ledger.take(alert("updated"), 0)
    assert bool(deliver(ledger)) != bool(owed)


def test_a_rise_during_a_delivery_is_still_owed():
    ledger = ledger_of(alert(priority="low"), priority="low")
    ledger.release(0)
    ledger.take(alert("updated"), 0)
    ledger.release(0)
    ledger.settle("x", Outbox({"e": "low"}))
    assert deliver(ledger) == {"e": "high"}


def test_episodes_that_never_end_do_not_pile_up():
    ledger = ledger_of(*(alert(priority="low", episode=each, stream="a") for each in "efg"))
    ledger.release(0)
    assert list(ledger.state.episodes) == ["g"]


@pytest.mark.parametrize("other", [{"background": True, "late": True}, {"wearing": 1}])
@pytest.mark.parametrize("order", [1, -1])
def test_an_episode_of_another_timeline_neither_ends_nor_replaces_a_live_one(other, order):
    ledger = ledger_of(*[alert(), alert(episode="f", stream="e", **other)][::order])
    assert [each.end_t for each in ledger.state.episodes.values()] == [None, None]
    ledger.take(alert("cleared", episode="f", stream="e", **other), 0)
    assert deliver(ledger) == {"e": "high", "f": "high"}
    assert ledger.state.episodes["e"].end_t is None


def test_a_second_end_counts_if_it_is_later():
    ledger = ledger_of(alert(), *(alert("cleared", t=t) for t in (7, 9, 8)))
    assert ledger.state.episodes["e"].end_t == 9


def test_a_displaced_episode_that_is_heard_of_again_goes_on():
    ledger = ledger_of(alert(), alert(episode="f", stream="e", t=6))
    assert ledger.state.episodes["e"].end_t == 6
    ledger.take(alert("updated"), 0)
    assert [each.end_t for each in ledger.state.episodes.values()] == [None, None]


@pytest.mark.parametrize("kind", ["no_data", "signal_lost", "conflict"])
def test_by_default_a_device_that_stays_offline_is_told_of_once(kind):
    ledger = ledger_of(offline(kind=kind))
    assert [deliver(ledger, t) for t in (299, 300, 900)] == [{}, {"e": "medium"}, {}]


@pytest.mark.parametrize(
    ("events", "policy", "sent_t"),
    [
        ([offline(), offline("cleared", 304)], {}, None),
        ([offline(), offline("cleared", 305)], {}, 300),
        ([offline(kind="signal_lost", background=True, late=True)], {}, None),
        ([offline(kind="tachycardia")], {}, None),
        ([offline()], {"offline_s": math.inf}, None),
        ([offline()], {"priority": "medium"}, 0),
        ([offline()], {"after_s": 600}, 600),
        ([offline(), acknowledgement()], {"after_s": 1}, None),
    ],
)
def test_when_a_device_that_was_offline_is_told_of(events, policy, sent_t):
    assert ledger_of(*events, **policy).next_due_t() == sent_t


def test_a_device_is_timed_across_a_restart_and_judged_once_its_end_would_be_known():
    state = msgspec.json.decode(msgspec.json.encode(ledger_of(offline()).state), type=State)
    state.heard_t = 200
    ledger = Ledger(state, Policy(), ["x"])
    assert not ledger.release(400, knows_ends=False)
    assert (ledger.next_due_t(knows_ends=False), ledger.next_due_t()) == (None, 300)


def test_a_device_that_was_offline_before_anyone_wanted_to_know_is_told_of():
    assert Ledger(ledger_of(offline(), offline_s=math.inf).state, Policy(), []).next_due_t() == 300


def test_an_erasure_leaves_nothing_of_the_stream():
    ledger = ledger_of(alert(episode="Émile"), offline(episode="x", stream="Émile"), alert())
    ledger.release(0)
    ledger.take(Erasure(stream="Émile", id="k", t=0, at=0, by=None), 0)
    assert "Émile".encode() not in msgspec.json.encode(ledger.state)
    assert deliver(ledger, 900) == {"e": "high"}


def test_a_full_outbox_keeps_the_gravest_and_counts_the_rest():
    many = [alert(priority="low", episode=str(n)) for n in range(MAX_OWED_EPISODES + 2)]
    ledger = ledger_of(alert(), *many, priority="low")
    ledger.release(0)
    outbox = ledger.state.outboxes["x"]
    assert (list(outbox.episodes)[:2], outbox.dropped) == (["e", "3"], 3)


def test_a_mended_address_is_owed_what_the_broken_one_was(caplog):
    ledger = ledger_of(alert())
    deliver(ledger)
    mended = Ledger(ledger.state, Policy(), ["z", "x"]).state
    assert (mended.outboxes["z"].episodes, mended.outboxes["x"].episodes) == ({"e": "high"}, {})
    Ledger(mended, Policy(), ["x"])
    assert caplog.messages == ["A removed address never got 1 of its alerts."]


def test_version_1_opens_whole_for_one_notifier_at_a_time(tmp_path):
    (path := tmp_path / "state").write_text(VERSION_1)
    with StateFile(path).claim(MONITOR) as state:
        assert msgspec.json.decode(path.read_bytes()) == msgspec.json.decode(VERSION_1)
        assert deliver(Ledger(state, Policy(after_s=10), ["x"]), 100).keys() == {"e", "f"}
        with pytest.raises(ServiceError, match="in use"), StateFile(path).claim(MONITOR):
            pass
    assert path.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "damaged"),
        (VERSION_1[:200], "damaged"),
        ('{"format":"other","version":1}', "no state file"),
        (VERSION_1.replace('"version":1', '"version":2'), "newer release"),
        (VERSION_1.replace('"cursor":7', '"cursor":-7'), "damaged.*cursor"),
        (VERSION_1.replace('{"e":"high"}', '{"g":"high"}'), "episode is missing"),
        (VERSION_1.replace("8765", "8766"), "follows the monitor at http://127.0.0.1:8766"),
    ],
    ids=range(7),
)
def test_a_damaged_or_foreign_state_file_is_refused_and_left_alone(tmp_path, content, cause):
    (path := tmp_path / "state").write_text(content)
    with pytest.raises(ServiceError, match=cause), StateFile(path).claim(MONITOR):
        pass
    assert path.read_text() == content
