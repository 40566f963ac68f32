import numpy as np
import pytest

from detectors.settings import Settings
from stream.limits import Limits
from stream.messages import EndMessage, ecg_message
from stream.metrics import Metrics
from stream.worker import Worker
from tests.stream.support import T0, direct_events, ecg_messages, ended, only_alerts, rr_message


class Clock:
    now_s = 0.0

    def __call__(self):
        return self.now_s


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def worker(clock):
    return Worker(Settings(), Limits(max_streams=2, no_data_s=10, forget_s=100), Metrics(), clock)


def steps(output):
    return [(alert.stream, alert.kind, alert.state) for alert in only_alerts(output.events)]


def test_interleaved_streams_and_rejections_leave_each_other_alone(worker):
    first, second = ended(ecg_messages("a")), ended(ecg_messages("b", seed=1))
    events = []
    for one, other in zip(first, second, strict=True):
        events += worker.process(one, 0).events + worker.process(other, 1).events
        assert worker.process(ecg_message("a", [0], t=T0, fs=5), 0).rejected
    assert [event for event in events if event.stream == "a"] == direct_events(first)
    assert [event for event in events if event.stream == "b"] == direct_events(second)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (ecg_message("a", [0], t=T0, fs=250), "RR"),
        (ecg_message("b", [0], t=T0, fs=250, unit="volts"), "unit"),
        (ecg_message("b", np.zeros(70_000), t=T0, fs=250), "65536 samples"),
        (rr_message("b", [800] * 5000), "4096 intervals"),
        (rr_message("b", t=float("nan")), "t must be"),
    ],
)
def test_a_rejection_names_the_cause_and_the_sender(worker, message, cause):
    worker.process(rr_message("a"), 0)
    [(rejection, origin)] = worker.process(message, 0, "gateway").rejected
    assert (rejection.stream, origin) == (message.stream, "gateway")
    assert cause in rejection.reason
    assert steps(worker.check_silence({0}, 10)) == [("a", "no_data", "raised")]


def test_no_data_is_raised_once_and_cleared_by_data(worker, clock):
    worker.process(rr_message("a"), 0)
    assert not worker.check_silence({0}, 9.9).events
    [raised] = worker.check_silence({0}, 10).events
    assert not worker.check_silence({0}, 50).events

    clock.now_s = 50
    [cleared] = only_alerts(worker.process(rr_message("a", t=T0 + 50), 0).events)
    assert (raised.kind, raised.state, raised.t) == ("no_data", "raised", T0 + 1.6)
    assert (cleared.episode, cleared.state, cleared.t) == (raised.episode, "cleared", T0 + 50)
    assert not worker.check_silence({0}, 59).events


def test_silence_is_judged_only_where_and_when_the_bus_has_caught_up(worker, clock):
    worker.process(rr_message("a"), 0)
    worker.process(rr_message("b"), 1)
    clock.now_s = 60
    assert not worker.check_silence({0, 1}, 5).events
    assert steps(worker.check_silence({1}, 60)) == [("b", "no_data", "raised")]


def test_an_ended_stream_is_not_missed(worker):
    worker.process(rr_message("a"), 0)
    worker.process(EndMessage(stream="a"), 0)
    assert not worker.process(EndMessage(stream="never seen"), 0).rejected
    assert not worker.check_silence({0}, 50).events


def test_a_full_worker_makes_room_by_forgetting_silent_streams(worker, clock):
    worker.process(rr_message("a", [400] * 60), 0)
    clock.now_s = 95
    worker.process(rr_message("b"), 0)
    assert "full" in worker.process(rr_message("c"), 0).rejected[0].rejection.reason
    assert steps(worker.check_silence({0}, 100)) == [
        ("a", "no_data", "raised"),
        ("a", "tachycardia", "cleared"),
        ("a", "no_data", "cleared"),
    ]
    assert not worker.process(rr_message("c"), 0).rejected


def test_streams_of_lost_partitions_are_forgotten_quietly(worker):
    worker.process(rr_message("a"), 0)
    worker.process(rr_message("b"), 1)
    worker.drop({0})
    assert steps(worker.check_silence({0, 1}, 10)) == [("b", "no_data", "raised")]
