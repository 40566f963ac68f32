"""Decides which of the episodes that the rules have found are shown as alerts."""

import math
from collections.abc import Collection
from typing import Protocol

from heartwire.detectors.alerts.kinds import ALERT_KINDS
from heartwire.detectors.stage import Stage

# The evidence for a lesser alert, such as a mean rate, outlasts the graver one that explained it.
# Kinds that are single events are exempt, or a second one would pass in silence.
_AFTERMATH_S = 15.0
_EVENTS = ("vt", "pause")


class Case(Protocol):
    """The desk's view of one kind's episodes."""

    kind: str
    active: bool

    @property
    def shown(self) -> bool: ...
    def show(self) -> None: ...
    def withdraw(self, reason: str) -> None: ...


class AlertDesk(Stage):
    """An episode is shown unless its kind is off, a graver alert covers it, or noise may have
    faked it. One that is held back is shown as soon as that ends, if it is still going on.

    Attributes:
        noisy_s: The last moment at which the signal looked at all noisy.
        poor_s: The last at which it was also reported as ``poor``.
    """

    STATE = ("noisy_s", "poor_s", "_covered_until_s", "_holding")

    def __init__(self, kinds_off: Collection[str] = ()) -> None:
        self._kinds_off = kinds_off
        self._cases: list[Case] = []
        self._covered_until_s: dict[str, float] = {}
        self._holding = False
        self.noisy_s = self.poor_s = -math.inf

    def register(self, case: Case) -> None:
        if case.kind not in self._kinds_off:
            self._cases.append(case)
            self._cases.sort(key=lambda each: list(ALERT_KINDS).index(each.kind))

    def on_second(self, now_s: float) -> None:
        if self._holding:
            self.review(now_s)

    def note_noise(self, now_s: float, *, is_poor: bool) -> None:
        self.noisy_s = now_s
        if is_poor:
            self.poor_s = now_s

    def note_cleared(self, kind: str, now_s: float) -> None:
        for lesser in ALERT_KINDS[kind].absorbs:
            if lesser not in _EVENTS:
                self._covered_until_s[lesser] = now_s + _AFTERMATH_S

    def review(self, now_s: float) -> None:
        """Raise what may now be raised, and clear what a graver alert has absorbed."""
        covered_by: dict[str, str] = {}
        self._holding = False
        for case in self._cases:
            if not case.active:
                continue
            if case.kind in covered_by:
                case.withdraw(f"absorbed by the {covered_by[case.kind]} alert")
            elif not case.shown and self._may_raise(case.kind, now_s):
                case.show()
            if case.shown:
                covered_by = dict.fromkeys(ALERT_KINDS[case.kind].absorbs, case.kind) | covered_by
            else:
                self._holding = True

    def _may_raise(self, kind: str, now_s: float) -> bool:
        rule = ALERT_KINDS[kind]
        noisy_s = self.poor_s if rule.needs_poor_state else self.noisy_s
        is_clean = rule.clean_s is None or now_s - noisy_s >= rule.clean_s
        return is_clean and now_s >= self._covered_until_s.get(kind, 0.0)
