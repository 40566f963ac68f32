import contextlib
import shutil
from pathlib import Path

import pytest

from heartwire.detectors.events import Alert
from heartwire.stream import episodes
from heartwire.stream.database import FILE_NAME, Database
from heartwire.stream.events import Acknowledgement, Erasure
from heartwire.stream.history.requests import EpisodesRequest
from heartwire.stream.store import AlertStore


def step(episode, t, state="raised", *, stream="a", kind="pause", priority="low", reason=""):
    names = {"stream": stream, "id": f"{episode}/{state}", "episode": episode, "kind": kind}
    return Alert(t=t, at=t, state=state, priority=priority, reason=reason, **names)


def seen(episode):
    names = {"id": f"{episode}/seen", "alert": f"{episode}/raised", "episode": episode}
    return Acknowledgement(stream="a", t=0, at=0, by=None, **names)


@pytest.fixture
def store():
    with contextlib.closing(Database(None)) as database:
        events = [
            *(step("over", 10), seen("over"), step("over", 20, "cleared", reason="100% back")),
            step("orphan", 30),
            *(step("worse", 40), seen("worse"), step("worse", 45, "updated", priority="high")),
            step("other", 50, stream="Émile", kind="frequent_pvc", priority="medium"),
        ]
        (store := AlertStore(database)).add(store.number(events))
        yield store


def found(store, covers=bool, **fields):
    names, before = [], None
    while True:
        request = EpisodesRequest(count=1, before=before, **fields)
        page, before = store.episodes.page(request, covers, {"frequent_pvc": "Many PVCs"})
        names += page
        if before is None:
            return " ".join(names)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, "other worse orphan over"),
        ({"stream": "a"}, "worse orphan over"),
        ({"episode": "orphan"}, "orphan"),
        ({"priority": "medium"}, "other worse"),
        ({"state": "active"}, "other worse"),
        ({"state": "past"}, "orphan over"),
        ({"unacknowledged": True}, "other worse orphan"),
        ({"since": 21, "until": 35}, "orphan"),
        ({"since": 99}, "other worse"),
        *(({"search": text}, "other") for text in ("émile", "frequent pvc", "many")),
        ({"search": "%"}, "over"),
        ({"search": "' OR 1 --"}, ""),
        ({"covers": "Émile".__eq__}, "other"),
    ],
)
def test_pages_hold_what_matches_however_short_each_scan(store, monkeypatch, fields, expected):
    assert found(store, **fields) == expected
    monkeypatch.setattr(episodes, "_MOST_SCANNED", 2)
    assert found(store, **fields) == expected


def test_a_crowded_span_keeps_its_gravest_episodes(store):
    assert store.episodes.during("a", 0, 99, most=1) == [
        {"episode": "worse", "kind": "pause", "priority": "high", "t": 40, "end_t": None}
    ]


def test_an_erasure_that_comes_again_spares_the_next_wearer(store):
    erasure = Erasure(stream="a", id="erasure", t=0, at=0, by=None)
    store.add(store.number([erasure, step("next", 60), erasure]))
    assert found(store) == found(store, state="active") == "next other"
    assert len(store.read(after=0, up_to=store.last_cursor, limit=99)) == 3


def test_pruning_takes_the_episodes_too(store):
    store.prune(before_t=1e12)
    assert found(store) == "other worse"


def test_a_past_is_listed_last_and_displaces_nothing(store):
    store.add_past([step("past", 1), step("past", 1, "cleared")])
    assert found(store, stream="a") == "worse orphan over past"
    assert found(store, state="active") == "other worse"


def test_a_released_database_gains_the_index_and_keeps_its_entries(tmp_path):
    shutil.copy(Path(__file__).parent / "fixtures/v1" / FILE_NAME, tmp_path)
    tables = "SELECT * FROM entries", "SELECT * FROM active"
    with contextlib.closing(Database(tmp_path, read_only=True)) as database:
        assert database.select("PRAGMA user_version") == [(1,)]
        before = [database.select(each) for each in tables]
    for _ in range(2):
        with contextlib.closing(Database(tmp_path)) as database:
            assert (
                set(found(AlertStore(database)).split()) == {row[4] for row in before[0]} != set()
            )
            assert [database.select(each) for each in tables] == before
