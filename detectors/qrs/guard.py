"""Runs a user's QRS detector so that nothing it does can stop the analysis."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.filters import FilteredEcg
from heartwire.detectors.context import Context
from heartwire.detectors.errors import InputError
from heartwire.detectors.plugin_calls import HangError, Plugin
from heartwire.detectors.qrs.detector import MAX_DELAY_S, REFRACTORY_SAMPLES, QrsDetector
from heartwire.detectors.qrs.perception.detector import PerceptionDetector
from heartwire.detectors.state import restore, store

_LEAST_DELAY = int(0.24 * RATE_HZ)  # The labeller reads this far beyond a beat.


class GuardedDetector(QrsDetector):
    """Drops a beat within 200 ms of the last, and holds one back until its complex is whole.

    If the detector fails or hangs, ``perception`` takes over until it has another version.
    """

    stored = {"held": "_held", "last": "_last_position", "failed_version": "_failed_version"}

    def __init__(self, context: Context, detector: type[QrsDetector]) -> None:
        super().__init__(context)
        self.name = detector.name  # type: ignore[misc]
        self._own_version = detector.version
        self._plugin = Plugin("detector", detector.name, detector.version, context.stream)
        self._held: list[list[float]] = []
        self._last_position = -math.inf
        self._failed_version: int | None = None
        try:
            self._detector = self._plugin.call(detector, context)
        except (Exception, SystemExit) as error:
            self._fall_back(error)

    def save(self) -> dict[str, Any]:
        stored = self._unless_hung(lambda: store(self._detector)) or store(self._detector)
        return super().save() | {"detector": stored}

    def load(self, state: dict[str, Any]) -> None:
        stored, has_just_failed = state.pop("detector"), self._failed_version is not None
        super().load(state)
        if self._failed_version == self._own_version:
            self._detector = PerceptionDetector(self.context)
            restore(self._detector, stored)
        elif self._failed_version is None and not has_just_failed:
            self._unless_hung(lambda: restore(self._detector, stored))
        else:
            self._failed_version = self._own_version if has_just_failed else None

    def detect(self, ecg: FilteredEcg, start: int) -> Sequence[Sequence[float]]:
        try:
            self._call(self._examine, ecg, start)
        except (Exception, SystemExit) as error:
            self._fall_back(error)
            self._examine(ecg, start)
        due = [beat for beat in self._held if beat[1] < ecg.count]
        del self._held[: len(due)]
        return due

    def _examine(self, ecg: FilteredEcg, start: int) -> None:
        for position, decided in self._detector.detect(ecg, start):
            if not (
                start <= decided < ecg.count and 0 <= decided - position <= MAX_DELAY_S * RATE_HZ
            ):
                raise InputError(f"a new sample must decide a beat, within {MAX_DELAY_S:g} s of it")
            start = int(decided)
            if position - self._last_position >= REFRACTORY_SAMPLES:
                self._last_position = float(position)
                self._held.append([float(position), max(start, math.ceil(position) + _LEAST_DELAY)])

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._failed_version is None:
            return self._plugin.call(function, *arguments)
        return function(*arguments)

    def _unless_hung(self, function: Callable[[], Any]) -> Any:
        try:
            return self._call(function)
        except HangError as error:
            self._fall_back(error)
            return None

    def _fall_back(self, error: BaseException) -> None:
        self._detector, self._failed_version = PerceptionDetector(self.context), self._own_version
        reason = f"{self.name} is switched off, and perception finds the beats"
        self.context.reporter.fault(self.name, "switched_off", reason, error)
