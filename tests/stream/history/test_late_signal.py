"""Whatever the order and the stamps of its messages, history has what the monitor had."""

import io
import itertools
import re
import time
import zipfile
from typing import NamedTuple

import numpy as np
import pytest
import wfdb
from msgspec.structs import replace

from heartwire import Reviewer
from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Beat
from heartwire.replay.simulator import Sinus
from heartwire.stream.messages import as_backlog, ecg_message
from tests.stream.history.support import asking, microvolts, samples_in, serving
from tests.stream.support import LONG, T0, direct_events, ecg_messages, ended, only_alerts, send_all

YEAR_2036 = 2_085_978_496.0  # Where an NTP time of 0 wraps round to.


class Exported(NamedTuple):
    name: str
    uv: np.ndarray
    notes: list
    report: str


async def exported(service, folder, **fields):
    async with Reviewer(service.url) as reviewer:
        name = await reviewer.export("a", archive := io.BytesIO(), **fields)
    zipfile.ZipFile(archive).extractall(folder := folder / "out")
    uv = np.rint(1000 * wfdb.rdrecord(str(folder / name)).p_signal[:, 0])
    report = " ".join(re.sub("<[^>]+>", " ", (folder / f"{name}.html").read_text("utf-8")).split())
    return Exported(name, uv, wfdb.rdann(str(folder / name), "hw").aux_note, report)


def kinds(timeline):
    return [each["kind"] for each in timeline["alerts"]]


def beat_count(messages):
    return sum(isinstance(each, Beat) for each in direct_events(ended(messages)))


def stored_beats(timeline):
    return sum(filter(None, timeline["beats"]))


def shifted(messages, by_s):
    return [replace(each, t=each.t + by_s) for each in messages]


@pytest.fixture
def send_in_real_time(monkeypatch):
    """The wall clock jumps by half a second with each message."""
    real_time, sent = time.time, []
    monkeypatch.setattr(time, "time", lambda: real_time() + len(sent) / 2)

    async def send(service, messages):
        for message in messages:
            await service.send(message)
            sent.append(message)

    return send


@pytest.fixture(scope="module")
def mitdb_205(data_dir):
    """A message a second."""
    samples_mv = wfdb.rdrecord(str(data_dir / "mitdb/205"), channels=[0]).p_signal[:, 0]
    rows = enumerate(samples_mv[: 1800 * 360].reshape(1800, 360))
    return [ecg_message("a", row, t=T0 + second, fs=360) for second, row in rows]


@pytest.mark.parametrize("stamp", [T0 + 299, YEAR_2036, *[T0 + 3600, 0] * LONG])
async def test_a_message_with_a_wrong_stamp_lies_where_the_monitor_put_it(
    tmp_path, mitdb_205, stamp
):
    messages = mitdb_205[240:360]
    sent = [*messages[:90], replace(messages[90], t=stamp), *messages[91:]]
    async with serving(tmp_path) as service, asking(service) as ask:
        await send_all(service, ended(sent))
        timeline, export = await ask("timeline", "a"), await exported(service, tmp_path)
    assert (timeline["since"], timeline["until"]) == (T0 + 240, T0 + 360)
    assert "vt" in kinds(timeline)
    np.testing.assert_array_equal(export.uv, microvolts(messages))


@pytest.mark.parametrize("first_t", [0, *[YEAR_2036] * LONG])
async def test_a_board_that_learns_the_time_later_keeps_both_parts(
    tmp_path, send_in_real_time, first_t
):
    messages = ecg_messages("a", 90)
    async with serving(tmp_path) as service, asking(service) as ask:
        await send_in_real_time(
            service, ended(shifted(messages[:20], first_t - T0) + messages[20:])
        )
        timeline, export = await ask("timeline", "a"), await exported(service, tmp_path)
        before = await ask("signals", "a", since=first_t, until=first_t + 60)
    assert (timeline["since"], timeline["until"]) == (T0 + 20, T0 + 90)
    np.testing.assert_array_equal(export.uv, microvolts(messages[20:]))
    np.testing.assert_array_equal(samples_in(before), microvolts(messages[:20]))


def one_after_the_other(first, second):
    return ended(first) + ended(second)


def clock_set_back(first, second):
    return ended(first + second)


def two_devices(first, second):
    return ended([each for pair in zip(first, second, strict=True) for each in pair])


@pytest.mark.parametrize("sent", [one_after_the_other, clock_set_back, two_devices])
async def test_two_wearers_on_one_id_and_one_clock_are_never_mixed(
    tmp_path, send_in_real_time, sent
):
    wearers = [shifted(x, -T0) for x in (ecg_messages("a"), ecg_messages("a", seed=1, script=()))]
    async with serving(tmp_path) as service, asking(service) as ask:
        await send_in_real_time(service, sent(*wearers))
        [stream] = (await ask("streams"))["streams"]
        assert sorted(each["wearing"] for each in stream["wearings"]) == [0, 1]
        assert (await ask("timeline", "a"))["wearing"] == stream["wearing"]
        assert stream["wearing"] == (sent is not two_devices)
        for wearing, messages in enumerate(wearers):
            timeline = await ask("timeline", "a", wearing=wearing)
            signals = await ask("signals", "a", wearing=wearing, since=0, until=60)
            export = await exported(service, tmp_path, wearing=wearing)
            np.testing.assert_array_equal(samples_in(signals), microvolts(messages))
            np.testing.assert_array_equal(export.uv, microvolts(messages))
            assert stored_beats(timeline) == pytest.approx(beat_count(messages), abs=1)
            assert export.name == ("a_0s", "a_w1_0s")[wearing]
            told = "tachycardia" in kinds(timeline), "tachycardia raised" in export.notes
            assert told == (wearing == 0,) * 2
        with pytest.raises(InputError, match="nothing is stored of wearing 7"):
            await ask("timeline", "a", wearing=7)


def hole(start, length):
    """It is filled 10 s after the live signal is back."""

    def order(messages, mark):
        end = start + length
        late = map(mark, messages[start:end])
        return [*messages[:start], *messages[end : end + 10], *late, *messages[end + 10 :]]

    return order


def in_blocks(shuffle):
    """All but the last minute is a backlog, in blocks of a minute."""

    def order(messages, mark):
        starts = shuffle(np.arange(0, len(messages) - 60, 60))
        late = [mark(x) for start in starts for x in messages[start : start + 60]]
        return [*messages[-60:-50], *late, *messages[-50:]]

    return order


MARKS = as_backlog, replace  # The second leaves a message as it is.
ORDERS = {
    "a hole of 20 s": hole(290, 20),
    "a hole of 40 s that ends within the VT": hole(260, 40),
    "newest first": in_blocks(np.flip),
    "shuffled": in_blocks(np.random.default_rng(0).permutation),
}


@pytest.fixture(scope="module")
def unbroken(mitdb_205):
    events = direct_events(ended(mitdb_205))
    cleared = [each for each in only_alerts(events) if each.state == "cleared"]
    return sum(isinstance(each, Beat) for each in events), cleared


@pytest.mark.parametrize(
    ("order", "mark"),
    [*itertools.product(ORDERS, MARKS)] if LONG else [*zip(ORDERS, itertools.cycle(MARKS))],
)
async def test_a_backlog_leaves_the_history_of_an_unbroken_stream(
    tmp_path, mitdb_205, unbroken, order, mark
):
    beats, alerts = unbroken
    async with serving(tmp_path) as service, asking(service) as ask:
        await send_all(service, ended(ORDERS[order](mitdb_205, mark)))
        timeline, export = await ask("timeline", "a"), await exported(service, tmp_path)
    np.testing.assert_array_equal(export.uv, microvolts(mitdb_205))
    assert stored_beats(timeline) == pytest.approx(beats, rel=0.01)
    assert kinds(timeline) == [each.kind for each in alerts]
    for stored, cleared in zip(timeline["alerts"], alerts, strict=True):
        assert stored["t"] < stored["end_t"] == pytest.approx(cleared.t, abs=2, rel=0)
    assert "lost" not in timeline["quality"]
    assert "after gap" not in export.notes
    assert export.notes.count("vt raised") == 3
    assert float(re.search(r"Analysed .*?\(([\d.]+) %", export.report)[1]) >= 99.5


async def test_an_episode_is_joined_across_a_hole_and_what_never_came_stays_a_gap(tmp_path):
    messages = ecg_messages("a", 300, script=[Sinus(20, 130, bpm=38)])
    live = messages[:60] + messages[100:200] + messages[260:]
    async with serving(tmp_path) as service, asking(service) as ask:
        await send_all(service, live[:-10])
        before = await ask("timeline", "a")
        await send_all(service, map(as_backlog, messages[60:100] + messages[200:230]))
        await send_all(service, ended(live[-10:]))
        after, export = await ask("timeline", "a"), await exported(service, tmp_path)
    assert kinds(before).count("signal_lost") == 2
    assert kinds(after) == ["bradycardia", "signal_lost"]
    slow, gap = ((each["t"] - T0, each["end_t"] - T0) for each in after["alerts"])
    assert slow == pytest.approx((25, 155), abs=10)
    assert gap == pytest.approx((230, 260), abs=2.5)
    assert np.flatnonzero(np.isnan(export.uv))[[0, -1]].tolist() == [230 * 250, 260 * 250 - 1]
    assert export.notes.count("bradycardia raised") == export.notes.count("after gap") == 1
