"""A flat trace is a device that nobody wears, or a heart that has stopped."""

import numpy as np
import pytest

from heartwire import Monitor, Settings
from heartwire.lab.battery import Signal
from heartwire.replay import simulator as sim
from heartwire.replay.analysis import Analysis
from heartwire.replay.sources import open_source
from tests.detectors.support import alerts, of_type, run_ecg

FS = 250


def analysed(data_dir, name, **options):
    return list(Analysis(open_source(data_dir / "field" / name, **options)).events())


def kinds(events):
    return [alert.kind for alert in alerts(events)]


def worn(duration_s=40, script=()):
    return sim.simulate(duration_s, seed=3, script=script).samples_mv


def unworn(duration_s=30, *, hum_mv=0.0, hum_hz=50, step_mv=0.0, decay_s=1.0, tick_mv=0.0):
    t = np.arange(duration_s * FS) / FS
    hiss = np.random.default_rng(1).normal(0, 0.008, len(t))
    ticks = tick_mv * np.exp(-(((t % 1 - 0.5) / 0.01) ** 2))
    return hiss + ticks + hum_mv * np.sin(2 * np.pi * hum_hz * t) + step_mv * np.exp(-t / decay_s)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("never_worn_hum", {}),
        ("never_worn_quiet", {}),
        ("real_hum_only.csv", {"unit": "uV"}),
        ("taken_off_hum", {}),
        ("taken_off_pop", {}),
    ],
)
def test_a_device_that_nobody_wears_is_a_lost_signal(data_dir, name, options):
    assert kinds(analysed(data_dir, name, **options)) == ["signal_lost"]


def test_a_device_that_is_put_on_late_then_gives_the_rate(data_dir):
    events = analysed(data_dir, "real_put_on_late.txt", fs=1000, unit="uV")
    assert set(kinds(events)) - {"tachycardia"} == {"signal_lost"}
    assert alerts(events, "signal_lost", "cleared")[0].reason == "the signal is back"
    rr_ms = [beat.rr_ms for beat in of_type(events, "beat")[-10:]]
    assert 60_000 / np.mean(rr_ms) == pytest.approx(121, abs=3)


@pytest.mark.parametrize(
    ("name", "onset_s"), [("arrest", 59.8), ("real_silence_after_noise", 47.6)]
)
def test_an_arrest_is_asystole_within_five_seconds(data_dir, name, onset_s):
    asystole = alerts(analysed(data_dir, name), "asystole")[-1]
    assert asystole.t == pytest.approx(onset_s, abs=0.2)
    assert asystole.at < onset_s + 5


@pytest.mark.parametrize(
    "off",
    [
        {"hum_mv": 0.06},
        {"hum_mv": 1.5, "hum_hz": 60},
        {"step_mv": 2.5, "decay_s": 3.0},
        {"step_mv": -8.0, "decay_s": 0.4},
        {"step_mv": 4.0, "tick_mv": 0.05},
    ],
    ids=str,
)
def test_taking_it_off_and_putting_it_on_again_is_one_lost_signal(off):
    events = run_ecg(np.concatenate([worn(), unworn(**off), worn()]))
    assert kinds(events) == ["signal_lost"]
    assert 70 <= alerts(events, "signal_lost", "cleared")[0].t < 78
    assert of_type(events, "quality")[-1].state == "good"


def test_a_silence_with_no_sign_of_an_electrode_is_asystole():
    assert kinds(run_ecg(np.concatenate([worn(), unworn()]))) == ["pause", "asystole"]


def test_hum_that_was_there_all_along_hides_no_arrest():
    samples_mv = worn(70, [sim.Pause(40, 30)]) + unworn(70, hum_mv=0.2)
    assert alerts(run_ecg(samples_mv), "asystole")[0].at < 46


def test_a_jolt_after_vt_is_a_shock():
    before = worn(40, [sim.VentricularTachycardia(25, 20)])
    assert "asystole" in kinds(run_ecg(np.concatenate([before, unworn(step_mv=5.0)])))


def test_p_waves_alone_end_no_silence():
    t = np.arange(40 * FS) / FS
    p_waves = 0.12 * np.exp(-(((t % 0.8 - 0.4) / 0.03) ** 2))
    events = run_ecg(np.concatenate([worn(), p_waves + unworn(40)]))
    assert alerts(events, "asystole")[0].at < 45
    assert alerts(events, "asystole", "cleared")[0].reason == "the stream ended"


def test_beats_that_only_shrink_are_still_beats():
    samples_mv = worn(80)
    samples_mv[40 * FS :] *= 0.12
    assert "asystole" not in kinds(run_ecg(samples_mv))


@pytest.mark.parametrize("phase_s", [0.0, 0.3, 0.6, 0.9])
def test_a_silence_just_over_the_limit_is_asystole_wherever_the_seconds_fall(phase_s):
    heart = sim.simulate(40, seed=3)
    cut = int(FS * (heart.beat_times_s[25] + 0.55))
    gap = heart.samples_mv[cut] + unworn()[: int(FS * (4.15 - np.diff(heart.beat_times_s)[25]))]
    samples_mv = np.insert(heart.samples_mv, cut, gap)[int(phase_s * FS) :]
    assert len(alerts(run_ecg(samples_mv), "asystole")) == 1


def test_a_stream_that_resumes_much_later_without_a_beat_is_not_worn():
    monitor = Monitor("strap")
    monitor.push_ecg(worn(), t=0, fs=FS)
    assert kinds(monitor.push_ecg(unworn(), t=3600, fs=FS)) == ["signal_lost"]


def test_the_judgement_does_not_depend_on_chunks_or_a_restore():
    signal = Signal(np.concatenate([worn(15), unworn(12, step_mv=4.0), worn(15), unworn(8)]), FS)
    whole = signal.run(Settings())
    assert kinds(whole) == ["signal_lost", "pause", "asystole"]
    assert signal.run(Settings(), range(0, 50 * FS, 173), restore=True) == whole
