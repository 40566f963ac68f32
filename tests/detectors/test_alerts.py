import numpy as np
import pytest

from heartwire import InputError, Monitor, Settings
from heartwire.lab.corpus import Record
from heartwire.lab.held_out import held_out_monitor
from heartwire.replay import simulator as sim
from heartwire.stream.config import load_settings
from tests.detectors.support import alerts, of_type, run_ecg, run_rr


def scripted(*episodes, duration_s=100, **settings):
    return run_ecg(sim.simulate(duration_s, seed=6, script=episodes).samples_mv, **settings)


def altered(change, start_s=30, duration_s=30, script=()):
    samples = sim.simulate(100, seed=6, script=script).samples_mv
    span = slice(start_s * 250, (start_s + duration_s) * 250)
    samples[span] = change(samples[span], np.arange(duration_s * 250) / 250)
    return run_ecg(samples)


def kinds(events):
    return [alert.kind for alert in alerts(events)]


def states(events):
    return [(event.state, event.reason) for event in of_type(events, "quality")][2:]


def test_sinus_rhythm_raises_nothing():
    events = scripted()
    assert kinds(events) == states(events) == []


@pytest.mark.parametrize(
    ("episode", "kind", "words"),
    [
        (sim.Sinus(20, 40, bpm=140), "tachycardia", "above the limit of 120"),
        (sim.Sinus(20, 40, bpm=38), "bradycardia", "below the limit of 50"),
        (sim.Bigeminy(20, 40), "bigeminy", "every second beat"),
        (sim.Pvcs(20, 40, every=3), "trigeminy", "every third beat"),
        (sim.VentricularTachycardia(20, 40, bpm=168), "vt", "5 ventricular beats in a row at 1"),
        (sim.LostContact(20, 40), "signal_lost", "samples are missing"),
        (sim.Noise(20, 40, rms_mv=0.6), "poor_signal", "held back"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_episode_is_raised_once_and_cleared(episode, kind, words):
    events = scripted(episode)
    raised, [cleared] = alerts(events)[0], alerts(events, kind, "cleared")
    assert set(kinds(events)) <= {kind, "frequent_pvc"}
    assert (raised.kind, raised.episode) == (kind, cleared.episode)
    assert 19 < raised.t <= raised.at < 45
    assert 56 < cleared.t < 80
    assert words in raised.reason
    assert raised.strip.samples


def test_frequent_pvcs_are_counted_by_the_minute():
    [raised] = alerts(scripted(sim.Pvcs(10, 90, every=5)))
    assert (raised.kind, raised.reason) == (
        "frequent_pvc",
        "10 ventricular beats in the last minute",
    )
    assert kinds(scripted(sim.Pvcs(10, 90, every=12))) == []


def test_a_long_run_is_updated_as_it_doubles():
    events = scripted(sim.VentricularTachycardia(20, 20))
    assert [e.values["beats"] for e in alerts(events, "vt", "updated")] == [10, 20, 40]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_vt_stays_raised_however_long_it_lasts(seed):
    script = [sim.VentricularTachycardia(30, 600)]
    events = run_ecg(sim.simulate(680, seed=seed, script=script).samples_mv)
    [cleared] = alerts(events, "vt", "cleared")
    assert cleared.t == pytest.approx(630, abs=2)
    assert {e.label for e in of_type(events, "label") if e.t > 640} == {"N"}


def test_a_paroxysm_of_atrial_tachycardia_raises_svt(data_dir):
    record = Record(data_dir / "mitdb/209")
    found = alerts(record.stream_through(held_out_monitor(record.origins)), "svt")
    assert found
    for alert in found:
        nearest = np.argmin(abs(record.reference.beat_times_s - alert.t))
        assert "S" in record.reference.beat_labels[nearest : nearest + 4]


def test_real_fibrillation_raises_vf_and_is_not_taken_for_noise(data_dir):
    record = Record(data_dir / "cudb/cu01")
    [(onset_s, _)] = record.reference.flutter_spans_s
    events = record.stream_through(held_out_monitor(record.origins))
    [vf] = alerts(events, "vf")
    assert (vf.priority, onset_s < vf.at < onset_s + 8) == ("high", True)
    assert [alert for alert in alerts(events) if alert.at > vf.at] == []


def test_a_rate_that_hovers_at_the_limit_does_not_flap():
    assert len(alerts(run_rr(([490] * 40 + [510] * 40) * 10), "tachycardia")) == 1


def test_movement_does_not_split_a_fast_rate():
    noise = [sim.Noise(start_s, 10, rms_mv=0.6) for start_s in (45, 70, 95)]
    events = scripted(sim.Sinus(10, 130, bpm=135), *noise, duration_s=130)
    assert [kind for kind in kinds(events) if kind != "poor_signal"] == ["tachycardia"]


def test_a_pause_comes_with_the_trace_that_shows_it_and_is_no_bradycardia():
    events = scripted(sim.Pause(30, 2.8))
    [raised], [cleared] = alerts(events), alerts(events, "pause", "cleared")
    assert 3 <= cleared.t - raised.t < 4
    strip = raised.strip
    before, during = (round((raised.t + s - strip.t) * strip.fs) for s in (0, 1))
    quiet_uv = strip.samples[during : during + round(1.5 * strip.fs)]
    assert abs(strip.samples[before]) > 2 * (max(quiet_uv) - min(quiet_uv))


def test_asystole_absorbs_the_pause_that_it_grew_from():
    events = scripted(sim.Pause(30, 30))
    steps = [(alert.kind, alert.state) for alert in of_type(events, "alert")]
    assert steps == [
        ("pause", "raised"),
        ("asystole", "raised"),
        ("pause", "cleared"),
        ("asystole", "cleared"),
    ]
    [asystole] = alerts(events, "asystole")
    assert asystole.at - asystole.t < 5
    assert alerts(events, "pause", "cleared")[0].reason == "absorbed by the asystole alert"
    assert states(events) == []


@pytest.mark.parametrize("level_mv", [0.0, 5.0, np.nan])
def test_a_constant_signal_is_lost_and_not_asystole(level_mv):
    [raised] = alerts(altered(lambda x, t: level_mv))
    assert raised.kind == "signal_lost"
    assert raised.at < 35
    assert raised.strip.t + len(raised.strip.samples) / raised.strip.fs == pytest.approx(
        30, abs=0.1
    )


def test_an_amplifier_recovering_from_a_jolt_is_not_asystole():
    hiss = np.random.default_rng(0).normal(0, 0.005, 1500)
    events = altered(lambda x, t: 6 * np.exp(-t / 2) + hiss, duration_s=6)
    assert kinds(events) == ["signal_lost"]


def test_contact_that_comes_and_goes_is_one_loss():
    events = scripted(*(sim.LostContact(start_s, 2) for start_s in range(20, 60, 3)))
    assert kinds(events) == ["signal_lost"]


def test_an_rr_strap_off_the_skin_is_lost():
    monitor = Monitor("strap")
    monitor.push_rr([800] * 10, t=0)
    assert kinds(monitor.push_rr([], t=8, contact=False)) == ["signal_lost"]
    events = monitor.push_rr([800] * 10, t=30) + monitor.push_rr([800] * 10, t=38)
    assert alerts(events, "signal_lost", "cleared")[0].reason == "the signal is back"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda x, t: x + 2 * np.sin(2 * np.pi * 50 * t), "mains hum"),
        (lambda x, t: x + 2 * np.sin(2 * np.pi * 60 * t), "mains hum"),
        (lambda x, t: np.clip(x + 3 * np.sin(2 * np.pi * 0.7 * t), -1, 1), "the signal is clipped"),
        (lambda x, t: x + np.random.default_rng(0).normal(0, 0.6, len(x)), "muscle noise"),
    ],
)
def test_poor_signal_is_reported_with_its_cause(change, cause):
    events = altered(change)
    assert states(events) == [("poor", cause), ("good", "the trace is clean again")]
    assert kinds(events) == ["poor_signal"]


def test_an_alert_held_back_by_noise_is_raised_once_the_trace_is_clean():
    hum = lambda x, t: x + 2 * np.sin(2 * np.pi * 50 * t)  # noqa: E731
    [raised] = alerts(altered(hum, 10, 30, script=[sim.Bigeminy(20, 70)]), "bigeminy")
    assert raised.t < 25
    assert 40 < raised.at < 52


def test_a_doubled_interval_may_be_a_missed_beat():
    assert not alerts(run_rr([1600] * 10 + [3200] + [1600] * 10), "pause")
    [pause] = alerts(run_rr([800] * 10 + [3500] + [800] * 10), "pause")
    assert (pause.t, pause.strip.rr_ms[-1]) == (8, 3500)


def test_the_end_of_the_input_clears_what_is_open():
    [cleared] = alerts(run_rr([400] * 100), "tachycardia", "cleared")
    assert cleared.t == 40


def test_a_kind_that_is_off_absorbs_nothing():
    events = scripted(sim.VentricularTachycardia(20, 40), alerts_off=("vt", "frequent_pvc"))
    assert kinds(events) == ["tachycardia"]


def test_a_settings_file_can_override_limits_by_stream(tmp_path):
    path = tmp_path / "heartwire.toml"
    path.write_text(
        """
        [[overrides]]
        streams = "athlete-*"
        bradycardia_bpm = 38
        [[overrides]]
        streams = "*-7"
        bradycardia_bpm = 48
        """
    )
    for stream, expected in (("bed-1", 1), ("athlete-1", 0), ("athlete-7", 1)):
        monitor = Monitor.restore(Monitor(stream, load_settings(path)).snapshot())
        assert len(alerts(monitor.push_rr([1333] * 60, t=0), "bradycardia")) == expected


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"alerts_off": ("vtach",)}, "alerts_off takes asystole.*not 'vtach'"),
        ({"vt_beats": 1}, "vt_beats must be from 3"),
        ({"overrides": ({"pause_s": 2},)}, "needs streams"),
        ({"overrides": ({"streams": "a*", "brady": 40},)}, "overrides for 'a.*brady"),
        ({"overrides": ({"streams": "a*", "pause_s": 99},)}, "overrides for 'a.*pause_s"),
        (
            {
                "overrides": (
                    {"streams": "a*", "bradycardia_bpm": 90},
                    {"streams": "*z", "tachycardia_bpm": 80},
                )
            },
            "must be below",
        ),
    ],
)
def test_a_bad_alert_setting_is_refused_by_name(changes, cause):
    with pytest.raises(InputError, match=cause):
        Settings(**changes)
