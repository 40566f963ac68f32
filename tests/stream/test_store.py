import contextlib
import json
import re
import sqlite3
from pathlib import Path

import msgspec
import pytest

from heartwire.stream.database import FILE_NAME, Database
from heartwire.stream.errors import ServiceError
from heartwire.stream.store import AlertStore, Entry
from tests.stream.support import direct_events, only_alerts, racing_heart

RAISED, CLEARED = only_alerts(direct_events(racing_heart("a")))


@contextlib.contextmanager
def opened(data_dir=None):
    with contextlib.closing(Database(data_dir)) as database:
        yield AlertStore(database)


def add(store, *events):
    return list(store.add(store.number(events)))


def test_alerts_outlive_the_process_and_are_stored_once(tmp_path):
    with opened(tmp_path / "new") as first:
        assert add(first, RAISED) == [RAISED.id]
    with opened(tmp_path / "new") as second:
        assert add(second, CLEARED, RAISED, CLEARED) == [CLEARED.id]
        stored = [json.loads(each.to_json()) for each in second.read(after=0, up_to=9, limit=9)]
    assert stored == [
        json.loads(msgspec.json.encode(alert)) | {"cursor": cursor}
        for cursor, alert in enumerate([RAISED, CLEARED], start=1)
    ]


def test_a_repeat_does_not_reopen_an_episode_and_a_new_one_displaces_an_orphan():
    with opened() as store:
        add(store, RAISED, CLEARED, RAISED)
        assert store.active_cursors() == []
        add(store, *(msgspec.structs.replace(RAISED, id=name, episode=name) for name in "xy"))
        assert store.active_cursors() == [store.last_cursor]


def test_pruning_goes_in_steps_and_never_frees_a_cursor(tmp_path):
    with opened(tmp_path) as store:
        store.add([Entry(n, n, msgspec.structs.replace(CLEARED, id=str(n))) for n in range(1, 701)])
        assert [store.prune(before_t=601), store.prune(before_t=601)] == [True, False]
        assert store.read(after=0, up_to=700, limit=1)[0].cursor == 601
        store.prune(before_t=1000)
    with opened(tmp_path) as store:
        assert store.number([RAISED])[0].cursor == 701


def test_the_cursors_of_two_sources_are_not_mixed():
    with opened() as store:
        store.tie_to("one cluster")
        with pytest.raises(ServiceError, match="alerts of one cluster, not of another"):
            store.tie_to("another")


def test_a_newer_database_is_refused(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(ServiceError, match="newer release"):
        Database(tmp_path)


def test_a_damaged_database_is_named(tmp_path):
    (tmp_path / FILE_NAME).write_text("not a database" * 100)
    with pytest.raises(ServiceError, match=tmp_path.name):
        Database(tmp_path)


def test_a_sync_asks_the_drive_itself_where_the_system_would_not(tmp_path):
    with contextlib.closing(Database(tmp_path)) as database:
        assert database.select("PRAGMA fullfsync") == [(1,)]


def test_no_query_uses_what_sqlite_gained_after_3_26():
    newer = (
        r"\b(iif|unixepoch|octet_length|concat|string_agg)\(|\) FILTER\b|\) STRICT\b|->>"
        r"|\b(RETURNING|NULLS (FIRST|LAST)|DROP COLUMN|VACUUM INTO|GENERATED|MATERIALIZED)\b"
        r"|\b(RIGHT|FULL)( OUTER)? JOIN\b|\bDISTINCT FROM\b|\bsqlite_schema\b"
    )
    sources = [each.read_text() for each in (Path(__file__).parents[2] / "stream").rglob("*.py")]
    with_queries = [each for each in sources if "SELECT " in each]
    assert with_queries
    assert [found[0] for each in with_queries for found in re.finditer(newer, each)] == []
