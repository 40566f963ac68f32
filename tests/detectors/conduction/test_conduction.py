from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import resample_poly

from heartwire.detectors.beats.waveform import LEAD, WAVE_SIZE
from heartwire.detectors.conduction.widths import measure_complex
from heartwire.detectors.monitor import Monitor
from heartwire.lab.corpus import Record
from heartwire.lab.held_out import held_out_monitor
from heartwire.lab.scoring.conduction import conduction_findings
from heartwire.replay import simulator as sim
from tests.detectors.support import run_ecg, run_rr

FS = 360


def widths_ms(*corners):
    """Measure a beat drawn with straight lines through (ms, mV) corners."""
    wave = np.interp(4 * (np.arange(WAVE_SIZE) - LEAD), *zip(*corners, strict=True))
    out = np.zeros(3)
    measure_complex(wave.astype(np.float32), out)
    return out[:2]


def test_a_triangle_has_the_widths_of_its_geometry():
    span_ms, main_ms = widths_ms((-60, 0), (0, 1), (60, 0))
    assert span_ms == pytest.approx(0.92 * 120, abs=4)
    assert main_ms == pytest.approx(0.8 * 120, abs=4)


def test_a_late_slow_wave_lengthens_the_span_and_not_the_main_wave():
    sharp = (-28, 0), (0, 1), (28, 0)
    plain, slurred = widths_ms(*sharp), widths_ms(*sharp, (40, -0.4), (72, -0.4), (104, 0))
    assert slurred[0] > plain[0] + 50
    assert slurred[1] == pytest.approx(plain[1])


def test_a_flat_beat_has_finite_widths():
    assert np.isfinite(widths_ms((0, 0), (1, 0))).all()


@cache
def minutes_of(path, minutes):
    return Record(path).samples_mv[: minutes * 60 * FS]


def unseen_findings(path, samples_mv, fs=FS):
    monitor = held_out_monitor(Record(path).origins)
    return conduction_findings(monitor.push_ecg(samples_mv, t=0, fs=fs))


@pytest.mark.parametrize(
    ("name", "label"),
    [("100", "normal"), ("119", "normal"), ("109", "LBBB"), ("111", "LBBB"), ("118", "RBBB")],
)
@pytest.mark.parametrize("as_strap", [False, True])
def test_an_unseen_person_gets_the_right_finding_once(data_dir, name, label, as_strap):
    path = data_dir / "mitdb" / name
    samples_mv, fs = minutes_of(path, 2), FS
    if as_strap:
        samples_mv, fs = -0.3 * resample_poly(samples_mv, 13, 36), 130
    (finding,) = unseen_findings(path, samples_mv, fs)
    assert finding.label == label
    assert finding.t < 30
    assert (finding.values["slope_span_ms"] > 85) == (label != "normal")


def test_a_block_that_comes_and_goes_is_followed_through_any_cuts_and_snapshots(data_dir):
    samples_mv = minutes_of(data_dir / "mitdb/231", 5)
    expected = conduction_findings(Monitor("test").push_ecg(samples_mv, t=0, fs=FS))
    assert [finding.label for finding in expected][:3] == ["RBBB", "normal", "RBBB"]
    cuts = np.sort(np.random.default_rng(0).integers(0, len(samples_mv), 60))
    monitor, events = Monitor("test"), []
    for start, stop in pairwise([0, *cuts, len(samples_mv)]):
        events += monitor.push_ecg(samples_mv[start:stop], t=start / FS, fs=FS)
        monitor = Monitor.restore(monitor.snapshot())
    assert conduction_findings(events) == expected


def test_ventricular_beats_are_no_block_and_a_long_run_leaves_it_uncertain():
    script = [sim.Bigeminy(20, 40), sim.VentricularTachycardia(70, 150)]
    findings = conduction_findings(run_ecg(sim.simulate(250, script=script).samples_mv))
    assert [finding.label for finding in findings] == ["normal", "uncertain", "normal"]
    assert "two minutes" in findings[1].reason


def test_intervals_alone_give_no_finding():
    assert conduction_findings(run_rr([800] * 300)) == []
