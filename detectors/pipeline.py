"""One stream's stages and detector: made, restored and stored so that each can fail alone."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import msgspec

from heartwire.detectors.context import Context
from heartwire.detectors.errors import SnapshotError
from heartwire.detectors.plan import Plan, built_in_stages
from heartwire.detectors.plugin_calls import Plugin
from heartwire.detectors.qrs import DETECTOR_NAMES
from heartwire.detectors.qrs.detector import QrsDetector
from heartwire.detectors.qrs.guard import GuardedDetector
from heartwire.detectors.reporter import explain
from heartwire.detectors.snapshot import Snapshot
from heartwire.detectors.stage import HOOKS, Component, Stage
from heartwire.detectors.state import Stored, restore, store

_C = TypeVar("_C", bound=Component)
Hooks = dict[str, list[Callable[..., None]]]

# A worker drops a snapshot that Kafka would refuse, and the built-in stages must not pay for that.
MAX_PLUGIN_STATE_BYTES = 200_000
_NOT_STORED = 0  # In place of a version. The bytes then say why.
_BLAMELESS = 0  # In place of a version, for a stage that is off because one that it needs is.


class Pipeline:
    """Makes each stage after those that it needs.

    A stage whose state cannot be read starts afresh, and a user's that raises or hangs is switched
    off with those that need it. Either way its alerts are cleared, and a ``stage`` finding says so.

    Attributes:
        components: The stages in running order, and what finds the beats, by name.
    """

    def __init__(self, context: Context, plan: Plan, saved: Snapshot | None) -> None:
        self._context = context
        self._breaker = _Breaker(context, plan)
        built_in = {each.name for each in built_in_stages(context.settings.features)}
        self._plugins = {
            each.name: Plugin("stage", each.name, each.version, context.stream)
            for each in plan
            if each.name not in built_in
        }
        self._restored: set[str] = set()
        self.components: dict[str, Any] = {}
        for stage in plan:
            # One that failed gets a new chance once it has another version.
            if saved and saved.switched_off.get(stage.name) == stage.version:
                self.switched_off[stage.name] = stage.version
            elif not self.switched_off.keys().isdisjoint(stage.needs):
                self.switched_off[stage.name] = _BLAMELESS
            needed = {name: self.components.get(name) for name in (*stage.needs, *stage.uses)}
            make = partial(stage, msgspec.structs.replace(context, owner=stage, needed=needed))
            self._guard(stage.name, self._add)(make, stage.name, saved)

    @property
    def switched_off(self) -> dict[str, int]:
        return self._breaker.switched_off

    def add(self, component: type[_C], saved: Snapshot | None) -> _C:
        return self._add(partial(component, self._context), component.name, saved)

    def add_detector(
        self, detector: type[QrsDetector], name: str, saved: Snapshot | None
    ) -> QrsDetector:
        if detector.name in DETECTOR_NAMES:
            return self._add(partial(detector, self._context), name, saved)
        return self._add(partial(GuardedDetector, self._context, detector), name, saved)

    def hooks(self, *, of_newcomers: bool = False) -> Hooks:
        """Return what to call for each hook, in running order. A newcomer had no state restored."""
        return {
            hook: [
                self._guard(name, getattr(stage, hook))
                for name, stage in self.components.items()
                if isinstance(stage, Stage)
                and getattr(type(stage), hook) is not getattr(Stage, hook)
                and not (of_newcomers and name in self._restored)
            ]
            for hook in HOOKS
        }

    def _guard(self, name: str, call: Callable[..., Any]) -> Callable[..., Any]:
        plugin = self._plugins.get(name)
        return partial(self._breaker.call, plugin, call) if plugin else call

    def save(self) -> dict[str, Stored]:
        stored = {
            name: self._guard(name, self._store)(each) for name, each in self.components.items()
        }
        return {name: each for name, each in stored.items() if name not in self.switched_off}

    def _add(self, make: Callable[[], _C], name: str, saved: Snapshot | None) -> _C:
        component = make()
        if stored := saved and saved.stages.get(name):
            try:
                if stored[0] == _NOT_STORED:
                    raise SnapshotError(stored[1].decode())
                restore(component, stored)
                self._restored.add(name)
            except Exception as error:
                component = make()
                reason = f"{name} starts afresh, as its state cannot be read"
                self._context.reporter.fault(name, "restarted", reason, error)
                self._context.alerts.clear(getattr(component, "raises", ()), reason)
        self.components[name] = component
        return component

    def _store(self, component: Component) -> Stored:
        try:
            stored = store(component)
            is_users = component.name in self._plugins or isinstance(component, GuardedDetector)
            if is_users and len(stored[1]) > MAX_PLUGIN_STATE_BYTES:
                raise SnapshotError(f"it stores more than {MAX_PLUGIN_STATE_BYTES:,} bytes")
        except Exception as error:
            return _NOT_STORED, explain(error).encode()
        return stored


class _Breaker:
    """Switches off a stage that fails. It holds no stage, so their hooks can hold it."""

    def __init__(self, context: Context, plan: Plan) -> None:
        self._context, self._plan = context, plan
        self.switched_off: dict[str, int] = {}

    def call(self, plugin: Plugin, hook: Callable[..., Any], *arguments: Any) -> Any:
        if (name := plugin.name) in self.switched_off:
            return None
        try:
            return plugin.call(hook, *arguments)
        except (Exception, SystemExit) as error:
            for stage in self._plan:
                is_hit = stage.name == name or not self.switched_off.keys().isdisjoint(stage.needs)
                if is_hit and stage.name not in self.switched_off:
                    is_cause = stage.name == name
                    self.switched_off[stage.name] = stage.version if is_cause else _BLAMELESS
                    reason = f"{stage.name} is switched off, as {'it' if is_cause else name} failed"
                    self._context.reporter.fault(stage.name, "switched_off", reason, error)
                    self._context.alerts.clear(stage.raises, reason)
            return None
