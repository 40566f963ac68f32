"""Every release must open a data folder with version 1 of the history. It is never made again.

It came from `every_signal("bed-1", 30)`, and its last 10 s are still staged.
"""

import contextlib
import shutil
import sqlite3
from pathlib import Path

import msgspec
import numpy as np
import pytest

from heartwire.stream.history.archive import FILE_NAME
from heartwire.stream.history.blocks import block_of
from heartwire.stream.history.keeper import Keeper
from heartwire.stream.history.orders import Commit, Open, Query
from heartwire.stream.history.packing import pack
from heartwire.stream.history.requests import StreamsRequest
from heartwire.stream.history.sample_blocks import read_groups
from heartwire.stream.history.wearing import Wearing
from tests.stream.history.support import asking, bytes_in, samples_in, serving
from tests.stream.support import T0


def as_it_is(folder, monkeypatch):
    pass


def with_an_upgrade_cut_short(folder, monkeypatch):
    write_bytes = Wearing.write_bytes

    def fail_at_the_pulse(wearing, kind, *block):
        write_bytes(wearing, kind, *block)
        if kind == "ppg":
            raise sqlite3.OperationalError("disk I/O error")

    monkeypatch.setattr(Wearing, "write_bytes", fail_at_the_pulse)
    with contextlib.closing(Keeper(Open(str(folder), 1e12, 1e9))) as keeper:
        assert "cannot be written" in keeper.commit(Commit([], seal="bed-1")).problem


def with_stamps_that_jitter(folder, monkeypatch):
    with ecg_block(folder) as (db, groups):
        index = groups[0].index.unpack()
        index[0, 1:] += 0.04 * (-1) ** np.arange(index.shape[1] - 1)
        groups[0].index = pack(index, 6)
        db.execute(
            "UPDATE blocks SET data = ? WHERE kind = 'ecg'", [msgspec.msgpack.encode(groups)]
        )


def with_signal_stamped_in_2036(folder, monkeypatch):
    with ecg_block(folder) as (db, groups):
        groups[0].t = t = 2_085_978_600.0
        row = block_of(t), t, t + 20, T0, msgspec.msgpack.encode(groups)
        db.execute("INSERT INTO blocks VALUES ('bed-1', 'ecg', ?, ?, ?, ?, ?)", row)


@contextlib.contextmanager
def ecg_block(folder):
    with contextlib.closing(sqlite3.connect(folder / FILE_NAME)) as db, db:
        [(data,)] = db.execute("SELECT data FROM blocks WHERE kind = 'ecg'")
        yield db, read_groups(data)


@pytest.mark.parametrize(
    "prepare",
    [as_it_is, with_an_upgrade_cut_short, with_stamps_that_jitter, with_signal_stamped_in_2036],
)
async def test_it_opens_whole(tmp_path, monkeypatch, prepare):
    shutil.copytree(Path(__file__).with_name("released"), tmp_path, dirs_exist_ok=True)
    prepare(tmp_path, monkeypatch)
    for_ever = {"history_hours": 1e6, "retention_days": 1e5}
    async with serving(tmp_path, **for_ever) as service, asking(service) as ask:
        signals = await ask("signals", "bed-1", since=T0 - 1, until=T0 + 31)
        timeline = await ask("timeline", "bed-1", bins=3)
        episodes = (await ask("episodes", "bed-1"))["episodes"]
    sums = [
        np.sum(samples_in(signals, *each)).round(2) for each in (["ecg"], ["ppg"], ["acc", "z"])
    ]
    assert sums == [996624.0, 4015258.7, -0.09]
    assert timeline["stored"] == pytest.approx({"since": T0, "until": T0 + 30}, abs=0.02, rel=0)
    ecg = [each for each in signals if each["type"] == "ecg"]
    steps_s = np.diff([each["t"] for each in ecg]) - [len(x["samples"]) / 250 for x in ecg[:-1]]
    assert abs(steps_s).max(initial=0) < 0.004
    assert timeline["beats"] == [15, 25, 25]
    assert timeline["quality"] == ["good"] * 3
    assert "tachycardia" in [steps[0]["kind"] for steps in episodes]
    assert len(timeline["alerts"]) == len(episodes)


def test_a_damaged_block_does_not_stop_the_upgrade(tmp_path):
    shutil.copy(Path(__file__).with_name("released") / FILE_NAME, tmp_path)
    with ecg_block(tmp_path) as (db, _):
        db.execute("UPDATE blocks SET data = x'00' WHERE kind = 'ecg'")
    with contextlib.closing(Keeper(Open(str(tmp_path), 1e12, 1e9))) as keeper:
        assert b"bed-1" in keeper.query(Query(StreamsRequest(), ("*",))).result


def test_a_stream_can_be_erased_before_it_has_been_upgraded(tmp_path):
    shutil.copy(Path(__file__).with_name("released") / FILE_NAME, tmp_path)
    assert b"bed-1" in bytes_in(tmp_path)
    with contextlib.closing(Keeper(Open(str(tmp_path), 1e12, 1e9))) as keeper:
        assert keeper.commit(Commit([("bed-1", None)])).problem is None
        assert b"bed-1" not in bytes_in(tmp_path)
