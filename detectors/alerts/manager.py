"""Decides which of the episodes that the rules have found are shown as alerts."""

import math
from collections.abc import Callable, Collection, Iterable
from typing import TYPE_CHECKING, Any
from weakref import proxy

from heartwire.detectors.alerts.episode import Episodes
from heartwire.detectors.events import Strip
from heartwire.detectors.kinds import ALERT_KINDS, SWITCHED_OFF, AlertKind
from heartwire.detectors.reporter import Reporter
from heartwire.detectors.stage import Stage
from heartwire.detectors.state import Stateful

if TYPE_CHECKING:
    from heartwire.detectors.context import Context

# The evidence for a lesser alert, such as a mean rate, outlasts the graver one that explained it.
# Kinds that are single events are exempt, or a second one would pass in silence.
_AFTERMATH_S = 15.0
_EVENTS = ("vt", "pause")
_RANK = {name: rank for rank, name in enumerate(ALERT_KINDS)}


class AlertManager(Stateful):
    """An episode is shown unless its kind is off, a graver alert covers it, or noise may have
    faked it. One that is held back is shown as soon as that ends, if it is still going on.

    It stores the episodes, so that an alert can be cleared even when its stage is gone.

    Attributes:
        noisy_s: The last moment at which the signal looked at all noisy.
        poor_s: The last at which it was also reported as ``poor``.
        yielded: The kinds that are left to another of the stream's signals.
        strip: Gives the signal that led up to now. The intake provides it.
    """

    version = 2
    stored = {
        "yielded": "yielded",
        "noisy_s": "noisy_s",
        "poor_s": "poor_s",
        "covered_until_s": "_covered_until_s",
        "holding": "is_holding",
    }

    def __init__(
        self,
        reporter: Reporter,
        kinds: Iterable[AlertKind],
        kinds_off: Collection[str],
    ) -> None:
        self._reporter = reporter
        ranked = sorted(kinds, key=lambda kind: _RANK.get(kind.name, math.inf))
        self.episodes = {kind.name: Episodes(kind, reporter, proxy(self)) for kind in ranked}
        self._wanted = [each for name, each in self.episodes.items() if name not in kinds_off]
        self._covered_until_s: dict[str, float] = {}
        self.is_holding = False
        self.yielded: list[str] = []
        self.noisy_s = self.poor_s = -math.inf
        self.strip: Callable[[], Strip]

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        return state  # Version 1 had one signal.

    def save(self) -> dict[str, Any]:
        active = {
            name: each.save() | {"priority": each.kind.priority}
            for name, each in self.episodes.items()
            if each.active
        }
        return super().save() | {"episodes": active}

    def load(self, state: dict[str, Any]) -> None:
        active = state.pop("episodes")
        super().load(state)
        for name, saved in active.items():
            kind = AlertKind(name, saved.pop("priority", "low"))
            episodes = self.episodes.get(name) or Episodes(kind, self._reporter, self)
            episodes.load(saved)
            if name not in self.episodes:
                episodes.finish(self._reporter.now_s, "its stage is no longer running")
            elif episodes not in self._wanted:
                episodes.withdraw(SWITCHED_OFF)
            elif not episodes.shown:
                self.is_holding = True  # Its kind may have been off until now.

    def clear(self, kinds: Iterable[AlertKind], reason: str) -> None:
        """End the episodes of a stage that no longer can."""
        for kind in kinds:
            self.episodes[kind.name].finish(self._reporter.now_s, reason)

    def note_cleared(self, kind: AlertKind, now_s: float) -> None:
        for lesser in kind.absorbs:
            if lesser not in _EVENTS:
                self._covered_until_s[lesser] = now_s + _AFTERMATH_S

    def review(self, now_s: float) -> None:
        """Raise what may now be raised, and clear what a graver alert has absorbed."""
        covered_by: dict[str, str] = {}
        self.is_holding = False
        for episodes in self._wanted:
            if not episodes.active:
                continue
            kind = episodes.kind
            if kind.name in covered_by:
                episodes.withdraw(f"absorbed by the {covered_by[kind.name]} alert")
            elif kind.name in self.yielded:
                episodes.withdraw("the ECG has taken over")
            elif not episodes.shown and self._may_raise(kind, now_s):
                episodes.show()
            if episodes.shown:
                covered_by = dict.fromkeys(kind.absorbs, kind.name) | covered_by
            else:
                self.is_holding = True

    def _may_raise(self, kind: AlertKind, now_s: float) -> bool:
        noisy_s = self.poor_s if kind.needs_poor_state else self.noisy_s
        is_clean = kind.clean_s is None or now_s - noisy_s >= kind.clean_s
        return is_clean and now_s >= self._covered_until_s.get(kind.name, 0.0)


class HeldAlerts(Stage):
    """Looks again each second at the episodes that are being held back."""

    name = "held_alerts"
    needs = ("quality",)

    def __init__(self, context: "Context") -> None:
        super().__init__(context)
        self._alerts = context.alerts

    def on_second(self, now_s: float) -> None:
        if self._alerts.is_holding:
            self._alerts.review(now_s)
