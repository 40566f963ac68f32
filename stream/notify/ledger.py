"""Decides which address is owed what. It has no clock and does no I/O."""

import copy
import logging
import math
from collections.abc import Iterator, Sequence

from heartwire.detectors.events import Alert
from heartwire.stream.events import Acknowledgement, Erasure
from heartwire.stream.notify.policy import OFFLINE_KINDS, Policy, rank
from heartwire.stream.notify.state import Episode, Notice, Outbox, State
from heartwire.stream.orphans import OpenEpisode, orphan_end_t

logger = logging.getLogger(__name__)

MAX_OWED_EPISODES = 1000
_MAX_OWED_NOTICES = 4
_DISPLACED = "no end was reported"


class Ledger:
    """Folds alerts and acknowledgements into ``state``, for the addresses with ``fingerprints``."""

    def __init__(self, state: State, policy: Policy, fingerprints: Sequence[str]) -> None:
        self.state = state
        self._policy = policy
        self._open: dict[tuple[str, str], dict[str, Episode]] = {}
        for episode in state.episodes.values():
            if episode.end_t is None:
                self._keep_open(episode)
                if self._is_offline(episode) and not episode.acknowledged:
                    self._wait(episode, state.heard_t)  # It may not have been wanted before.
        self._assign_outboxes(fingerprints)

    def take(self, event: Alert | Acknowledgement | Erasure, seen_t: float) -> None:
        """Note an event that a reviewer could see from the wall time ``seen_t`` on."""
        if isinstance(event, Erasure):
            self._erase(event.stream)
            return
        episode = self.state.episodes.get(event.episode)
        if isinstance(event, Acknowledgement):
            if episode and (
                event.alert == episode.alert or event.alert.startswith(f"{episode.id}/cleared")
            ):
                self._acknowledge(episode)
        elif event.state != "cleared":
            self._displace_orphans(event, seen_t)
            self._step(episode or self._begin(event), event, seen_t)
        elif episode and (
            episode.end_t is None or episode.outcome == _DISPLACED or episode.end_t < event.t
        ):
            self._end(episode, event.t, event.reason)

    def forget_the_ended(self) -> None:
        """Leave out what was over before the notifier's first start."""
        for episode in self.state.episodes.values():
            if episode.end_t is not None:
                episode.waiting_since_t = None

    def release(self, now_t: float, *, knows_ends: bool = True) -> bool:
        """Put into the outboxes what has waited long enough. Tell whether there was any.

        Unless it ``knows_ends``, a device that seems offline may have come back.
        """
        due = [episode for episode, due_t in self._waiting(knows_ends) if due_t <= now_t]
        for episode in due:
            episode.waiting_since_t, episode.released = None, episode.priority
        for outbox in self.state.outboxes.values():
            outbox.episodes |= {episode.id: episode.priority for episode in due}
            self._trim(outbox)
        self._prune()
        return bool(due)

    def next_due_t(self, *, knows_ends: bool = True) -> float | None:
        return min((due_t for _, due_t in self._waiting(knows_ends)), default=None)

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

    def _displace_orphans(self, alert: Alert, seen_t: float) -> None:
        for x in list(self._open.get((alert.stream, alert.kind), {}).values()):
            other = OpenEpisode(x.onset_t, x.wearing, x.background, x.heard_t)
            if x.id != alert.episode and (end_t := orphan_end_t(other, alert, seen_t)) is not None:
                self._end(x, end_t, _DISPLACED)

    def _begin(self, alert: Alert) -> Episode:
        episode = Episode(
            id=alert.episode,
            stream=alert.stream,
            kind=alert.kind,
            priority=alert.priority,
            onset_t=alert.t,
            reason=alert.reason,
            alert=alert.id,
            late=alert.late,
            wearing=alert.wearing or 0,
        )
        self.state.episodes[episode.id] = episode
        self._keep_open(episode)
        return episode

    def _keep_open(self, episode: Episode) -> None:
        episode.end_t, episode.outcome = None, ""
        self._open.setdefault((episode.stream, episode.kind), {})[episode.id] = episode

    def _step(self, episode: Episode, alert: Alert, seen_t: float) -> None:
        if episode.outcome == _DISPLACED:
            self._keep_open(episode)
        episode.alert, episode.reason, episode.acknowledged = alert.id, alert.reason, False
        episode.background, episode.heard_t = bool(alert.background), seen_t
        episode.priority = min(episode.priority, alert.priority, key=rank)
        if self._is_grave(episode) or self._is_offline(episode):
            self._wait(episode, seen_t)

    def _wait(self, episode: Episode, since_t: float) -> None:
        if rank(episode.priority) < rank(episode.released) and episode.waiting_since_t is None:
            episode.waiting_since_t = since_t

    def _is_grave(self, episode: Episode) -> bool:
        return rank(episode.priority) <= rank(self._policy.priority)

    def _is_offline(self, episode: Episode) -> bool:
        """Tell whether it is to be sent only if it lasts."""
        is_present = not episode.background or episode.kind == "conflict"
        is_wanted = episode.kind in OFFLINE_KINDS and self._policy.offline_s < math.inf
        return is_wanted and is_present and not self._is_grave(episode)

    def _end(self, episode: Episode, end_t: float, outcome: str) -> None:
        episode.end_t, episode.outcome = max(end_t, episode.onset_t), outcome
        if self._is_offline(episode) and end_t - episode.onset_t < self._policy.offline_s:
            episode.waiting_since_t = None
        others = self._open.pop(key := (episode.stream, episode.kind), {})
        others.pop(episode.id, None)
        if others:
            self._open[key] = others

    def _erase(self, stream: str) -> None:
        for episode in [each for each in self.state.episodes.values() if each.stream == stream]:
            del self.state.episodes[episode.id]
            self._open.pop((stream, episode.kind), None)
            for outbox in self.state.outboxes.values():
                outbox.episodes.pop(episode.id, None)

    def _acknowledge(self, episode: Episode) -> None:
        episode.acknowledged = True
        if self._policy.after_s is None:
            return
        episode.waiting_since_t = None
        withdrawn = [each.episodes.pop(episode.id, None) for each in self.state.outboxes.values()]
        if all(withdrawn):
            episode.released = None  # Nobody has had it, so its next step is news.

    def _waiting(self, knows_ends: bool) -> Iterator[tuple[Episode, float]]:
        after_s = self._policy.after_s or 0
        for episode in self.state.episodes.values():
            if (since_t := episode.waiting_since_t) is None:
                continue
            if not self._is_offline(episode):
                yield episode, since_t + after_s
            elif knows_ends:
                yield episode, since_t + max(after_s, self._policy.offline_s)

    def _trim(self, outbox: Outbox) -> None:
        """Drop the oldest of the least urgent, and keep their count."""
        if (excess := len(outbox.episodes) - MAX_OWED_EPISODES) > 0:
            episodes = self.state.episodes
            ordered = sorted(outbox.episodes, key=lambda id: episodes[id].urgency, reverse=True)
            for id in ordered[:excess]:
                del outbox.episodes[id]
            outbox.dropped += excess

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
