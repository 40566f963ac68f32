"""What is left in the bytes of a data folder, and who may read them."""

import contextlib
import random
import shutil
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import pytest
from msgspec.structs import replace

from heartwire import Reviewer
from heartwire.stream import sqlite_files
from heartwire.stream.database import FILE_NAME
from heartwire.stream.events import Erasure
from heartwire.stream.sqlite_files import FIRST_PAGE, wipe_gaps
from tests.stream.history.support import bytes_in, serving
from tests.stream.support import eventually, racing, send_all
from tests.stream.test_store import RAISED, add, opened

NAMES = [f"wearer-{random.Random(n).getrandbits(40):x}" for n in range(60)]
ERASED = NAMES[:30]


def fill(store):
    """Alerts in no order of their ids, so that SQLite has to move rows about."""
    alerts = []
    for n, stream in enumerate(random.Random(2).choices(NAMES, k=3000)):
        id = f"{stream}/pause/{n}"
        alerts.append(replace(RAISED, stream=stream, id=id, episode=id, strip=None))
    add(store, *alerts)


def erase(store):
    for x in ERASED:
        add(store, Erasure(stream=x, id=f"{x}/erasure", t=0, at=0, by=None))


def prune(store, before_t):
    while store.prune(before_t):
        pass


def traced(folder, suffix=""):
    content = bytes_in(folder)
    return [name for name in ERASED if f"{name}{suffix}".encode() in content]


def test_an_erasure_leaves_only_its_own_record_and_that_leaves_nothing(tmp_path):
    with opened(tmp_path) as store:
        fill(store)
        erase(store)
        assert traced(tmp_path, "/pause") == []
        active = store.read_at(store.active_cursors()[:900])
        prune(store, time.time() + 1)
        assert traced(tmp_path) == []
    with opened(tmp_path) as store:
        assert store.read_at(store.active_cursors()[:900]) == active != []


def test_a_wipe_waits_for_a_backup_and_goes_on_in_steps_after_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite_files, "_STEP_BYTES", 300_000)
    with opened(tmp_path) as store:
        fill(store)
        with contextlib.closing(sqlite3.connect(tmp_path / FILE_NAME)) as backup:
            backup.executescript("BEGIN; SELECT count(*) FROM entries")
            erase(store)
            assert not store.prune(0)
    assert traced(tmp_path, "/pause")  # SQLite alone leaves these.
    with opened(tmp_path) as store:
        assert store.prune(0)
        prune(store, 0)
        assert traced(tmp_path, "/pause") == []


@pytest.mark.parametrize("auto_vacuum", ["NONE", "INCREMENTAL"])
def test_a_wipe_changes_nothing_that_is_stored(tmp_path, auto_vacuum):
    path, draw = tmp_path / "any", random.Random(0)
    # In a large row, any of these may come where a page has its type.
    rows = {
        str(n): bytes(draw.choices([2, 5, 10, 13], k=draw.choice([9, 99, 999])))
        for n in range(4000)
    }
    with path.open("w+b", buffering=0) as file, contextlib.closing(sqlite3.connect(path)) as db:
        db.executescript(
            f"PRAGMA page_size = 512; PRAGMA auto_vacuum = {auto_vacuum};"
            "PRAGMA journal_mode = WAL; CREATE TABLE rows (name TEXT PRIMARY KEY, data)"
        )
        with db:
            db.executemany("INSERT INTO rows VALUES (?, ?)", rows.items())
            for name in draw.sample(list(rows), 1000):
                db.execute("DELETE FROM rows WHERE name = ?", [name])
                del rows[name]
        assert wipe_gaps(db, file, FIRST_PAGE) is None
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert dict(db.execute("SELECT * FROM rows")) == rows


async def test_a_running_monitor_comes_to_hold_nothing_of_an_erased_id(tmp_path, monkeypatch):
    monkeypatch.setattr("heartwire.stream.service._PRUNE_INTERVAL_S", 0.05)
    soon = {"checkpoint_s": 0.1, "no_data_s": 0.5, "idle_s": 0.5, "retention_days": 1e-6}

    async def is_clean():
        return not traced(tmp_path)

    async with serving(tmp_path, **soon) as service:
        await send_all(service, [racing(each) for each in ERASED[:3]])
        assert traced(tmp_path) == ERASED[:3]
        async with Reviewer(service.url) as reviewer:
            for each in ERASED[:3]:
                await reviewer.erase(each)
        await eventually(is_clean)
        assert {each.stat().st_mode & 0o777 for each in tmp_path.iterdir()} == {0o600}


def test_a_wipe_keeps_the_lock_that_stops_a_reader_from_removing_the_log(tmp_path):
    read = "import sqlite3, sys; (x := sqlite3.connect(sys.argv[1])).execute('PRAGMA user_version')"
    with opened(tmp_path) as store:
        erase(store)
        subprocess.run(
            [sys.executable, "-c", f"{read}; x.close()", tmp_path / FILE_NAME], check=True
        )
        assert (tmp_path / f"{FILE_NAME}-wal").exists()


@pytest.mark.parametrize("is_released", [False, True])
def test_only_the_owner_can_read_the_files_in_a_folder_that_existed(tmp_path, is_released):
    tmp_path.chmod(0o755)
    if is_released:
        shutil.copy(Path(__file__).parent / "history/released" / FILE_NAME, tmp_path)
        for suffix in "", "-wal", "-shm":
            (left := tmp_path / f"{FILE_NAME}{suffix}").touch()
            left.chmod(0o644)
    with opened(tmp_path) as store:
        add(store, RAISED)
        assert [each.stat().st_mode & 0o777 for each in tmp_path.iterdir()] == [0o600] * 4
