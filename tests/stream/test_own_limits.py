"""Limits for one wearer, at the worker."""

import json

import pytest

from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import PLUGIN_SETTINGS, Settings
from heartwire.stream import checkpoint
from heartwire.stream.messages import EndMessage
from heartwire.stream.own_limits import SETTABLE
from heartwire.stream.requests import LimitsRequest, SetLimitsRequest
from tests.stream.support import T0, racing, rr_message


async def set_limits(rig, **changes):
    return await rig.ask(SetLimitsRequest(stream="a", changes=changes, by="nurse"))


async def limits(rig):
    return (await rig.ask(LimitsRequest(stream="a"))).result


def changes(events):
    return [each for each in events if each.type == "limits"]


async def test_changes_merge_and_are_recorded_and_bind_only_their_stream(rig):
    await rig.send(rr_message("a"))
    await set_limits(rig, tachycardia_bpm=140, pause_s=2)
    answer = (await set_limits(rig, pause_s=None, alerts_off=["af", "af"])).result
    await set_limits(rig, tachycardia_bpm=140)
    first, second = changes(rig.events)
    assert answer == await limits(rig)
    assert answer.own == second.own == {"tachycardia_bpm": 140, "alerts_off": ["af"]}
    assert (answer.by, answer.t) == (second.by, second.t) == ("nurse", second.at)
    assert list(answer.effective) == list(SETTABLE)
    assert answer.effective["pause_s"] == 3
    assert first.previous == {"tachycardia_bpm": 120, "pause_s": 3}
    assert second.previous == {"pause_s": 2, "alerts_off": []}
    assert second.changes == {"pause_s": None, "alerts_off": ["af"]}
    await rig.send(racing("a", T0 + 1.6), racing("b"))
    assert rig.take_steps() == [("b", "tachycardia", "raised")]


async def test_two_changes_in_one_millisecond_have_their_own_ids_and_the_same_on_replay(rig):
    asked = [SetLimitsRequest(stream="a", changes={"vt_beats": count}) for count in (6, 7)]
    await rig.send(rr_message("a"), *asked)
    first, second = changes(rig.events)
    assert (first.t, first.id != second.id) == (second.t, True)
    await rig.restart()
    assert changes(rig.events) == [first, second] * 2


async def test_a_bad_change_is_refused_by_name_and_changes_nothing(rig):
    await rig.send(rr_message("a"))
    before = await limits(rig)
    bad = [(name, "os:getcwd") for name in (*PLUGIN_SETTINGS, "features", "overrides", "typo")]
    bad += [("stages", None), ("tachycardia_bpm", "140"), ("tachycardia_bpm", True)]
    bad += [("vt_beats", 5.5), ("vt_beats", 10**30), ("pause_s", 0), ("bradycardia_bpm", 99)]
    bad += [("alerts_off", "af"), ("alerts_off", ["vtach"]), ("alerts_off", [["af"]])]
    bad += [("profile", "gym"), ("profile", ["ward"]), ("st_protocol", "D")]
    for name, value in bad:
        asked = {
            "type": "set_limits",
            "stream": "a",
            "changes": {"tachycardia_bpm": 90, name: value},
        }
        await rig.send_raw([("a", json.dumps(asked).encode())])
        assert name in rig.replies.pop().body.reason
    request = SetLimitsRequest(stream="a", changes={})
    request.changes["pause_s"] = float("nan")  # As another producer could write it.
    assert "pause_s must be a finite" in (await rig.ask(request)).reason
    assert (await limits(rig), changes(rig.events)) == (before, [])


async def test_a_change_that_fails_leaves_the_monitor_as_it_was(rig, monkeypatch):
    await rig.send(racing("a"))
    monkeypatch.setattr(Monitor, "snapshot", lambda _: 1 / 0)
    assert "ZeroDivisionError" in (await set_limits(rig, pause_s=2)).reason
    assert (await limits(rig)).own == {}
    assert rig.take_steps() == [("a", "tachycardia", "raised")]


async def test_an_own_profile_stands_above_the_operators_limits_and_below_own_ones(rig):
    override = {"streams": "a", "bradycardia_bpm": 45, "pause_s": 2, "alerts_off": ["af"]}
    rig.settings = Settings(tachycardia_bpm=130, overrides=(override,))
    await rig.restart()
    await rig.send(rr_message("a"))

    async def in_force(**asked):
        effective = (await set_limits(rig, **asked)).result.effective
        return [
            effective[x] for x in ("tachycardia_bpm", "bradycardia_bpm", "pause_s", "alerts_off")
        ]

    assert await in_force() == [130, 45, 2, ["af"]]
    assert await in_force(profile="sport", alerts_off=[]) == [230, 28, 2, []]
    assert await in_force(bradycardia_bpm=35) == [230, 35, 2, []]
    assert await in_force(profile=None, alerts_off=None) == [130, 35, 2, ["af"]]


async def test_open_alerts_are_cleared_when_switched_off_and_come_back_when_on(rig):
    await rig.send(racing("a"))
    await rig.pass_time(10)
    raised = rig.take_steps()
    assert raised == [("a", "tachycardia", "raised"), ("a", "no_data", "raised")]
    await set_limits(rig, alerts_off=["tachycardia", "no_data"])
    assert all("switched off" in each.reason for each in rig.events[1:])
    await rig.pass_time(10)
    assert rig.take_steps() == [("a", "tachycardia", "cleared"), ("a", "no_data", "cleared")]
    await set_limits(rig, alerts_off=None)
    await rig.pass_time(1)
    assert rig.take_steps() == raised


@pytest.mark.parametrize("mishap", ["replay", "restart", "eviction", "damage", "failure"])
async def test_they_survive(rig, mishap, monkeypatch):
    await rig.send(rr_message("a"))
    before = (await set_limits(rig, tachycardia_bpm=140)).result
    if mishap != "replay":
        await rig.pass_time(0.1)
        saved = checkpoint.unpack(dict(rig.journal.checkpoints())["a"], "a")
    if mishap == "eviction":
        await rig.pass_time(50)
        assert rig.metric("streams") == 0
    elif mishap == "failure":
        with monkeypatch.context() as patch:
            patch.setattr(Monitor, "push_rr", lambda *_, **__: 1 / 0)
            await rig.send(rr_message("a"))
    else:
        if mishap == "damage":
            saved.snapshot = saved.snapshot[:-9]
            await rig.journal.write_checkpoints([(0, "a", saved.pack())])
        await rig.restart()
    assert rig.metric("lost_states_total") == (mishap in ("damage", "failure"))
    assert await limits(rig) == before
    await rig.send(racing("a", T0 + 60))
    assert ("a", "tachycardia", "raised") not in rig.take_steps()


async def test_only_those_lapse_that_the_operators_new_settings_rule_out(rig):
    await rig.send(racing("a"))
    await set_limits(rig, bradycardia_bpm=90, pause_s=2)
    await rig.worker.save_all()
    rig.events.clear()
    rig.settings = Settings(tachycardia_bpm=80)
    await rig.restart()
    [lapse] = rig.events
    assert (lapse.changes, lapse.own) == ({"bradycardia_bpm": None}, {"pause_s": 2})
    assert "must be below tachycardia_bpm" in lapse.reason
    assert (await limits(rig)).effective["bradycardia_bpm"] == 50
    await rig.send(racing("a", T0 + 30))
    assert (rig.take_steps(), rig.reasons) == ([], [])


async def test_a_checkpoint_cannot_name_code_either(rig):
    await rig.send(rr_message("a"))
    await rig.worker.save_all()
    saved = checkpoint.unpack(dict(rig.journal.checkpoints())["a"], "a")
    saved.own_limits.values.update(detector="morse", pause_s=2)
    await rig.journal.write_checkpoints([(0, "a", saved.pack())])
    await rig.restart()
    assert (await limits(rig)).own == {"pause_s": 2}


@pytest.mark.parametrize("ending", ["asked", "forgotten"])
async def test_they_lapse_with_the_stream(rig, ending):
    await rig.send(rr_message("a"))
    await set_limits(rig, tachycardia_bpm=140)
    await (rig.send(EndMessage(stream="a")) if ending == "asked" else rig.pass_time(100))
    made, lapse = changes(rig.events)
    assert (lapse.by, lapse.own, lapse.previous) == (None, {}, made.own)
    assert (rig.events[-1].type, rig.events[-1].reason) == ("end", lapse.reason)
    assert "no such stream" in (await set_limits(rig, pause_s=2)).reason
    await rig.send(racing("a", T0 + 200))
    assert rig.take_steps()[-1] == ("a", "tachycardia", "raised")
    assert (await limits(rig)).by is None
