import itertools

import numpy as np
import pytest

from heartwire import Monitor, Settings
from heartwire.detectors.catalogue import catalogue
from heartwire.detectors.screening.profile import PROFILE_SIZE, profile
from heartwire.detectors.stage import LabelledBeat
from heartwire.lab.cohorts import STATE_OF_DATABASE, held_out_findings
from heartwire.lab.corpus import Record
from heartwire.lab.scoring import published_dfa
from heartwire.replay.sources.annotations import read_annotations

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RANDOM = np.random.default_rng(0)
SINUS_MS = np.round(800 + np.convolve(RANDOM.normal(0, 12, 10_300), np.hanning(12), "same"))


def findings(events, kind=None):
    return [event for event in events if event.type == "finding" and kind in (None, event.kind)]


def run(kind, rr_ms):
    monitor = Monitor("scored", only=[kind])
    return findings(monitor.push_rr(rr_ms, t=0) + monitor.flush())


def test_heart_failure_warms_up_and_then_reports_every_block():
    warming, *verdicts = run("heart_failure", SINUS_MS)
    assert (warming.label, warming.confidence) == ("withheld", None)
    assert "warming up" in warming.reason
    assert [v.t for v in verdicts] == pytest.approx(np.cumsum(SINUS_MS)[8191::1024] / 1000)
    for verdict in verdicts:
        assert verdict.label in ("likely", "unlikely")
        assert 0.45 < verdict.confidence <= 1
        assert verdict.values["dfa_alpha1"] > verdict.values["dfa_alpha2"]


def test_a_short_recording_is_told_why_it_has_no_verdict():
    [finding] = run("heart_failure", SINUS_MS[:300])
    assert finding.reason == "warming up: 300 of 8,192 intervals so far"


@pytest.mark.parametrize(
    ("rr_ms", "reason"),
    [
        (np.full(8192, 1000), "do not vary"),
        (RANDOM.uniform(450, 1000, 8192), "atrial fibrillation"),
        (np.where(np.arange(8192) % 7 == 3, 2.3, 1) * SINUS_MS[:8192], "repaired"),
        (800 + 100 * np.sin(np.arange(8192) * 0.9), "power law"),
    ],
)
def test_heart_failure_is_withheld_with_the_reason(rr_ms, reason):
    last = run("heart_failure", rr_ms)[-1]
    assert last.label == "withheld"
    assert reason in last.reason


def test_paced_beats_withhold_it():
    monitor = Monitor("bed-4", only=["heart_failure"])
    monitor.push_rr([], t=0)
    stage = monitor.stage("heart_failure")
    for time_s, ms in zip(np.cumsum(SINUS_MS) / 1000, SINUS_MS, strict=True):
        stage.on_labelled_beat(LabelledBeat(time_s, ms / 1000, "Q"))
    assert "paced" in monitor.flush()[-1].reason


def test_a_long_absence_starts_the_window_afresh():
    monitor = Monitor("scored", only=["heart_failure"])
    monitor.push_rr(SINUS_MS, t=0)
    [finding] = findings(monitor.push_rr(SINUS_MS[:3000], t=30_000))
    assert "1,024 of 8,192" in finding.reason


def test_cardiac_state_comes_once_its_window_is_full():
    assert run("cardiac_state", SINUS_MS[:1800]) == []
    assert len(run("cardiac_state", SINUS_MS[:1885])) == 1
    states = run("cardiac_state", SINUS_MS[:5000])
    assert np.diff([state.t for state in states]) == pytest.approx(750, abs=2)
    assert sum(states[0].values.values()) == pytest.approx(1, abs=0.002)
    assert states[0].values[f"p_{states[0].label}"] == states[0].confidence


def test_a_person_reads_cardiac_state_only_once_it_has_settled():
    states = run("cardiac_state", SINUS_MS)
    (title, early), (_, late) = (catalogue(Settings()).tell(states[at]) for at in (0, -1))
    assert title == "Cardiac state (research screen)"
    assert early.startswith("Not settled: from 0.4 h")
    assert late.startswith("Like the ") and "wrong for about" in late
    assert all((each.progress_share == 1) == (each.t > 7200) for each in states)


def test_one_odd_hour_does_not_make_a_healthy_person_a_patient(data_dir):
    labels = [
        f.label for f in held_out_findings(Record(data_dir / "nsr2db/nsr006"), "cardiac_state")
    ]
    assert set(labels[8:]) == {"healthy"}


def test_cardiac_state_is_withheld_for_a_metronome():
    assert [finding.label for finding in run("cardiac_state", [1000] * 1700)] == ["withheld"]


def test_a_profile_is_finite_however_broken_the_series():
    rr_ms = SINUS_MS[:1024].copy()
    rr_ms[::2] = np.nan
    described = profile(rr_ms)
    assert described.shape == (PROFILE_SIZE,)
    assert np.isfinite(described).all()


def test_chunks_and_snapshots_change_nothing():
    whole = findings(Monitor("run-7").push_rr(SINUS_MS, t=0))
    monitor, events, t = Monitor("run-7"), [], 0.0
    for piece in np.array_split(SINUS_MS, 23):
        events += monitor.push_rr(piece, t=t)
        t += piece.sum() / 1000
        monitor = Monitor.restore(monitor.snapshot())
    assert findings(events) == whole
    assert len(findings(whole, "heart_failure")) == 4
    assert len(findings(whole, "cardiac_state")) >= 9


@pytest.mark.parametrize("kind", ["heart_failure", "cardiac_state", "hrv-normal-300-60"])
def test_state_does_not_grow(kind):
    monitor, sizes = Monitor("scored", only=[kind]), []
    for lap in range(4):
        monitor.push_rr(SINUS_MS, t=lap * SINUS_MS.sum() / 1000)
        sizes.append(len(monitor.snapshot()))
    assert max(sizes) < 16_000


def test_heart_failure_in_people_the_model_never_saw(data_dir):
    names = [f"nsr2db/nsr00{n}" for n in range(1, 6)] + [f"chf2db/chf20{n}" for n in range(1, 6)]
    right = 0
    for name in names:
        _, first = itertools.islice(held_out_findings(Record(data_dir / name), "heart_failure"), 2)
        right += first.label == ("likely" if "chf" in name else "unlikely")
    assert right >= 8


def test_cardiac_state_in_people_the_model_never_saw(data_dir):
    names = ["nsr2db/nsr006", "nsr2db/nsr007", "chf2db/chf208", "chf2db/chf209"]
    names += [f"mitdb/{number}" for number in range(200, 204)] + ["mitdb/106", "mitdb/119"]
    records = [Record(data_dir / name) for name in names]
    labels = [next(held_out_findings(record, "cardiac_state")).label for record in records]
    truths = [STATE_OF_DATABASE[record.database] for record in records]
    assert sum(label == truth for label, truth in zip(labels, truths, strict=True)) >= 8


def test_dfa_reproduces_the_published_exponents(data_dir):
    beat_times_s = read_annotations(data_dir / "chf2db" / "chf201", "ecg").beat_times_s
    exponents = published_dfa.thesis_exponents(beat_times_s)
    assert exponents == pytest.approx(published_dfa.PUBLISHED["chf201"], abs=0.03)
