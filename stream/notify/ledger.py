"""Decides which address is owed what. It has no clock and does no I/O."""

import copy
import logging
from collections.abc import Sequence

from heartwire.detectors.events import Alert
from heartwire.stream.events import Acknowledgement
from heartwire.stream.notify.policy import Policy, rank
from heartwire.stream.notify.state import Episode, Notice, Outbox, State

logger = logging.getLogger(__name__)

MAX_OWED_EPISODES = 1000
_MAX_OWED_NOTICES = 4


class Ledger:
    """Folds alerts and acknowledgements into ``state``, for the addresses with ``fingerprints``."""

    def __init__(self, state: State, policy: Policy, fingerprints: Sequence[str]) -> None:
        self.state = state
        self._policy = policy
        self._open = {(x.stream, x.kind): x for x in state.episodes.values() if x.end_t is None}
        self._assign_outboxes(fingerprints)

    def take(self, event: Alert | Acknowledgement, seen_t: float) -> None:
        """Note an event that a reviewer could see from the wall time ``seen_t`` on."""
        episode = self.state.episodes.get(event.episode)
        if isinstance(event, Acknowledgement):
            if episode and event.alert in (episode.alert, f"{episode.id}/cleared"):
                self._acknowledge(episode)
        elif event.state != "cleared":
            self._step(episode or self._begin(event), event, seen_t)
        elif episode:
            self._end(episode, event.t, event.reason)

    def forget_the_ended(self) -> None:
        """Leave out what was over before the notifier's first start."""
        for episode in self.state.episodes.values():
            if episode.end_t is not None:
                episode.waiting_since_t = None

    def release(self, now_t: float) -> bool:
        """Put into the outboxes what has waited long enough. Tell whether there was any."""
        due = [episode for episode, due_t in self._waiting() if due_t <= now_t]
        for episode in due:
            episode.waiting_since_t, episode.released = None, episode.priority
        for outbox in self.state.outboxes.values():
            outbox.episodes |= {episode.id: episode.priority for episode in due}
            _trim(outbox)
        self._prune()
        return bool(due)

    def next_due_t(self) -> float | None:
        return min((due_t for _, due_t in self._waiting()), default=None)

    def announce(self, notice: Notice) -> None:
        for outbox in self.state.outboxes.values():
            outbox.notices = [*outbox.notices, notice][-_MAX_OWED_NOTICES:]

    def settle(self, fingerprint: str, sent: Outbox) -> None:
        """Strike out what was delivered. An episode that has risen meanwhile is still owed."""
        outbox = self.state.outboxes[fingerprint]
        outbox.episodes = {id: x for id, x in outbox.episodes.items() if sent.episodes.get(id) != x}
        outbox.notices = [notice for notice in outbox.notices if notice not in sent.notices]
        outbox.dropped -= sent.dropped
        self._prune()

    def _begin(self, alert: Alert) -> Episode:
        # As in the store, a new episode displaces one that a crashed worker left open.
        if displaced := self._open.get((alert.stream, alert.kind)):
            self._end(displaced, alert.t, "no end was reported")
        episode = Episode(
            id=alert.episode,
            stream=alert.stream,
            kind=alert.kind,
            priority=alert.priority,
            onset_t=alert.t,
            reason=alert.reason,
            alert=alert.id,
            late=alert.late,
        )
        self.state.episodes[episode.id] = self._open[alert.stream, alert.kind] = episode
        return episode

    def _step(self, episode: Episode, alert: Alert, seen_t: float) -> None:
        episode.alert, episode.reason, episode.acknowledged = alert.id, alert.reason, False
        episode.priority = min(episode.priority, alert.priority, key=rank)
        is_wanted = rank(episode.priority) <= rank(self._policy.priority)
        is_news = rank(episode.priority) < rank(episode.released)
        if is_wanted and is_news and episode.waiting_since_t is None:
            episode.waiting_since_t = seen_t

    def _end(self, episode: Episode, end_t: float, outcome: str) -> None:
        episode.end_t, episode.outcome = end_t, outcome
        if self._open.get((episode.stream, episode.kind)) is episode:
            del self._open[episode.stream, episode.kind]

    def _acknowledge(self, episode: Episode) -> None:
        episode.acknowledged = True
        if self._policy.after_s is None:
            return
        episode.waiting_since_t = None
        withdrawn = [each.episodes.pop(episode.id, None) for each in self.state.outboxes.values()]
        if all(withdrawn):
            episode.released = None  # Nobody has had it, so its next step is news.

    def _waiting(self) -> list[tuple[Episode, float]]:
        return [
            (episode, episode.waiting_since_t + (self._policy.after_s or 0))
            for episode in self.state.episodes.values()
            if episode.waiting_since_t is not None
        ]

    def _prune(self) -> None:
        owed = {id for outbox in self.state.outboxes.values() for id in outbox.episodes}
        self.state.episodes = {
            id: episode
            for id, episode in self.state.episodes.items()
            if episode.end_t is None or episode.waiting_since_t is not None or id in owed
        }

    def _assign_outboxes(self, fingerprints: Sequence[str]) -> None:
        """A new address is owed what a removed one was: most likely it is that one, mended."""
        known, left = self.state.outboxes, Outbox()
        for outbox in (known[each] for each in known if each not in fingerprints):
            left.episodes |= outbox.episodes
            left.notices += [notice for notice in outbox.notices if notice not in left.notices]
            left.dropped = max(left.dropped, outbox.dropped)
        if left.episodes and known.keys() >= set(fingerprints):
            logger.warning("A removed address never got %d of its alerts.", len(left.episodes))
        self.state.outboxes = {each: known.get(each, copy.deepcopy(left)) for each in fingerprints}


def _trim(outbox: Outbox) -> None:
    """Drop the oldest of the least grave, and keep their count."""
    if (excess := len(outbox.episodes) - MAX_OWED_EPISODES) > 0:
        for id in sorted(outbox.episodes, key=lambda id: -rank(outbox.episodes[id]))[:excess]:
            del outbox.episodes[id]
        outbox.dropped += excess
