import contextlib
import json
import sqlite3

import msgspec
import pytest

from stream import store
from stream.errors import ServiceError
from stream.store import AlertStore
from tests.stream.support import direct_events, only_alerts, racing_heart

RAISED, CLEARED = only_alerts(direct_events(racing_heart("a")))


def test_alerts_outlive_the_process_and_are_stored_once(tmp_path):
    with contextlib.closing(AlertStore(tmp_path / "new")) as first:
        assert list(first.add([RAISED, RAISED])) == [RAISED.id]
    with contextlib.closing(AlertStore(tmp_path / "new")) as second:
        assert list(second.add([RAISED, CLEARED])) == [CLEARED.id]
        stored = [json.loads(each.to_json()) for each in second.read(after=0, up_to=9, limit=9)]
    assert stored == [
        json.loads(msgspec.json.encode(alert)) | {"cursor": cursor}
        for cursor, alert in enumerate([RAISED, CLEARED], start=1)
    ]


def test_memory_holds_only_the_newest():
    count = store.MAX_IN_MEMORY + 5
    with contextlib.closing(AlertStore(None)) as alerts:
        alerts.add(msgspec.structs.replace(CLEARED, id=str(number)) for number in range(count))
        assert alerts.read(after=0, up_to=count, limit=1)[0].cursor == 6
        assert alerts.last_cursor == count


def test_a_newer_store_is_refused(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / store.FILE_NAME)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(ServiceError, match="newer release"):
        AlertStore(tmp_path)


def test_a_damaged_store_is_named(tmp_path):
    (tmp_path / store.FILE_NAME).write_text("not a database" * 100)
    with pytest.raises(ServiceError, match=tmp_path.name):
        AlertStore(tmp_path)
