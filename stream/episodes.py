"""An index of the stored alerts by episode, for finding them by page, filter and time."""

import sqlite3
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, get_args

import msgspec

from heartwire.detectors.events import Alert, Priority
from heartwire.stream.database import Database
from heartwire.stream.events import Acknowledgement
from heartwire.stream.history.requests import EpisodesRequest

_PRIORITIES: tuple[Priority, ...] = get_args(Priority)
_MOST_SCANNED = 2000  # For one page, which is put together on the alerts' own thread.
_DURING = "stream = :stream AND onset_t <= :until AND coalesce(end_t, :since) >= :since"


class Page(NamedTuple):
    """``before`` leads to the next page, if there may be one."""

    episodes: list[str]
    before: int | None


def index(db: sqlite3.Connection, cursor: int, event: Alert | Acknowledgement) -> None:
    """Follow an entry that has just been stored."""
    if isinstance(event, Acknowledgement):
        query = "UPDATE episodes SET acknowledged = 1 WHERE episode = ? AND alert = ?"
        db.execute(query, (event.episode, event.alert))
    elif event.state == "cleared":
        query = "UPDATE episodes SET end_t = ?, outcome = ? WHERE episode = ?"
        db.execute(query, (event.t, event.reason, event.episode))
    else:
        rank = _PRIORITIES.index(event.priority)
        db.execute(
            "INSERT INTO episodes VALUES (?, ?, ?, ?, ?, ?, NULL, ?, '', ?, 0)"
            " ON CONFLICT (episode) DO UPDATE SET rank = min(rank, excluded.rank),"
            " reason = excluded.reason, alert = excluded.alert, acknowledged = 0",
            (
                cursor,
                event.episode,
                event.stream,
                event.kind,
                rank,
                event.t,
                event.reason,
                event.id,
            ),
        )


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
            "episode IN (SELECT episode FROM active)": request.state == "active",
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

    def during(self, stream: str, since: float, until: float, *, most: int) -> list[dict[str, Any]]:
        """Return the outlines of the gravest episodes within a span, in the order of onset."""
        rows = self._database.select(
            f"SELECT onset_t, end_t, episode, kind, rank FROM episodes WHERE {_DURING}"
            " ORDER BY rank, coalesce(onset_t - end_t, -1e12) LIMIT :most",
            {"stream": stream, "since": since, "until": until, "most": most},
        )
        return [
            {"episode": episode, "kind": kind, "priority": _PRIORITIES[rank], "t": t, "end_t": end}
            for t, end, episode, kind, rank in sorted(rows, key=lambda row: row[0])
        ]

    def alerts_during(self, stream: str, since: float, until: float) -> Iterator[Alert]:
        """Yield every step of each episode within a span, in the order of storing."""
        cursors = self._database.select(
            "SELECT cursor FROM entries WHERE type = 'alert' AND episode IN"
            f" (SELECT episode FROM episodes WHERE {_DURING}) ORDER BY cursor",
            {"stream": stream, "since": since, "until": until},
        )
        for cursor in cursors:
            for (event,) in self._database.select(
                "SELECT event FROM entries WHERE cursor = ?", cursor
            ):
                yield msgspec.json.decode(event, type=Alert)


def _all_of(conditions: Mapping[str, bool]) -> str:
    return " AND ".join(condition for condition, holds in conditions.items() if holds) or "1"
