"""An id that is used again, and the end of a backlog."""

import pytest

from heartwire.stream import checkpoint
from heartwire.stream.client import Publisher, subscribe
from heartwire.stream.messages import EndMessage, as_backlog
from heartwire.stream.requests import SetLimitsRequest
from tests.stream.support import T0, only_alerts, racing, send_all, take

END, END_OF_BACKLOG = EndMessage(stream="a"), EndMessage(stream="a", backlog=True)
DAY_S = 86_400


@pytest.mark.parametrize("pause_s", [0, 60, 29 * DAY_S])
@pytest.mark.parametrize("restarts", [False, True])
async def test_each_wearing_has_its_own_ids(rig, pause_s, restarts):
    for _ in range(3):
        await rig.send(racing("a", 0.0))
        await rig.pass_time(10)
        await rig.send(END)
        for _ in range(2):
            await rig.pass_time(pause_s / 2)
            if restarts:
                await rig.restart()
    events = rig.once_each("a")
    for kind in "tachycardia", "no_data":
        steps = [(x.state, x.wearing or 0) for x in only_alerts(events) if x.kind == kind]
        assert steps == [(state, n) for n in range(3) for state in ("raised", "cleared")]
    assert [each.wearing or 0 for each in events if each.type == "end"] == [0, 1, 2]


async def test_a_lost_monitor_keeps_its_wearing(rig):
    await rig.send(racing("a", 0.0), END, racing("a", 0.0))
    await rig.worker.save_all()
    saved = checkpoint.unpack(dict(rig.journal.checkpoints())["a"], "a")
    saved.snapshot = b""
    await rig.journal.write_checkpoints([(0, "a", saved.pack())])
    await rig.restart()
    await rig.send(racing("a", 30.0))
    assert only_alerts(rig.events)[-1].wearing == 1


async def test_only_so_many_ended_ids_are_remembered(rig, monkeypatch):
    monkeypatch.setattr("heartwire.stream.worker.worker._MOST_RETIRED", 2)
    for name in "abcd":
        await rig.send(racing(name), EndMessage(stream=name))
        await rig.pass_time(60)
    assert dict(rig.journal.checkpoints()).keys() == {"c", "d"}


async def test_the_next_worker_of_a_group_knows_the_wearing(node):
    for wearing in range(2):
        async with node("all") as service, subscribe(service.url, after=0) as events:
            await send_all(service, [racing("a", 0.0), END])
            alerts = []
            while len(alerts) < 2 * (wearing + 1):
                alerts += only_alerts(await take(events, 1))
    assert [each.wearing or 0 for each in alerts] == [0, 0, 1, 1]


async def test_the_end_of_a_backlog_leaves_the_live_wearer_alone(rig):
    await rig.send(racing("a"))
    await rig.ask(SetLimitsRequest(stream="a", changes={"pause_s": 2}))
    await rig.send(as_backlog(racing("a", T0 - 3600)), END_OF_BACKLOG)
    steps = [(each.state, bool(each.background), each.late) for each in only_alerts(rig.events)]
    assert steps == [("raised", False, False), ("raised", True, True), ("cleared", True, True)]
    assert [each.type for each in rig.events if each.type in ("limits", "end")] == ["limits"]
    rig.events.clear()
    await rig.pass_time(10)
    assert rig.take_steps() == [("a", "no_data", "raised")]


@pytest.mark.parametrize("is_complete", [True, False])
async def test_a_stream_of_nothing_but_backlog_is_not_missed_and_ends(rig, is_complete):
    await rig.send(as_backlog(racing("a")), *[END_OF_BACKLOG] * is_complete)
    await rig.pass_time(30)
    await rig.restart()
    assert rig.metric("streams") == (not is_complete)
    await rig.pass_time(50)
    assert rig.metric("streams") == 0
    assert all(each.background for each in rig.events)
    assert rig.events[-1].type == "end"
    assert [each.kind for each in only_alerts(rig.once_each("a"))] == ["tachycardia"] * 2


async def test_live_signal_that_follows_a_backlog_is_missed_when_it_stops(rig):
    await rig.send(as_backlog(racing("a", T0 - 3600)))
    await rig.pass_time(30)
    await rig.send(racing("a"))
    rig.events.clear()
    await rig.pass_time(9)
    assert not rig.take_steps()
    await rig.pass_time(1)
    assert rig.take_steps() == [("a", "no_data", "raised")]


async def test_a_publisher_can_flag_every_signal_as_backlog(service):
    async with subscribe(service.url, types=["end"]) as ends, Publisher(service.url) as publisher:
        await publisher.send_ecg("a", [0, 1], t=T0, fs=250, backlog=True)
        await publisher.send_ppg("a", [0, 1], t=T0, fs=64, backlog=True)
        await publisher.send_acc("a", [0], [0], [1], t=T0, fs=25, backlog=True)
        await publisher.send_rr("a", [800], t=T0 + 60, backlog=True)
        await publisher.end_backlog("a")
        assert [each.reason for each in await take(ends, 1)] == ["the backlog ended"]
