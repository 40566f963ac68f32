"""Noise counts for no figure, and is no wearer's reference."""

import pytest

from heartwire.lab.corpus import Record
from heartwire.lab.held_out import held_out_monitor
from heartwire.replay.analysis import Analysis
from heartwire.replay.sources import SourceOptions, open_all
from tests.detectors.support import alerts, beat_times, of_type

FS, NOISE_S = 360, 90
TECHNICAL = {"poor_signal", "signal_lost"}


def analysed(data_dir, name, signals=None):
    [source] = open_all(str(data_dir / "field/files" / name), SourceOptions(signals=signals))
    return list(Analysis(source).events())


def with_noise(data_dir, name, noise, from_s):
    """Return the events after the noise, and those of the same time without it."""
    record = Record(data_dir / "mitdb" / name)
    clean_mv = record.samples_mv[300 * FS :][: (NOISE_S + 150) * FS]
    noise_mv = Record(data_dir / "nstdb" / noise).samples_mv[round(from_s * FS) :][: NOISE_S * FS]
    noisy_mv = clean_mv.copy()
    noisy_mv[: NOISE_S * FS] = (2 if noise == "em" else 4) * (noise_mv - noise_mv.mean())
    monitors = (held_out_monitor(record.origins) for _ in range(2))
    return [
        [e for e in monitor.push_ecg(samples_mv, t=0, fs=FS) if e.t > NOISE_S + 10]
        for monitor, samples_mv in zip(monitors, (noisy_mv, clean_mv), strict=True)
    ]


@pytest.mark.parametrize(
    ("name", "signals", "bpm"),
    [("put_on_late_summary.edf", None, 86), ("run_pulse_and_motion.edf", "all", 131)],
)
def test_the_summarys_rate_leaves_out_noise_and_takes_in_a_run(data_dir, name, signals, bpm):
    assert analysed(data_dir, name, signals)[-1].hr_bpm == pytest.approx(bpm, abs=2)


def test_the_st_reference_is_not_learnt_from_noise(data_dir):
    events = analysed(data_dir, "st_after_noisy_start.edf", "all")
    assert {alert.kind for alert in alerts(events)} <= TECHNICAL
    deviations_uv = [e.values.get("st_uv") for e in of_type(events, "features") if e.t > 120]
    deviations_uv = [each for each in deviations_uv if each is not None]
    assert len(deviations_uv) > 80
    assert max(map(abs, deviations_uv)) < 75


@pytest.mark.parametrize(
    ("name", "noise", "from_s"),
    [("213", "em", 1000), ("215", "em", 100), ("220", "ma", 1300), ("220", "ma", 1452.956)],
)
def test_after_noise_the_wearer_is_seen_as_without_it(data_dir, name, noise, from_s):
    after, without = with_noise(data_dir, name, noise, from_s)
    assert len(beat_times(after)) == pytest.approx(len(beat_times(without)), abs=2)
    normal = [sum(e.label == "N" for e in of_type(events, "label")) for events in (after, without)]
    assert normal[0] == pytest.approx(normal[1], abs=10)
    assert {e.kind for e in alerts(after)} <= {e.kind for e in alerts(without)}
