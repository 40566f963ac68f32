"""The keeper, in this process."""

import contextlib
import json
import shutil
import sqlite3
import time

import msgspec
import numpy as np
import pytest

from heartwire.detectors.events import Features, Quality
from heartwire.detectors.intake.delivery import Placement
from heartwire.stream.backend import Placements
from heartwire.stream.database import Database
from heartwire.stream.history.archive import FILE_NAME
from heartwire.stream.history.keeper import Keeper
from heartwire.stream.history.orders import Arrivals, Commit, Open, Query
from heartwire.stream.history.requests import SignalsRequest, StreamsRequest, TimelineRequest
from heartwire.stream.messages import decode, ecg_message, encode, ref_of
from tests.stream.history.support import bytes_in, samples_in
from tests.stream.support import T0

NOISE = np.random.default_rng(0).normal(size=250 * 200)


@pytest.fixture
def keeper(tmp_path):
    Database(tmp_path).close()
    with contextlib.ExitStack() as resources:

        def keeper(keep_s=3600, most_bytes=10**9):
            opened = Keeper(Open(str(tmp_path), keep_s, most_bytes))
            return resources.enter_context(contextlib.closing(opened))

        yield keeper


def placement_of(data, t):
    message = decode(data)
    fields = {"ref": ref_of(data), "stamp": message.t, "first": 0, "count": message.sample_count}
    end_t = t + message.sample_count / message.fs
    placement = Placement(stream=message.stream, signal="ecg", t=t, end_t=end_t, **fields)
    return Placements(stream=message.stream, placements=[placement])


def commit(keeper, stream, inputs=(), events=()):
    keeper.take(Arrivals(stream, [*inputs], [*map(msgspec.json.encode, events)]))
    return keeper.commit(Commit([], seal=stream))


def store(keeper, t, stream="a", *, events=(), inputs=()):
    """Store 200 s, which take about 90 kB."""
    rate = Features(stream=stream, id="", t=t, at=t, window_s=10, values={"hr_bpm": 60})
    message = encode(ecg_message(stream, NOISE, t=t, fs=250))
    return commit(keeper, stream, [*inputs, message], [placement_of(message, t), *events, rate])


def ask(keeper, request):
    reply = keeper.query(Query(request, ("*",)))
    return reply.refusal or json.loads(reply.result)


def spans(keeper):
    streams = ask(keeper, StreamsRequest())["streams"]
    return {x["stream"]: (x["since"] - T0, x["until"] - T0) for x in streams}


def test_what_came_too_long_ago_goes_whatever_its_own_clock_says(keeper, monkeypatch):
    keeper, now_t = keeper(), time.time()
    for hours, stream, t in (0, "gone", T0), (0, "a", T0 + 900), (0.6, "a", T0), (1.1, "b", T0):
        monkeypatch.setattr(time, "time", lambda hours=hours: now_t + 3600 * hours)
        store(keeper, t, stream)
    assert spans(keeper) == {"a": (0, 200), "b": (0, 200)}


def test_the_oldest_goes_first_when_there_is_too_much(keeper, tmp_path):
    roomy = keeper()
    for block in range(30):
        store(roomy, T0 + 300 * block)
    roomy.close()
    store(tight := keeper(most_bytes=10**6), T0 + 9000)
    since_s, until_s = spans(tight)["a"]
    assert 5000 < since_s < 8000
    assert until_s == 9200
    assert sum(path.stat().st_size for path in tmp_path.glob(f"{FILE_NAME}*")) < 1.1e6


def test_it_leaves_a_disk_that_is_filling_up_to_the_alerts(keeper, tmp_path, monkeypatch):
    store(keeper := keeper(), T0)
    with monkeypatch.context() as patch:
        full = shutil.disk_usage(tmp_path)._replace(free=10**6)
        patch.setattr(shutil, "disk_usage", lambda _: full)
        assert "disk is full" in store(keeper, T0 + 300).problem
        assert spans(keeper) == {}
    assert store(keeper, T0 + 600).problem is None
    assert spans(keeper) == {"a": (600, 800)}


def test_a_write_that_fails_is_reported_and_costs_nothing_stored(keeper):
    store(keeper := keeper(), T0)
    keeper._archive.db.execute("PRAGMA max_page_count = 1")
    assert "disk is full" in store(keeper, T0 + 300, inputs=[bytes(10**6)]).problem
    assert spans(keeper) == {"a": (0, 200)}


def test_a_damaged_block_is_named_and_spares_the_rest(keeper):
    store(keeper := keeper(), T0)
    with keeper._archive.db as db:
        db.execute("UPDATE blocks SET data = x'00' WHERE kind = 'ecg'")
    assert "damaged" in ask(keeper, SignalsRequest(stream="a", since=T0, until=T0 + 9))
    assert "could not be stored" in store(keeper, T0 + 1).problem
    assert store(keeper, T0 + 300).problem is None
    assert ask(keeper, SignalsRequest(stream="a", since=T0 + 300, until=T0 + 309))


def test_bad_input_and_a_wrong_stamp_do_not_stretch_a_stream(keeper):
    wrong = [
        ecg_message(name, [0], t=t, fs=250) for name, t in (("a", 0), ("a", 1e30), ("b", T0 - 9))
    ]
    assert store(keeper := keeper(), T0, inputs=[b"{", *map(encode, wrong)]).problem is None
    assert spans(keeper) == {"a": (0, 200)}


@pytest.mark.parametrize("order", ["mp", "pm", "mpmp", "mmp", "ppm"])
def test_a_message_and_its_placement_meet_in_any_order_and_across_restarts(keeper, order):
    message = encode(ecg_message("a", np.arange(500), t=0, fs=250, unit="uV"))
    for letter in order:
        arrivals = (
            {"inputs": [message]} if letter == "m" else {"events": [placement_of(message, T0)]}
        )
        commit(latest := keeper(), "a", **arrivals)
    signals = ask(latest, SignalsRequest(stream="a", since=T0, until=T0 + 9))
    assert samples_in(signals).tolist() == [*range(500)]
    assert spans(latest) == {"a": (0, 2)}


def test_a_message_that_is_never_placed_expires_too(keeper, tmp_path, monkeypatch):
    commit(keeper := keeper(), "unplaced", [encode(ecg_message("unplaced", NOISE, t=T0, fs=250))])
    assert spans(keeper) == {}
    later_t = time.time() + 3601
    monkeypatch.setattr(time, "time", lambda: later_t)
    keeper.commit(Commit([]))
    for table in "streams", "unmatched":
        assert not keeper._archive.db.execute(f"SELECT * FROM {table}").fetchall()


def test_no_erased_id_is_left_in_the_bytes_of_any_file(keeper, tmp_path):
    keeper, names = keeper(), [f"wearer-{number:03}-{'x' * (number % 40)}" for number in range(200)]
    for turn in range(3):
        for name in np.random.default_rng(turn).permutation(names).tolist():
            t = T0 + 200 * turn
            placed, waiting = (encode(ecg_message(name, NOISE[:n], t=t, fs=250)) for n in (90, 9))
            note = Quality(stream=name, id=f"{name}/{t}", t=t, at=t, state="good", reason="")
            events = map(msgspec.json.encode, [placement_of(placed, t), note])
            keeper.take(Arrivals(name, [placed, waiting], [*events]))
            keeper.commit(Commit([], seal=name if turn < 2 else "nobody"))
    for name in names[::4]:
        assert keeper.commit(Commit([(name, None)])).is_done
    left = bytes_in(tmp_path)
    assert [name for name in names if name.encode() not in left] == names[::4]


def test_no_erased_signal_is_left_where_sqlite_had_copied_it(keeper, tmp_path):
    keeper, rng = keeper(), np.random.default_rng(0)
    for turn in range(10):
        for n in rng.permutation(30).tolist():
            samples = np.full(rng.integers(4, 100), n + 0.1)
            keeper.take(
                Arrivals(f"w{n}", [encode(ecg_message(f"w{n}", samples, t=T0 + turn, fs=250))])
            )
        keeper.commit(Commit([], seal="nobody"))
    for n in range(30):
        trace = np.full(2, n + 0.1).tobytes()
        assert trace in bytes_in(tmp_path)
        keeper.commit(Commit([(f"w{n}", None)]))
        assert trace not in bytes_in(tmp_path)


def test_its_files_are_private_in_a_folder_that_is_not(keeper, tmp_path):
    tmp_path.chmod(0o755)
    for _ in "a new file", "a file that others could read":
        store(keeper(), T0)
        files = [*tmp_path.glob(f"{FILE_NAME}*")]
        assert [path.stat().st_mode & 0o777 for path in files] == [0o600] * 3
        for path in files:
            path.chmod(0o644)


def test_a_quality_that_changed_long_ago_is_still_known(keeper):
    poor = Quality(stream="a", id="poor", t=T0, at=T0, state="poor", reason="noise")
    store(keeper := keeper(), T0, events=[poor])
    for block in 1, 2:
        store(keeper, T0 + 300 * block)
    assert ask(keeper, TimelineRequest(stream="a", since=T0 + 600, bins=2))["quality"] == [
        "poor",
        None,
    ]
    last = ask(keeper, SignalsRequest(stream="a", since=T0 + 610, until=T0 + 611))[-1]
    assert (last["state"], last["t"]) == ("poor", T0 + 610)


def test_an_erasure_is_carried_out_once(keeper):
    store(keeper := keeper(), T0)
    assert keeper.commit(Commit([("a", 5)])).is_done
    store(keeper, T0 + 300)
    keeper.commit(Commit([("a", 5)]))
    assert spans(keeper) == {"a": (300, 500)}


def test_a_newer_file_is_refused(keeper, tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(sqlite3.Error, match="newer release"):
        keeper()
