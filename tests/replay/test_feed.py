import itertools

import numpy as np
import pytest

from heartwire.detectors.monitor import Monitor
from heartwire.replay.feed import SEAM_S, StreamNames, make_feed
from heartwire.replay.simulator import Sinus, simulate
from heartwire.replay.sources import SourceError, open_source
from heartwire.stream.messages import apply, check_stream_id
from tests.wfdb_files import write_annotations, write_record, write_simulation


def test_messages_hold_every_sample_once_and_are_due_with_their_last(tmp_path):
    recording = open_source(write_record(tmp_path / "rec", {"II": np.arange(70_001) % 9}, fs=130.4))
    cues = list(make_feed(recording, "a", start_t=1000, message_s=0.56).cues)
    samples = [cue.message.to_array() for cue in cues]
    np.testing.assert_array_equal(np.concatenate(samples), recording.read_all())
    assert {len(each) for each in samples[:-1]} == {73}
    assert [cue.message.t for cue in cues[1:]] == [1000 + cue.due_s for cue in cues[:-1]]
    assert cues[-1].due_s == recording.duration_s


def test_an_interval_is_due_at_its_end_and_a_silent_lead_in_is_not_waited_for(tmp_path):
    record = write_annotations(tmp_path / "rec", [(300, "N"), (301, "N"), (303, "N")])
    cues = make_feed(open_source(record, rr=True), "a", start_t=1000).cues
    assert [(due_s, message.t, message.rr_ms) for due_s, message in cues] == [
        (1, 1300, [1000]),
        (3, 1301, [2000]),
    ]


@pytest.mark.parametrize("rr", [False, True])
def test_the_seam_of_a_loop_fakes_no_interval_and_no_alert(tmp_path, rr):
    simulation = simulate(11.9, script=[Sinus(0, 12, bpm=55)])
    recording = open_source(write_simulation(tmp_path / "rec", simulation), rr=rr)
    cues = make_feed(recording, "a", loop=True).cues
    monitor = Monitor("a")
    laps = itertools.takewhile(lambda cue: cue.due_s < 5 * (12 + SEAM_S), cues)
    events = [event for cue in laps for event in apply(cue.message, monitor)]

    beats = [event for event in events if event.type == "beat"]
    assert len(beats) >= 5 * (len(simulation.beat_times_s) - 1)
    assert (np.diff([beat.t for beat in beats]) > 0).all()
    true_rr_ms = np.diff(simulation.beat_times_s) * 1000
    assert all(np.abs(true_rr_ms - beat.rr_ms).min() < 8 for beat in beats if beat.rr_ms)
    assert [event for event in events if event.type == "alert"] == []


def test_an_unsupported_rate_is_refused_before_anything_is_sent(tmp_path):
    recording = open_source(write_record(tmp_path / "rec", {"II": np.zeros(9)}, fs=50))
    with pytest.raises(SourceError, match="rec: unsupported sampling rate 50 Hz"):
        make_feed(recording, "a")


def test_stream_names_are_valid_and_distinct():
    names = StreamNames()
    assert [names.claim(name) for name in ("100", "100", "100-2", "a,b", " ")] == [
        "100",
        "100-2",
        "100-2-2",
        "a_b",
        "recording",
    ]
    for _ in range(2):
        check_stream_id(names.claim("x" * 200))
