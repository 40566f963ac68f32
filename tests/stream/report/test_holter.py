import re

import numpy as np
import pytest

from heartwire.detectors.events import Alert, Beat, Label, Quality, Rhythm, Strip
from heartwire.replay import simulator as sim
from heartwire.replay.analysis import Analysis
from heartwire.replay.sources import SourceOptions, open_all, open_source
from heartwire.replay.sources.annotations import read_annotations
from heartwire.stream.report.digest import Digest
from heartwire.stream.report.holter import Holter
from heartwire.stream.report.html_report import render_report
from heartwire.stream.report.times import Times
from tests.detectors.support import run_ecg
from tests.stream.report.exporting import CATALOGUE

MIDNIGHT = 1_736_985_600.0  # 16 January 2025, UTC.


def at(t):
    return {"stream": "a", "id": "", "t": t, "at": t}


def beats(t, rr_ms, labels="", **fields):
    times_t = (t + np.append(0, np.cumsum(rr_ms)) / 1000).tolist()
    return [
        *(Beat(**at(x), rr_ms=ms, **fields) for x, ms in zip(times_t, [None, *rr_ms], strict=True)),
        *(
            Label(**at(x), label=label, confidence=1, cluster=0)
            for x, label in zip(times_t, labels, strict=False)
        ),
    ]


def episode(kind, t, end_t, **fields):
    shared = {"kind": kind, "priority": "medium", "episode": f"{kind}/{t}", "reason": "why"}
    raised = Alert(**at(t), state="raised", **shared, **fields)
    return [raised, Alert(**at(end_t), state="cleared", **shared)]


def quality(t, state):
    return Quality(**at(t), state=state, reason="")


def digest_of(span, events, stream="a"):
    digest = Digest(stream, span, CATALOGUE)
    for event in events:
        digest.add(event)
    return digest


def figures_of(span, events):
    return Holter(digest_of(span, events)).figures()


def text_of(digest):
    page = render_report(digest, Times(is_dated=True), [], [])
    return " ".join(re.sub("<[^>]+>", " ", page).split())


def test_the_figures_of_a_real_recording_agree_with_its_reference(data_dir):
    found = figures_of((0, 0), Analysis(open_source(data_dir / "mitdb/205")).events())
    reference = read_annotations(data_dir / "mitdb/205")
    sizes = [len(each) for each in re.findall("V+", "".join(reference.beat_labels))]
    rr_s = np.diff(reference.beat_times_s)
    assert found.ventricular.beats == pytest.approx(sum(sizes), abs=3)
    assert len(found.ventricular.runs) == pytest.approx(sum(size > 2 for size in sizes), abs=1)
    assert max(found.ventricular.runs).beats == pytest.approx(max(sizes), abs=1)
    assert found.mean_bpm == pytest.approx(60 / rr_s.mean(), abs=0.5)
    assert found.longest_silence_s.value == pytest.approx(rr_s.max(), abs=0.1)
    assert (found.pauses, found.af_s) == (0, 0)


@pytest.mark.parametrize(
    "name",
    [
        *("cudb/cu04", "nstdb/118e00"),
        *("field/files/put_on_late_summary.edf", "field/files/run_pulse_and_motion.edf"),
    ],
)
def test_the_report_counts_as_the_summary_does(data_dir, name):
    [source] = open_all(str(data_dir / name), SourceOptions())
    digest = digest_of((0, 0), Analysis(source).events())
    found, summary = Holter(digest).figures(), digest.summary
    assert (found.beats, round(found.mean_bpm, 1)) == (summary.beats, summary.hr_bpm)


def test_missing_signal_is_no_pause_and_a_standstill_at_the_end_is_one():
    script = sim.LostContact(15, 20), sim.Pause(50, 4), sim.Pause(70, 30)
    found = figures_of((0, 82), run_ecg(sim.simulate(82, seed=5, script=script).samples_mv))
    assert found.pauses == 2
    assert found.longest_silence_s == pytest.approx((12.5, 69.5), abs=0.7)
    assert found.analysed_s == pytest.approx(62, abs=2.5)


def test_extremes_come_neither_from_noise_nor_across_a_gap():
    noise = [250] * 40 + [5000] * 2
    events = beats(
        0, [1000] * 30 + noise + [750] * 20 + [1250] * 12, "N" * 32 + "V" * 20 + "N" * 53
    )
    events += beats(200, [400] * 15) + beats(207, [400] * 15)
    found = figures_of((0, 220), [*events, quality(30.1, "poor"), quality(50, "good")])
    assert (found.lowest_bpm, found.highest_bpm) == ((48, 65), (80, 50))
    assert (found.pauses, found.longest_silence_s.value, found.ventricular.beats) == (0, 1.25, 0)
    assert found.analysed_s == pytest.approx(30.1 + 30 + 12)


def test_ectopic_beats_are_grouped_but_not_across_a_gap():
    rr_ms = [800] * 7 + [500] * 3 + [800] * 2 + [300] * 2 + [800] * 4
    found = figures_of((0, 30), beats(0, rr_ms, "NVNVVNNVVVVNVVVNSSV") + beats(20, [800], "VS"))
    assert found.ventricular == (12, 3, 1, [(4, 120, 5.6), (3, 200, 8.7)])
    assert found.supraventricular == (3, 1, 1, [])


def test_the_waves_of_fibrillation_are_no_beats_and_its_holes_no_pauses():
    events = beats(0, [1000] * 3 + [200, 200, 3000, 200, 1000], "NNNNVVVVN")
    found = figures_of((0, 8), events + episode("vf", 3.1, 6.7))
    assert (found.beats, found.ventricular.beats, found.pauses) == (5, 0, 0)


def test_af_is_a_share_of_the_judged_time_within_the_span_and_hours_add_up():
    start_t = MIDNIGHT - 600
    windows = [
        Rhythm(**at(start_t + end_s), label=label, confidence=confidence, window_s=15)
        for label, confidence, ends_s in (
            ("AF", 0.9, range(5, 901, 5)),
            ("unknown", 0.0, range(905, 1201, 5)),
            ("NSR", 0.9, range(1215, 1801, 5)),
        )
        for end_s in ends_s
    ]
    events = [*beats(start_t, [1000] * 1800), *windows]
    span = start_t, start_t + 1800
    digest = digest_of(span, events + episode("af", start_t - 5000, start_t + 900))
    hours = [(t, x.beats, x.af_s, x.alerts) for t, x in Holter(digest).hours()]
    assert hours == [(MIDNIGHT - 3600, 600, 600, 1), (MIDNIGHT, 1201, 300, 0)]
    text = text_of(digest)
    assert "Burden 60 % of 25 min judged" in text
    assert "Longest 15 min from 15 Jan 23:50:00" in text
    assert all(each in text for each in ("UTC", "15 Jan 23:00 10 600", "Total 30 1,801"))
    assert "60.4 % of the rhythm windows looked like AF" in text_of(digest_of(span, events))


def test_what_a_signal_cannot_tell_is_not_known():
    rr_ms = [1000] * 20 + [3000]
    of_intervals = figures_of((0, 23), beats(0, rr_ms))
    assert (of_intervals.ventricular, of_intervals.af_s, of_intervals.pauses) == (None, None, 1)
    text = text_of(digest_of((0, 23), beats(0, rr_ms, signals=("ppg",))))
    assert "Ventricular beats Total not known" in text
    assert "From 2 s not known" in text


def test_thousands_of_alerts_make_a_small_report_with_the_longest_and_the_rare():
    events = []
    for number in range(3000):
        t = MIDNIGHT + 28 * number
        strip = Strip(t=t, fs=125, samples=[0, 900] * 500)
        kind = "vt" if number == 2000 else "bigeminy"
        events += episode(kind, t, t + (27 if number == 1000 else 5), strip=strip)
    digest = digest_of((MIDNIGHT, t + 5), events, '</style>"; } <img>')
    html = render_report(digest, Times(is_dated=True), [], [])
    assert len(html) < 500_000
    assert (html.count("</style>"), html.count("<img")) == (1, 0)
    counted, strips = text_of(digest).split("Strips")
    assert "Bigeminy medium 2,999 27.0 s" in counted
    assert all(each in strips for each in ("of 3,000", "Ventricular tachycardia", "for 27.0 s"))
