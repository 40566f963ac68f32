import math

import pytest

from heartwire.detectors.errors import InputError
from heartwire.detectors.monitor import Monitor
from heartwire.replay.feed import make_feed
from heartwire.replay.player import play
from heartwire.replay.simulator import Pause, simulate
from heartwire.replay.sources import open_source
from heartwire.replay.teaching import forgiving, read_reference_labels, with_feedback
from heartwire.stream.client import subscribe
from heartwire.stream.messages import FeedbackMessage, apply
from heartwire.stream.service import run_service
from tests.heartwire.cli.support import running
from tests.wfdb_files import write_annotations, write_record

START_T = 1000.0


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    """Its tenth beat is marked S, and it has marks with no beat: in a pause and after the end."""
    simulation = simulate(30, script=[Pause(15, 5)])
    path = tmp_path_factory.mktemp("records") / "sim"
    write_record(path, {"II": simulation.samples_mv})
    marks = [(t, "A" if index == 9 else "N") for index, t in enumerate(simulation.beat_times_s)]
    return write_annotations(path, sorted([*marks, (17.5, "N"), (31, "N"), (32, "N")]))


def taught_feed(record, count):
    feed = make_feed(open_source(record), "sim", start_t=START_T)
    return with_feedback(feed, read_reference_labels(str(record), count), start_t=START_T)


def test_each_label_comes_shortly_after_its_beat_was_labelled(record):
    monitor, labelled_t, taught = Monitor("sim"), [], []
    for _, message in taught_feed(record, 12).cues:
        if isinstance(message, FeedbackMessage):
            taught.append(message.label)
            assert any(abs(t - message.t) < 0.1 for t in labelled_t)
            assert monitor.end_t - message.t < 2.5
        labelled_t += [event.t for event in apply(message, monitor) if event.type == "label"]
    assert "".join(taught) == "NNNNNNNNNSNN"


async def test_missed_beats_do_not_end_a_replay_into_its_own_monitor(record):
    errors = []
    async with run_service(port=0) as service:
        send = forgiving(service.send)
        await play([taught_feed(record, 1000)], send, speed=math.inf, on_error=errors.append)
        with pytest.raises(InputError, match="no such stream"):
            await send(FeedbackMessage(stream="absent", label="N", t=0))
    assert errors == []


async def test_the_command_corrects_a_running_monitor_and_plays_to_the_end(record):
    arguments = record, "--teach", 1000, "--speed", "max", "--start-time", 0
    async with (
        run_service(port=0) as service,
        subscribe(service.url, types=["label", "end"]) as subscription,
        running("replay", *arguments, "--to", service.url) as replay,
    ):
        labels = []
        while (event := await anext(subscription)).type != "end":
            labels.append(event)
        said, _ = await replay.communicate()
    assert replay.returncode == 0, said
    assert "S" in [label.label for label in labels if label.corrected]
    assert labels[-1].t > 28


def test_a_source_without_reference_labels_is_refused(tmp_path):
    bare = write_record(tmp_path / "bare", {"II": simulate(2).samples_mv})
    with pytest.raises(InputError, match=r"bare\.atr"):
        read_reference_labels(str(bare), 5)
    (export := tmp_path / "strap.csv").write_text("800\n")
    with pytest.raises(InputError, match="no reference labels"):
        read_reference_labels(str(export), 5)
