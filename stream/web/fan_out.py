"""Subscribers, grouped by what they want, so that an event is matched once for each group."""

from collections.abc import Hashable
from functools import lru_cache

from heartwire.stream.bus import Demand
from heartwire.stream.query import SAMPLE_TYPES, TIMED_TYPES
from heartwire.stream.web.mailbox import Mailbox

_ROUTES_REMEMBERED = 1 << 17


class _Group:
    def __init__(self, first: Mailbox) -> None:
        self.wants = first.wants
        self.query = first.query
        self.mailboxes: set[Mailbox] = set()


class FanOut:
    """Items are collected with `post`, and reach the mailboxes together on `flush`.

    Attributes:
        wanting: Returns the groups that want a stream's events of one type.
    """

    def __init__(self) -> None:
        self._by_interest: dict[Hashable, _Group] = {}
        self._posted: dict[_Group, list[tuple[bytes, str]]] = {}
        self.wanting = lru_cache(_ROUTES_REMEMBERED)(self._find)
        self.subscriber_count = 0
        self._demand: Demand | None = None

    @property
    def demand(self) -> Demand:
        if self._demand is None:
            self._demand = Demand(self._wanted(SAMPLE_TYPES), self._wanted(TIMED_TYPES))
        return self._demand

    def join(self, mailbox: Mailbox) -> None:
        if mailbox.interest not in self._by_interest:
            self._by_interest[mailbox.interest] = _Group(mailbox)
            self._note_change()
        self._by_interest[mailbox.interest].mailboxes.add(mailbox)
        self.subscriber_count += 1

    def leave(self, mailbox: Mailbox) -> None:
        mailboxes = self._by_interest[mailbox.interest].mailboxes
        mailboxes.remove(mailbox)
        self.subscriber_count -= 1
        if not mailboxes:
            del self._by_interest[mailbox.interest]
            self._note_change()

    def post(self, stream: str, type_name: str, encoded: bytes) -> None:
        for group in self.wanting(stream, type_name):
            self._posted.setdefault(group, []).append((encoded, type_name))

    def flush(self) -> None:
        posted, self._posted = self._posted, {}
        for group, items in posted.items():
            encoded = [each for each, _ in items]
            size_bytes = sum(map(len, encoded))
            for mailbox in group.mailboxes:
                if not mailbox.put_all(encoded, size_bytes):
                    for item in items:
                        mailbox.put(*item)

    def _wanted(self, types: frozenset[str]) -> frozenset[str] | None:
        queries = [group.query for group in self._by_interest.values()]
        named = [each.streams for each in queries if each.wanted_types & types]
        return None if None in named else frozenset[str]().union(*filter(None, named))

    def _note_change(self) -> None:
        self.wanting.cache_clear()
        self._demand = None

    def _find(self, stream: str, type_name: str) -> tuple[_Group, ...]:
        return tuple(each for each in self._by_interest.values() if each.wants(stream, type_name))
