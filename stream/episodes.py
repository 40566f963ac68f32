"""An index of the stored alerts by episode, for finding them by page, filter and time."""

import sqlite3
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, get_args

import msgspec

from heartwire.detectors.events import Alert, Priority
from heartwire.stream.database import Database
from heartwire.stream.events import Acknowledgement
from heartwire.stream.history.requests import EpisodesRequest
from heartwire.stream.orphans import OpenEpisode, orphan_end_t

_PRIORITIES: tuple[Priority, ...] = get_args(Priority)
_MOST_SCANNED = 2000  # For one page, which is put together on the alerts' own thread.
_DURING = (
    "stream = :stream AND onset_t <= :until AND coalesce(end_t, :since) >= :since"
    " AND wearing = coalesce(:wearing, wearing)"
)
IS_ACTIVE = "end_t IS NULL AND cursor > 0"  # A past that was filled in has no cursors.


class Page(NamedTuple):
    """``before`` leads to the next page, if there may be one."""

    episodes: list[str]
    before: int | None


def index(
    db: sqlite3.Connection, cursor: int, stored_t: float, event: Alert | Acknowledgement
) -> None:
    """Follow an entry that has just been stored."""
    if isinstance(event, Acknowledgement):
        query = "UPDATE episodes SET acknowledged = 1 WHERE episode = ? AND alert = ?"
        db.execute(query, (event.episode, event.alert))
        return
    step = msgspec.structs.asdict(event) | {
        "cursor": cursor,
        "rank": _PRIORITIES.index(event.priority),
        "wearing": event.wearing or 0,
        "background": bool(event.background),
        "stored_t": stored_t,
    }
    if event.state == "cleared":
        # A backlog may find that an episode went on, and clear it again.
        db.execute(
            "UPDATE episodes SET end_t = max(onset_t, :t), outcome = :reason, displaced = 0"
            " WHERE episode = :episode AND (end_t IS NULL OR displaced OR end_t < :t)",
            step,
        )
        return
    db.execute(
        "INSERT INTO episodes VALUES (:cursor, :episode, :stream, :kind, :rank, :t, NULL, :reason,"
        " '', :id, 0, :wearing, :background, :stored_t, 0)"
        " ON CONFLICT (episode) DO UPDATE SET rank = min(rank, :rank), reason = :reason,"
        " alert = :id, acknowledged = 0, background = :background, stored_t = :stored_t,"
        " end_t = CASE WHEN NOT displaced THEN end_t END, displaced = 0",
        step,
    )
    if cursor > 0:
        _displace_orphans(db, event, stored_t)


def _displace_orphans(db: sqlite3.Connection, alert: Alert, stored_t: float) -> None:
    others = db.execute(
        "SELECT episode, onset_t, wearing, background, stored_t FROM episodes"
        f" WHERE stream = ? AND kind = ? AND episode != ? AND {IS_ACTIVE}",
        (alert.stream, alert.kind, alert.episode),
    )
    for episode, *other in others.fetchall():
        if (end_t := orphan_end_t(OpenEpisode(*other), alert, stored_t)) is not None:
            query = "UPDATE episodes SET end_t = ?, displaced = 1 WHERE episode = ?"
            db.execute(query, (end_t, episode))


class Episodes:
    def __init__(self, database: Database) -> None:
        self._database = database

    def page(
        self, request: EpisodesRequest, covers: Callable[[str], bool], titles: Mapping[str, str]
    ) -> Page:
        """Look through the next stretch of episodes. ``titles`` has the kinds in words."""
        narrowing = {
            "cursor < :before": request.before is not None,
            "stream = :stream": request.stream is not None,
            "episode = :episode": request.episode is not None,
            IS_ACTIVE: request.state == "active",
        }
        filters = {
            "rank <= :rank": True,
            "end_t NOT NULL": request.state == "past",
            "NOT acknowledged": request.unacknowledged,
            "coalesce(end_t, :since) >= :since": request.since is not None,
            "onset_t <= :until": request.until is not None,
        }
        rows = self._database.select(
            f"SELECT cursor, episode, stream, kind, reason || ' ' || outcome, {_all_of(filters)}"
            f" FROM episodes WHERE {_all_of(narrowing)} ORDER BY cursor DESC LIMIT {_MOST_SCANNED}",
            msgspec.structs.asdict(request) | {"rank": _PRIORITIES.index(request.priority)},
        )
        sought, found = request.search.strip().casefold(), list[str]()
        before = rows[-1][0] if len(rows) == _MOST_SCANNED else None
        for cursor, episode, stream, kind, reasons, passes in rows:
            if not passes:
                continue
            text = f"{stream} {kind} {kind.replace('_', ' ')} {titles.get(kind, '')} {reasons}"
            if sought in text.casefold() and covers(stream):
                if len(found) == request.count:
                    return Page(found, cursor + 1)
                found.append(episode)
        return Page(found, before)

    def during(
        self, stream: str, since: float, until: float, *, most: int, wearing: int | None = None
    ) -> list[dict[str, Any]]:
        """Return the outlines of the gravest episodes within a span, in the order of onset.

        They are those of one ``wearing``, or with None of all.
        """
        rows = self._database.select(
            f"SELECT onset_t, end_t, episode, kind, rank FROM episodes WHERE {_DURING}"
            " ORDER BY rank, coalesce(onset_t - end_t, -1e12) LIMIT :most",
            {"stream": stream, "since": since, "until": until, "wearing": wearing, "most": most},
        )
        return [
            {"episode": episode, "kind": kind, "priority": _PRIORITIES[rank], "t": t, "end_t": end}
            for t, end, episode, kind, rank in sorted(rows, key=lambda row: row[0])
        ]

    def alerts_during(
        self, stream: str, since: float, until: float, *, wearing: int | None = None
    ) -> Iterator[Alert]:
        """Yield every step of each episode that `during` finds, in the order of storing."""
        cursors = self._database.select(
            "SELECT cursor FROM entries WHERE type = 'alert' AND episode IN"
            f" (SELECT episode FROM episodes WHERE {_DURING}) ORDER BY cursor",
            {"stream": stream, "since": since, "until": until, "wearing": wearing},
        )
        for cursor in cursors:
            for (event,) in self._database.select(
                "SELECT event FROM entries WHERE cursor = ?", cursor
            ):
                yield msgspec.json.decode(event, type=Alert)


def _all_of(conditions: Mapping[str, bool]) -> str:
    return " AND ".join(condition for condition, holds in conditions.items() if holds) or "1"
