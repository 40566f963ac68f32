import contextlib
import shutil
from pathlib import Path

import pytest
from msgspec.structs import replace

from heartwire.detectors.events import Alert
from heartwire.stream import episodes
from heartwire.stream.database import FILE_NAME, Database
from heartwire.stream.events import Acknowledgement, Erasure
from heartwire.stream.history.requests import EpisodesRequest
from heartwire.stream.store import AlertStore, Entry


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


def spans(store, **which):
    outlines = store.episodes.during("a", 100, 1e12, most=9, **which)
    return {each["episode"]: (each["t"], each["end_t"]) for each in outlines}


def vt(episode, t, state="raised", **fields):
    return replace(step(episode, t, state, kind="vt"), **fields)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (vt("x", 200), vt("y", 300, background=True)),
        (vt("x", 200, background=True), vt("y", 300)),
        (vt("x", 200, background=True), vt("y", 300, background=True)),
        (vt("x", 200), vt("y", 300, wearing=1)),
        (vt("x", 300), vt("y", 200)),
    ],
)
def test_episodes_of_two_timelines_are_open_at_once_and_end_apart(store, first, second):
    store.add(store.number([first, second]))
    assert found(store, state="active", search="vt") == "y x"
    store.add(store.number([vt("y", 400, "cleared")]))
    assert found(store, state="active", search="vt") == "x"
    assert store.read_at(store.active_cursors())[-1].cursor == store.last_cursor - 2


@pytest.mark.parametrize("fields", [{"background": True}, {"wearing": 1}])
def test_an_orphan_of_another_timeline_is_displaced_once_it_is_long_unheard_of(store, fields):
    store.add([Entry(20, 0, vt("x", 200, **fields))])
    store.add([Entry(21, 7200, vt("y", 300, background=True)), Entry(22, 7200, vt("z", 400))])
    assert found(store, state="active", search="vt") == "z y"
    assert spans(store)["x"] == (200, 200)


def test_a_displaced_episode_that_is_heard_of_again_has_the_last_word(store):
    store.add(store.number([vt("x", 200), vt("y", 300), vt("z", 400)]))
    assert (spans(store)["x"], spans(store)["y"]) == ((200, 300), (300, 400))
    store.add(store.number([vt("x", 210, "updated"), vt("y", 310, "cleared")]))
    assert [spans(store)[each] for each in "xyz"] == [(200, None), (300, 310), (400, None)]


def test_a_second_end_counts_if_it_is_later(store):
    ends = [vt("x", t, "cleared", id=str(t), reason=f"at {t}") for t in (210, 230, 220)]
    store.add(store.number([vt("x", 200), *ends, vt("x", 205, "updated")]))
    assert spans(store)["x"] == (200, 230)
    assert found(store, search="at 230", state="past") == "x"


def test_a_span_is_of_one_wearing_or_of_all(store):
    store.add(store.number([vt("x", 200, wearing=1), vt("x", 210, "cleared", wearing=1)]))
    assert [[*spans(store, wearing=n)] for n in (None, 0, 1)] == [["worse", "x"], ["worse"], ["x"]]
    assert [each.t for each in store.episodes.alerts_during("a", 0, 999, wearing=1)] == [200, 210]


@pytest.mark.parametrize(("folder", "version"), [("fixtures/v1", 1), ("history/released", 2)])
def test_a_released_database_keeps_its_entries_and_what_was_active(tmp_path, folder, version):
    shutil.copy(Path(__file__).parent / folder / FILE_NAME, tmp_path)
    with contextlib.closing(Database(tmp_path, read_only=True)) as database:
        assert database.select("PRAGMA user_version") == [(version,)]
        entries = database.select("SELECT * FROM entries")
        active = database.select("SELECT stream, kind, episode FROM active")
    for _ in range(2):
        with contextlib.closing(Database(tmp_path)) as database:
            store = AlertStore(database)
            assert database.select("PRAGMA user_version") == [(3,)]
            assert database.select("SELECT * FROM entries") == entries
            assert set(found(store).split()) == {row[4] for row in entries}
            assert set(found(store, state="active").split()) == {row[2] for row in active} != set()
    with contextlib.closing(Database(tmp_path)) as database:
        store, (stream, kind, episode) = AlertStore(database), active[0]
        store.add(store.number([step("next", 2e9, stream=stream, kind=kind)]))
        assert episode in found(store, state="past").split()
