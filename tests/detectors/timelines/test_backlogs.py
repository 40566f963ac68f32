"""A wearable comes back into range, and its gateway sends the buffer beside the live signal."""

import random

import numpy as np
import pytest

from heartwire import Monitor
from heartwire.replay import simulator as sim
from tests.detectors.support import alerts, beat_times, of_type
from tests.detectors.timelines.support import (
    GRAVE,
    HOUR_S,
    NOW_T,
    arriving,
    by_any_caller,
    cut,
    cut_rr,
    deliver,
    flagged_or_not,
    in_turn,
    recording,
    story,
)

VT_S = 298


def sinus(duration_s, fs, *script, seed=2):
    return sim.simulate(duration_s, fs=fs, seed=seed, script=script).samples_mv.astype(float)


@pytest.fixture
def record_205(data_dir):
    return cut(*recording(data_dir / "mitdb" / "205"))


@by_any_caller
@flagged_or_not
@pytest.mark.parametrize("old_per_new", [1, 10])
@pytest.mark.parametrize(("name", "span_s"), [("cudb/cu01", (150, 260)), ("field/arrest", ())])
def test_a_backlog_changes_nothing_of_the_live_signal(
    data_dir, name, span_s, old_per_new, backlog, by_worker
):
    samples, fs = recording(data_dir / name, *span_s)
    live = cut(samples, fs)
    old = cut(sinus(old_per_new * (len(live) - 10), fs), fs, NOW_T - HOUR_S)
    run = deliver(
        in_turn(live, arriving(old, NOW_T + 5.01, old_per_new, backlog=backlog)),
        by_worker=by_worker,
    )
    undisturbed = deliver(live)
    assert story(undisturbed.events, GRAVE)
    assert run.live == undisturbed.events
    assert len(beat_times(run.background)) == len(beat_times(deliver(old).events))
    assert run.left_out == {}


@by_any_caller
@flagged_or_not
@pytest.mark.parametrize("old_s", [30, 400])
@pytest.mark.parametrize("kind", ["vf", "asystole"])
def test_a_burst_of_older_sinus_rhythm_does_not_clear_an_arrest(
    data_dir, kind, old_s, backlog, by_worker
):
    fibrillation, fs = recording(data_dir / "cudb" / "cu01", 174, 264)
    live = cut(fibrillation if kind == "vf" else sinus(90, fs, sim.Pause(40, 60)), fs)
    old = arriving(cut(sinus(old_s, 250), 250, NOW_T - HOUR_S), NOW_T + 60.01, 500, backlog=backlog)
    run = deliver(in_turn(live, old), by_worker=by_worker, flush=False)
    assert [(x.kind, x.late) for x in alerts(run.live)][-1] == (kind, False)
    assert story(run.events, [kind]) == story(deliver(live, flush=False).events, [kind])
    assert run.monitor.end_t == NOW_T + 90


@by_any_caller
@flagged_or_not
@pytest.mark.parametrize("hole_s", [20, 40])
def test_a_hole_that_is_filled_later_gives_its_vt_and_its_beats(
    record_205, hole_s, backlog, by_worker
):
    whole, start = record_205[200:400], VT_S - 200 - hole_s // 2
    filling = arriving(whole[start : start + hole_s], whole[start + hole_s + 10].t, 20)
    filling = [each._replace(backlog=backlog) for each in filling]
    run = deliver(in_turn(whole[:start], whole[start + hole_s :], filling), by_worker=by_worker)
    unbroken = deliver(whole)
    [vt], [expected] = alerts(run.events, "vt"), alerts(unbroken.events, "vt")
    assert (vt.late, vt.background, vt.t) == (True, True, pytest.approx(expected.t, abs=0.5))
    np.testing.assert_allclose(
        np.sort(beat_times(run.events)), beat_times(unbroken.events), atol=0.03, rtol=0
    )
    assert run.left_out == {}


@by_any_caller
@flagged_or_not
@pytest.mark.parametrize(
    ("order", "block_s"), [("newest first", 60), ("shuffled", 30), ("shuffled", 300)]
)
def test_a_backlog_in_any_order_gives_each_beat_and_episode_once(
    record_205, order, block_s, backlog, by_worker
):
    blocks = [record_205[i : i + block_s] for i in range(0, len(record_205), block_s)][::-1]
    if order == "shuffled":
        random.Random(1).shuffle(blocks)
    sent = arriving([x for block in blocks for x in block], NOW_T + HOUR_S, 200, backlog=backlog)
    run, unbroken = deliver(sent, by_worker=by_worker), deliver(record_205)
    assert len(beat_times(run.events)) == pytest.approx(len(beat_times(unbroken.events)), rel=0.002)
    found_t, expected_t = ([x.t for x in alerts(y.events, "vt")] for y in (run, unbroken))
    assert len(expected_t) == 3
    assert {x.kind for x in alerts(run.events)} <= {"vt", "signal_lost"}
    assert sorted(found_t) == pytest.approx(expected_t, abs=5, rel=0)
    assert run.left_out == {}
    assert run.monitor.summary().duration_s == pytest.approx(1805.6, abs=0.1)


@by_any_caller
@flagged_or_not
def test_intervals_have_backlogs_too(backlog, by_worker):
    live = cut_rr([800] * 100 + [4500] + [800] * 50)
    old = cut_rr([900] * 100 + [6000] + [900] * 100, NOW_T - HOUR_S)
    run = deliver(in_turn(live, arriving(old, NOW_T + 5, 3, backlog=backlog)), by_worker=by_worker)
    assert run.live == deliver(live).events
    [pause] = alerts(run.background)
    assert (pause.kind, pause.late, pause.t) == ("pause", True, NOW_T - HOUR_S + 90)
    assert len(beat_times(run.background)) == 202


@by_any_caller
@flagged_or_not
@pytest.mark.parametrize("message_s", [0.2, 1, 5])
def test_a_patch_that_comes_back_into_range_is_live_at_once(message_s, backlog, by_worker):
    script = sim.VentricularTachycardia(150, 6), sim.Pause(325, 30)
    whole = cut(sinus(350, 250, *script), 250, size_s=message_s)
    before, away, after = (
        [x for x in whole if start_s <= round(x.t - NOW_T, 3) < stop_s]
        for start_s, stop_s in [(0, 100), (100, 300), (300, 350)]
    )
    buffer = arriving(away, NOW_T + 300, 5 / message_s, backlog=backlog)
    run = deliver(in_turn(before, buffer, after), by_worker=by_worker)
    unbroken = deliver(whole).events
    grave = {(x.kind, x.late, round(x.at)) for x in alerts(run.events) if x.kind in GRAVE}
    assert grave == {
        (x.kind, x.kind == "vt", round(x.at)) for x in alerts(unbroken) if x.kind in GRAVE
    }
    assert len(beat_times(run.events)) == len(beat_times(unbroken))
    assert (run.monitor.wearing, run.left_out) == (0, {})


def test_the_end_of_a_backlog_leaves_the_live_alerts_alone():
    live = cut(sinus(60, 250, sim.VentricularTachycardia(50, 60)), 250)
    old = cut(sinus(60, 250, sim.Pause(45, 30)), 250, NOW_T - HOUR_S)
    run = deliver(live + arriving(old, NOW_T + 60, 100, backlog=True), flush=False)
    [end] = alerts(run.monitor.flush(backlog=True), state="cleared")
    assert (end.kind, end.late, end.reason) == ("asystole", True, "this stretch of signal ended")
    assert [x.kind for x in alerts(run.monitor.flush(), state="cleared")] == ["vt"]


def test_a_backlog_before_any_live_signal_is_late_all_the_same():
    old = cut(sinus(70, 250, sim.VentricularTachycardia(40, 6)), 250, NOW_T - HOUR_S, backlog=True)
    live = cut(sinus(30, 250), 250)
    run = deliver(old + live)
    assert [(x.kind, x.late) for x in alerts(run.events)] == [("vt", True)]
    assert not any(each.is_live for each in run.deliveries[: len(old)])
    assert beat_times(run.live).tolist() == beat_times(deliver(live).events).tolist()


def test_a_backlog_may_be_of_another_kind_than_the_live_signal():
    live = cut(sinus(30, 250), 250)
    old = arriving(cut_rr([800] * 40, NOW_T - HOUR_S), NOW_T + 5, 5, backlog=True)
    run = deliver(in_turn(live, old))
    assert (run.live, len(beat_times(run.background))) == (deliver(live).events, 41)


def test_a_backlog_over_signal_that_the_stream_has_is_left_out_and_counted():
    live, other = cut(sinus(60, 250), 250), cut(sinus(80, 250, seed=3), 250, NOW_T - 20)
    run = deliver(live + arriving(live + other, NOW_T + 60, 100, backlog=True))
    assert run.left_out == {"repeated": 60 * 250, "covered": 60 * 250}
    assert run.live == deliver(live).events
    assert (
        NOW_T - 20 < beat_times(run.background).min() < beat_times(run.background).max() < NOW_T + 1
    )


@flagged_or_not
def test_every_sample_is_placed_once_where_its_events_are(backlog):
    whole = cut(sinus(100, 250), 250)
    sent = in_turn(whole[:30], whole[60:], arriving(whole[30:60], NOW_T + 70, 5, backlog=backlog))
    placed = [x for each in deliver(sent + sent[:5]).deliveries for x in each.placements]
    assert sorted((x.t, x.end_t, x.count) for x in placed) == [(x.t, x.t + 1, 250) for x in whole]
    assert all(sent[x.ref].t == x.stamp == x.t for x in placed)
    assert [x.t for x in placed if x.background] == [x.t for x in whole[30:60]]


@by_any_caller
@flagged_or_not
def test_a_snapshot_at_any_moment_changes_nothing(backlog, by_worker):
    whole = cut(sinus(150, 250, sim.VentricularTachycardia(77, 6)), 250)
    filling = arriving(whole[80:100] + whole[70:80], NOW_T + 110, 3, backlog=backlog)
    sent = in_turn(whole[:70], whole[100:], filling)
    run = deliver(sent, by_worker=by_worker)
    restored = deliver(sent, by_worker=by_worker, restore_every=3)
    assert len(alerts(run.events, "vt")) == 1
    assert (restored.events, restored.deliveries) == (run.events, run.deliveries)


def test_twelve_leads_at_the_highest_rate_fit_a_checkpoint_whatever_is_in_flight():
    fs, noise = 4096, np.random.default_rng(1)
    ecg_mv, monitor, sizes = sinus(80, fs), Monitor("patch-7"), []

    def push(second, offset_s=0.0, size_s=0.5):
        part = ecg_mv[round(second * fs) : round((second + size_s) * fs)]
        first, *others = part + noise.normal(0, 0.01, (12, len(part)))
        leads = {f"V{number}": each for number, each in enumerate(others, 1)}
        monitor.push_ecg(first, t=NOW_T + second + offset_s, fs=fs, other_leads=leads)

    for second in range(64):
        push(second, size_s=1)
    for step in range(24):
        for offset_s in (3, -HOUR_S, -2 * HOUR_S, -3 * HOUR_S, -4 * HOUR_S):
            push(64 + step / 2, offset_s, size_s=0.2 if step > 20 else 0.5)
            sizes.append(len(monitor.snapshot()))
    assert max(sizes) < 850_000
    assert monitor.summary().counts["extra_leads_samples"] > 0


def test_memory_does_not_grow_with_the_holes():
    whole, monitor, sizes = cut(sinus(20, 250), 250), Monitor("patch-7"), []
    for lap in range(120):
        for each in whole:
            monitor.push_ecg(each.values, t=each.t + 100 * (lap * 37 % 120), fs=250)
        sizes.append(len(monitor.snapshot()))
    assert max(sizes) < 700_000
    assert max(sizes[80:]) < 1.1 * max(sizes[:80])


def test_the_quality_of_a_filled_hole_is_said_again_at_its_start():
    whole = cut(sinus(100, 250), 250)
    run = deliver(in_turn(whole[:40], whole[60:], arriving(whole[40:60], NOW_T + 70, 5)))
    [lost] = [x for x in of_type(run.events, "quality") if x.state == "lost"]
    mended = of_type(run.background, "quality")[0]
    assert (mended.state, mended.t) == ("good", pytest.approx(lost.t, abs=0.01, rel=0))
