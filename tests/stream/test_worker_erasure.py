"""The worker's half of an erasure."""

import pytest

from heartwire.stream import checkpoint
from heartwire.stream.messages import EndMessage
from heartwire.stream.replies import Answer
from heartwire.stream.requests import EraseRequest, SetLimitsRequest
from tests.stream.support import T0, racing

ERASE = EraseRequest(stream="a", by="nurse")


@pytest.mark.parametrize("state", ["live", "evicted", "ended", "unknown"])
async def test_an_erasure_is_the_last_event_and_leaves_no_state(rig, state):
    if state != "unknown":
        await rig.send(racing("a"), SetLimitsRequest(stream="a", changes={"pause_s": 2}))
    if state == "evicted":
        await rig.pass_time(50)
        assert rig.metric("streams") == 0
    elif state == "ended":
        await rig.send(EndMessage(stream="a"))
    assert await rig.ask(ERASE) == Answer(stream="a")
    *earlier, erasure = rig.events
    assert (erasure.type, erasure.by) == ("erasure", "nurse")
    assert [each.type for each in earlier[-1:]] == ([] if state == "unknown" else ["end"])
    saved = checkpoint.unpack(dict(rig.journal.checkpoints())["a"], "a")
    assert (saved.snapshot, saved.open_alerts, saved.own_limits.values) == (None, [], {})

    rig.events.clear()
    await rig.pass_time(0.1)
    await rig.restart()
    await rig.pass_time(51)
    assert (rig.events, rig.count("checkpoints"), rig.count("journal")) == ([], 0, 0)


async def test_a_crash_at_once_brings_back_nothing_erased_and_loses_nothing_later(rig):
    await rig.send(racing("a"), racing("b"), ERASE, racing("a", T0 + 100))
    [erasure] = (each for each in rig.events if each.type == "erasure")
    later = [each.id for each in rig.events[rig.events.index(erasure) :]]
    rig.events.clear()
    await rig.restart()
    assert [each.id for each in rig.events if each.stream == "a"] == later
    assert ("b", "tachycardia", "raised") in rig.take_steps()


async def test_an_erasure_that_was_saved_but_not_delivered_is_sent_by_the_next_owner(rig):
    async def fail_on_erasure(output):
        if output.events[-1].type == "erasure":
            raise OSError

    await rig.send(racing("a"))
    rig.events.clear()
    rig.journal.deliver = fail_on_erasure
    with pytest.raises(OSError):
        await rig.send(ERASE)
    await rig.restart()
    assert [each.type for each in rig.events] == ["erasure"]
