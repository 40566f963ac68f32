"""What radios, phones and their clocks do to a stream, through a whole monitor."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heartwire.detectors.intake.clock import MAX_HELD_PACKETS
from heartwire.detectors.monitor import Monitor
from heartwire.lab.strap import Strap, StrapPacket
from heartwire.replay import simulator as sim
from tests.detectors.support import alerts, beat_times, of_type

EXACT = Strap(true_fs=130, jitter_s=0, repeated_share=0, swapped_share=0)
ROUGH = replace(EXACT, true_fs=130.6, jitter_s=0.03)
YEAR_S = 365 * 86_400
TECHNICAL_ALERTS = {"signal_lost", "poor_signal"}

either_clock = pytest.mark.parametrize("strap", [EXACT, ROUGH], ids=["exact", "rough"])


@cache
def wearer(fs, duration_s=120):
    simulation = sim.simulate(duration_s, fs=fs, seed=5)
    return np.rint(1000 * simulation.samples_mv.astype(float))


def packets_of(strap, seed=1):
    return strap.packets(wearer(strap.true_fs), seed)


def run(strap, packets):
    monitor = Monitor("strap")
    events = strap.send(packets, monitor)
    assert {alert.kind for alert in alerts(events)} <= TECHNICAL_ALERTS
    return events, monitor.summary().counts


@cache
def truth(fs, duration_s=120):
    """The events of the same samples under their true rate and time."""
    monitor = Monitor("strap")
    return monitor.push_ecg(wearer(fs, duration_s), t=0, fs=fs, unit="uV") + monitor.flush()


def intervals_ms(events):
    return np.array([beat.rr_ms for beat in of_type(events, "beat")], float)


def assert_same_beats(events, strap):
    expected = truth(strap.true_fs)
    np.testing.assert_allclose(beat_times(events), beat_times(expected), atol=0.08)
    np.testing.assert_allclose(intervals_ms(events), intervals_ms(expected), rtol=0.008)


def assert_only_true_intervals(events, strap, at_least):
    found_ms = intervals_ms(events)
    found_ms = found_ms[~np.isnan(found_ms)]
    true_ms = intervals_ms(truth(strap.true_fs))[1:]
    assert len(found_ms) >= at_least * len(true_ms)
    assert true_ms.min() - 10 < found_ms.min() <= found_ms.max() < true_ms.max() + 10


def shifted(packets, by_s):
    return [packet._replace(t=packet.t + by_s) for packet in packets]


@pytest.mark.parametrize("true_fs", [127.5, 130.0, 130.6, 132.5])
def test_intervals_follow_the_true_rate_and_times_the_stamps_with_no_jitter(true_fs):
    strap = replace(ROUGH, true_fs=true_fs)
    events, counts = run(strap, packets_of(strap))
    expected = truth(true_fs)
    settled = beat_times(expected) > 50
    error_ms = (intervals_ms(events) - intervals_ms(expected))[settled]
    assert abs(error_ms).max() < 1
    assert abs(beat_times(events) - beat_times(expected))[settled].max() < 0.025
    assert counts.keys() == {"inexact_stamps"}


@pytest.mark.parametrize("set_back_s", [0, 1000])
def test_the_duration_is_by_the_senders_clock(set_back_s):
    strap = replace(ROUGH, true_fs=132.5)
    packets, monitor = packets_of(strap), Monitor("strap")
    strap.send([*packets[:150], *shifted(packets[150:], -set_back_s)], monitor)
    true_s = sum(len(packet[1]) for packet in packets) / strap.true_fs
    error_s = 0.25 if set_back_s else 0.1  # Each clock has to be learnt.
    assert monitor.summary().duration_s == pytest.approx(true_s, abs=error_s)


def test_a_moment_keeps_its_time_and_decisions_stay_in_order():
    events = run(ROUGH, packets_of(ROUGH))[0]
    assert (np.diff([event.at for event in events]) >= 0).all()
    assert {event.t for event in of_type(events, "label")} <= set(beat_times(events))


@either_clock
def test_repeats_are_dropped_however_late_they_come(strap):
    packets = packets_of(strap)
    resent = [*packets[:21], packets[20], *packets[21:180], *packets[30:]]
    events, counts = run(strap, resent)
    assert events == run(strap, packets)[0]
    assert counts["repeated_samples"] == 73 * 151


@either_clock
@pytest.mark.parametrize("order", [(1, 0), (2, 1, 0), (1, 2, 3, 0), (3, 0, 1, 2), (2, 0, 3, 1)])
def test_small_reorderings_are_mended(strap, order):
    packets = packets_of(strap)
    mixed = [*packets[:60], *(packets[60 + index] for index in order), *packets[60 + len(order) :]]
    events, counts = run(strap, mixed)
    assert events == run(strap, packets)[0]
    assert counts["reordered_messages"] >= 1


@either_clock
@pytest.mark.parametrize("overlap", [16, 40])
def test_overlapping_packets_are_trimmed_to_the_sample(strap, overlap):
    packets, samples = packets_of(strap), wearer(strap.true_fs)
    for index in range(10, len(packets), 7):
        t = packets[index].t - overlap / strap.true_fs
        packets[index] = StrapPacket(t, samples[73 * index - overlap : 73 * index + 73])
    events, counts = run(strap, packets)
    assert_same_beats(events, strap)
    assert counts["repeated_samples"] == overlap * len(range(10, len(packets), 7))


@either_clock
@pytest.mark.parametrize("lost", [1, 2, 30])
def test_lost_packets_become_a_gap(strap, lost):
    packets = packets_of(strap)
    events, counts = run(strap, packets[:80] + packets[80 + lost :])
    assert counts["gaps"] == 1
    assert_only_true_intervals(events, strap, at_least=0.8)
    assert beat_times(events)[-1] == pytest.approx(beat_times(truth(strap.true_fs))[-1], abs=0.03)


def test_one_short_packet_lost_from_an_exact_stream_is_a_gap_too():
    strap = replace(EXACT, true_fs=200, declared_fs=200, packet_samples=16)
    packets = packets_of(strap)
    assert run(strap, packets[:300] + packets[301:])[1] == {"gaps": 1}


@either_clock
def test_a_packet_that_comes_after_its_gap_was_reported_is_analysed_late(strap):
    packets = packets_of(strap)
    events, counts = run(strap, [*packets[:80], *packets[81:95], packets[80], *packets[95:]])
    live = [event for event in events if not event.background]
    assert live == run(strap, packets[:80] + packets[81:])[0]
    assert counts["late_samples"] == 73
    assert len(beat_times(events)) == len(beat_times(truth(strap.true_fs)))


@either_clock
@pytest.mark.parametrize("error_s", [5 * YEAR_S, -5 * YEAR_S, 30, -30, 0.9, -0.4])
def test_one_wrong_stamp_costs_nothing(strap, error_s):
    packets = packets_of(strap)
    packets[80:81] = shifted(packets[80:81], error_s)
    events, counts = run(strap, packets)
    assert_same_beats(events, strap)
    assert (counts["wrong_stamps"], counts.get("gaps")) == (1, None)


@either_clock
@pytest.mark.parametrize("step_s", [-YEAR_S, -30, -73 / 130, -2 * 73 / 130, 3600])
def test_a_clock_that_is_set_is_followed_and_no_signal_is_dropped(strap, step_s):
    packets = packets_of(strap)
    events, counts = run(strap, packets[:100] + shifted(packets[100:], step_s))
    assert counts["gaps"] == 1
    assert counts.get("clock_resets", 0) == (step_s < 0)
    assert_only_true_intervals(events, strap, at_least=0.97)
    last_s = beat_times(truth(strap.true_fs))[-1]
    assert beat_times(events)[-1] == pytest.approx(last_s + step_s, abs=0.03)


def test_the_rate_and_the_unit_may_change_under_jitter():
    monitor, events = Monitor("strap"), []
    for t, samples_uv in packets_of(ROUGH)[:100]:
        events += monitor.push_ecg(samples_uv, t=t, fs=130, unit="uV")
    faster = replace(ROUGH, true_fs=261.2, packet_samples=146)
    for t, samples_uv in packets_of(faster)[100:]:
        events += monitor.push_ecg(samples_uv / 1000, t=t, fs=260, unit="mV")
    counts = monitor.summary().counts
    assert (counts["rate_changes"], counts["unit_changes"], counts["gaps"]) == (1, 1, 1)
    assert_only_true_intervals(events, ROUGH, at_least=0.95)
    assert not alerts(events)


@pytest.mark.parametrize("live_before", [0, 20])
def test_ten_buffered_minutes_in_one_message_lose_nothing(live_before):
    samples = wearer(130.6, 660)
    packets = ROUGH.packets(samples, seed=2)
    after = live_before + 1074
    upload = StrapPacket(packets[live_before].t, samples[73 * live_before : 73 * after])
    events, counts = run(ROUGH, [*packets[:live_before], upload, *packets[after:]])
    assert counts.keys() == {"inexact_stamps"}
    assert len(beat_times(events)) == len(beat_times(truth(130.6, 660)))


@either_clock
def test_buffered_minutes_that_come_behind_live_signal_are_analysed_at_their_own_time(strap):
    packets = strap.packets(wearer(strap.true_fs, 660), seed=2)
    events, counts = run(strap, packets[1074:1100] + packets[:1074] + packets[1100:])
    expected_s = beat_times(truth(strap.true_fs, 660))
    assert counts["clock_resets"] == 1
    assert len(beat_times(events)) >= len(expected_s) - 4
    assert abs(beat_times(events)[:, None] - expected_s).min(axis=1).max() < 0.1


@given(st.integers(0, 1000), st.lists(st.integers(0, 70), max_size=6))
def test_a_snapshot_holds_what_waits_to_be_reordered(seed, cuts):
    strap = replace(ROUGH, repeated_share=0.1, swapped_share=0.3)
    packets = packets_of(strap, seed)[:70]
    monitor, events = Monitor("strap"), []
    for index, (t, samples_uv) in enumerate(packets):
        monitor = Monitor.restore(monitor.snapshot()) if index in cuts else monitor
        events += monitor.push_ecg(samples_uv, t=t, fs=130, unit="uV")
    events += Monitor.restore(monitor.snapshot()).flush()
    assert events == strap.send(packets, Monitor("strap"))


def test_little_is_held_back_and_flush_releases_it():
    monitor, packets = Monitor("strap"), packets_of(EXACT)
    for t, samples_uv in packets[:20] + packets[21 : 21 + MAX_HELD_PACKETS]:
        monitor.push_ecg(samples_uv, t=t, fs=130, unit="uV")
    assert monitor.end_t == pytest.approx(packets[20].t, abs=1e-4)
    flushed = Monitor.restore(monitor.snapshot())
    flushed.flush()
    t, samples_uv = packets[21 + MAX_HELD_PACKETS]
    assert flushed.end_t == pytest.approx(t, abs=1e-4)
    monitor.push_ecg(samples_uv, t=t, fs=130, unit="uV")
    assert monitor.end_t == pytest.approx(t + 73 / 130, abs=1e-4)


@given(st.lists(st.sampled_from([0, 0.1, -0.3, 0.56, -1.1, 7, -70, 1e8, -1e8]), max_size=25))
def test_no_run_of_stamps_wedges_a_stream(errors_s):
    packets = packets_of(ROUGH)[:110]
    for index, error_s in enumerate(errors_s, 20):
        packets[index] = packets[index]._replace(t=packets[index].t + error_s)
    expected_s = beat_times(truth(130.6))
    expected_s = expected_s[(expected_s > 50) & (expected_s < 60)]
    found_s = beat_times(run(ROUGH, packets)[0])
    assert abs(expected_s[:, None] - found_s).min(axis=1).max() < 0.15


def notifications(bpm, *, script=(), seed=0):
    """Yield, once a second, the arrival time and the intervals that ended since the last."""
    beats_s = sim.simulate(200, seed=4, script=[sim.Sinus(0, 200, bpm=bpm), *script]).beat_times_s
    ends_s, rr_ms = beats_s[1:], np.rint(1024 * np.diff(beats_s)) / 1.024
    random = np.random.default_rng(seed)
    for second in range(1, 201):
        ended = (second - 1 < ends_s) & (ends_s <= second)
        yield second + random.uniform(0, 0.1), rr_ms[ended].tolist()


@pytest.mark.parametrize("bpm", [40, 70, 170])
@pytest.mark.parametrize("stamp", ["at arrival", "arrival less the intervals"])
def test_intervals_stamped_only_on_arrival_add_up(bpm, stamp):
    monitor, events, sent_ms = Monitor("strap"), [], []
    for arrival_t, rr_ms in notifications(bpm, script=[sim.Pause(100, 4)]):
        t = arrival_t - (0 if stamp == "at arrival" else sum(rr_ms) / 1000)
        events += monitor.push_rr(rr_ms, t=t)
        sent_ms += rr_ms
    events += monitor.flush()
    np.testing.assert_allclose(intervals_ms(events)[1:], sent_ms, atol=0.051)
    np.testing.assert_allclose(1000 * np.diff(beat_times(events)), sent_ms, rtol=0.03)
    assert abs(beat_times(events)[-1] - 200) < 2
    assert len(alerts(events, "pause")) == 1


def test_repeated_and_lost_notifications_fake_no_interval():
    monitor, events, sent_ms = Monitor("strap"), [], []
    for arrival_t, rr_ms in notifications(70):
        if not 90 < arrival_t < 96:
            for _ in range(2 if int(arrival_t) % 10 == 0 else 1):
                events += monitor.push_rr(rr_ms, t=arrival_t - sum(rr_ms) / 1000)
            sent_ms += rr_ms
    found_ms = intervals_ms(events + monitor.flush())
    np.testing.assert_allclose(found_ms[~np.isnan(found_ms)], sent_ms, atol=0.051)
    assert monitor.summary().counts["gaps"] == 1
    assert {alert.kind for alert in alerts(events)} <= TECHNICAL_ALERTS
