import logging

import msgspec
import numpy as np
import pytest

from heartwire.detectors.monitor import Monitor
from heartwire.stream import checkpoint
from heartwire.stream.messages import EndMessage, RrMessage, ecg_message
from tests.stream.support import (
    T0,
    by_stream,
    ecg_messages,
    ended,
    only_alerts,
    racing,
    rr_message,
    worker_events,
)


async def test_interleaved_streams_and_rejections_leave_each_other_alone(rig):
    first, second = ended(ecg_messages("a")), ended(ecg_messages("b", seed=1))
    for one, other in zip(first, second, strict=True):
        await rig.send(one, ecg_message("a", [0], t=T0, fs=5), other)
    assert by_stream(rig.events) == {"a": worker_events(first), "b": worker_events(second)}
    assert len(rig.reasons) == len(first)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (ecg_message("a", [0], t=T0, fs=250), "RR"),
        (ecg_message("b", [0], t=T0, fs=250, unit="volts"), "unit"),
        (ecg_message("b", np.zeros(70_000), t=T0, fs=250), "65536 samples"),
        (rr_message("b", [800] * 5000), "4096 intervals"),
        (rr_message("b", t=float("nan")), "t must be"),
    ],
    ids=range(5),
)
async def test_a_rejection_names_the_cause_and_is_not_data(rig, message, cause):
    await rig.send(rr_message("a"))
    await rig.pass_time(9)
    await rig.send(message)
    [reason] = rig.reasons
    assert cause in reason
    await rig.pass_time(10)
    assert rig.take_steps() == [("a", "no_data", "raised")]


async def test_no_data_is_raised_once_and_cleared_by_data(rig):
    await rig.send(rr_message("a"))
    await rig.pass_time(9.9)
    assert not only_alerts(rig.events)
    await rig.pass_time(0.1)
    await rig.pass_time(30)
    await rig.send(rr_message("a", t=T0 + 40))
    await rig.pass_time(9)
    raised, cleared = (each for each in only_alerts(rig.events) if each.kind == "no_data")
    assert (raised.state, raised.t) == ("raised", T0 + 1.6)
    assert (cleared.episode, cleared.state, cleared.t) == (raised.episode, "cleared", T0 + 40)


async def test_a_wrong_stamp_does_not_make_a_silence_last_for_years(rig):
    await rig.send(rr_message("a"))
    await rig.pass_time(30)
    await rig.send(rr_message("a", t=T0 + 3e8))
    raised, cleared = (each for each in only_alerts(rig.events) if each.kind == "no_data")
    assert cleared.t - raised.t == pytest.approx(30)


async def test_each_silence_has_its_own_id_though_the_signal_stands_still(rig):
    await rig.send(rr_message("a"))
    for second in 20, 40, 60:
        await rig.pass_time(10)
        await rig.send(RrMessage(stream="a", t=T0 + second, rr_ms=[], contact=False))
    assert len({each.id for each in only_alerts(rig.events) if each.kind == "no_data"}) == 6


async def test_an_ended_stream_is_not_missed_and_in_time_leaves_no_trace(rig):
    await rig.send(rr_message("a"), EndMessage(stream="a"), EndMessage(stream="never seen"))
    await rig.pass_time(30)
    await rig.restart()
    await rig.pass_time(50)
    assert (rig.take_steps(), rig.reasons) == ([], [])
    assert max(len(data) for _, data in rig.journal.checkpoints()) < 600
    await rig.pass_time(rig.limits.retention_days * 86_400)
    assert (rig.count("checkpoints"), rig.count("journal")) == (0, 0)


async def test_a_silent_stream_is_evicted_to_make_room_and_later_ended(rig):
    rig.limits = msgspec.structs.replace(rig.limits, max_streams=1)
    await rig.restart()
    await rig.send(racing("a"), rr_message("b"))
    assert "full" in rig.reasons.pop()
    await rig.pass_time(50)
    assert rig.metric("streams") == 0
    await rig.send(rr_message("b"), EndMessage(stream="b"))
    assert len(rig.reasons) == 1
    assert rig.take_steps() == [("a", "tachycardia", "raised"), ("a", "no_data", "raised")]
    await rig.pass_time(50)
    assert rig.take_steps() == [("a", "tachycardia", "cleared"), ("a", "no_data", "cleared")]


async def test_checkpoints_are_staggered_and_small_and_free_the_journal(rig):
    streams = [ecg_messages(f"bed-{number}", 45) for number in range(10)]
    written = []
    for messages in zip(*streams, strict=True):
        await rig.send(*messages)
        await rig.pass_time(1)
        written.append(rig.metric("checkpoints_total"))
    assert written[19] == 10
    assert max(np.diff(written)) == 1
    assert rig.count("journal") <= 10 * 21
    assert max(len(data) for _, data in rig.journal.checkpoints()) < 128_000


async def test_a_crash_after_any_message_repeats_only_alerts_and_loses_nothing(rig):
    # One stream ends while the other holds the commit back, and its id is then used again.
    long = ended(ecg_messages("a"))
    runs = ended(ecg_messages("b", 29, seed=1)), ended(ecg_messages("b", 30, seed=2))
    runs[1][:-1] = [msgspec.structs.replace(each, t=each.t + 100) for each in runs[1][:-1]]
    for pair in zip(long, runs[0] + runs[1], strict=True):
        await rig.send(*pair)
        await rig.pass_time(5)
        await rig.restart()
    assert rig.once_each("a") == worker_events(long)
    assert rig.once_each("b") == worker_events(runs[0]) + worker_events(runs[1], wearing=1)
    beats = [each.id for each in rig.events if each.type == "beat"]
    assert len(beats) == len(set(beats))


@pytest.mark.parametrize("step", ["write_checkpoints", "deliver"])
async def test_no_data_survives_a_crash_at_either_of_its_steps(rig, step):
    async def fail(*_):
        raise OSError

    await rig.send(rr_message("a"))
    await rig.worker.save_all()
    setattr(rig.journal, step, fail)
    with pytest.raises(OSError):
        await rig.pass_time(10)
    await rig.restart()
    await rig.pass_time(10)
    await rig.restart()
    await rig.send(rr_message("a", t=T0 + 20))
    states = [each.state for each in only_alerts(rig.once_each("a")) if each.kind == "no_data"]
    assert states == ["raised", "cleared"]


async def test_an_unreadable_snapshot_is_reported_and_its_episodes_are_closed(rig):
    await rig.send(racing("a"), racing("b"))
    await rig.worker.save_all()
    saved = checkpoint.unpack(dict(rig.journal.checkpoints())["a"], "a")
    saved.snapshot = saved.snapshot[:-9]
    await rig.journal.write_checkpoints([(0, "a", saved.pack())])
    rig.events.clear()

    await rig.restart()
    assert rig.take_steps() == [("a", "tachycardia", "cleared")]
    assert "starts afresh" in rig.reasons[0]
    assert rig.metric("lost_states_total") == 1
    await rig.send(racing("a", T0 + 30), racing("b", T0 + 30))
    assert rig.take_steps() == [("a", "tachycardia", "raised")]


async def test_a_failing_monitor_starts_afresh_and_logs_no_samples(rig, monkeypatch, caplog):
    def fail(monitor, rr_ms, **_):
        raise ZeroDivisionError(rr_ms)

    await rig.send(racing("a"))
    with monkeypatch.context() as patch:
        patch.setattr(Monitor, "push_rr", fail)
        await rig.send(rr_message("a", [777.25], T0 + 30))
    await rig.send(racing("a", T0 + 31))
    assert [state for *_, state in rig.take_steps()] == ["raised", "cleared", "raised"]
    assert "ZeroDivisionError" in rig.reasons[0]
    assert "ZeroDivisionError" in caplog.text
    assert "777.25" not in caplog.text


async def test_a_lagging_worker_says_so_and_marks_its_alerts(rig, caplog):
    caplog.set_level(logging.WARNING)
    await rig.send(racing("a"), waited_s=100)
    assert "s behind its input" in rig.worker.why_not_ready()
    assert rig.metric("lag_seconds") >= 100
    await rig.send(racing("b"), waited_s=-100)
    assert [(each.stream, each.late) for each in only_alerts(rig.events)] == [
        ("a", True),
        ("b", False),
    ]
    assert (rig.worker.why_not_ready(), rig.metric("late_alerts_total")) == (None, 1)
    assert "marked as late" in caplog.text
    assert "caught up" in caplog.text
