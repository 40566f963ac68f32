"""Loads the code that the settings name, and refuses by name what could not work."""

import inspect
import re
from collections.abc import Callable, Hashable, Iterable
from functools import cache
from pkgutil import resolve_name
from typing import Any, TypeVar, get_args

import msgspec

from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Priority, QualityState
from heartwire.detectors.kinds import ALERT_KINDS, STAGE_FAULT, AlertKind, FindingKind
from heartwire.detectors.plan import INPUTS, Plan, built_in_stages
from heartwire.detectors.profiles import PROFILES
from heartwire.detectors.qrs import DETECTOR_NAMES
from heartwire.detectors.qrs.detector import QrsDetector
from heartwire.detectors.qrs.morse import MorseDetector
from heartwire.detectors.qrs.perception.detector import PerceptionDetector
from heartwire.detectors.settings import PLUGIN_SETTINGS, Settings
from heartwire.detectors.stage import HOOKS, Component, Stage

_C = TypeVar("_C", bound=Component)

_DETECTORS = {each.name: each for each in (PerceptionDetector, MorseDetector)}
_NAME = re.compile(r"[a-z][a-z0-9_]{0,63}")
# A finding's id is made of its kind, as those of the other events are of these.
_EVENT_NAMES = ("beat", "label", "hr", "st", "rhythm", "summary", "end", *get_args(QualityState))
_DECLARATIONS = {"needs": str, "uses": str, "features": str}
_DECLARATIONS_OF_KINDS = {"raises": AlertKind, "findings": FindingKind}


def load_detector(reference: object) -> type[QrsDetector]:
    if isinstance(reference, str) and ":" not in reference:
        if reference in _DETECTORS:
            return _DETECTORS[reference]
        choices = f"{', '.join(_DETECTORS)} or package:Class"
        raise InputError(f"detector must be one of {choices}, not {reference!r}")
    detector = _load_component("detector", reference, QrsDetector)  # type: ignore[type-abstract]
    if not _takes(detector.detect, 3):
        raise InputError(f"detector {spell(reference)}: detect must take (self, ecg, start)")
    if _DETECTORS.get(detector.name, detector) is not detector:
        raise InputError(f"detector {spell(reference)}: the name {detector.name!r} is taken")
    return detector


def load_learner(reference: object) -> Callable[[], Any]:
    make_estimator = _load("learner", reference)
    if not (callable(make_estimator) and isinstance(make_estimator, Hashable)):
        raise InputError(f"learner {spell(reference)}: it must be a class or a function")
    if fault := _learner_fault(make_estimator):
        raise InputError(f"learner {spell(reference)}: {fault}")
    return make_estimator  # type: ignore[return-value]


@cache  # Settings are checked again for each stream.
def _learner_fault(make_estimator: Callable[[], Any]) -> str | None:
    from river.base import Classifier

    try:
        estimator, another = make_estimator(), make_estimator()
    except (Exception, SystemExit) as error:
        return f"it cannot be called with no arguments ({type(error).__name__}: {error})"
    if not isinstance(estimator, Classifier):
        return f"it must make a river classifier, not a {type(estimator).__name__}"
    return "it must make a new classifier for each stream" if estimator is another else None


def load_stages(settings: Settings) -> Plan:
    """Return the built-in stages and then the user's."""
    stages, detector = built_in_stages(settings.features), load_detector(settings.detector).name
    if any(stage.name == detector for stage in stages):
        raise InputError(f"detector {spell(settings.detector)}: the name {detector!r} is taken")
    for reference in settings.stages:
        stage = _load_component("stage", reference, Stage)
        if fault := _malformation(stage) or _clash(stage, stages, detector):
            raise InputError(f"stage {spell(reference)}: {fault}")
        stages += (stage,)
    return stages


def settings_to_store(settings: Settings) -> dict[str, Any]:
    """Return the settings for a snapshot, with the plugins apart and as mere words."""
    words = {
        name: ", ".join(map(spell, value if name == "stages" else [value]))
        for name, value in settings.plugins.items()
    }
    values = settings.given
    return {name: values[name] for name in values if name not in words} | {"plugins": words}


def settings_without_plugins(stored: dict[str, Any]) -> tuple[Settings, dict[str, str]]:
    """Return a snapshot's settings, whatever it says of plugins, and the words for those."""
    distrusted = (*PLUGIN_SETTINGS, "overrides", "plugins")
    values = {name: value for name, value in stored.items() if name not in distrusted}
    if "profile" not in stored:  # Stored before there were profiles, with every default spelt out.
        defaults = PROFILES["ward"]._asdict().items()
        values = {name: x for name, x in values.items() if (name, x) not in defaults}
    if stored.get("detector") in DETECTOR_NAMES:
        values["detector"] = stored["detector"]
    values["alerts_off"] = [kind for kind in values["alerts_off"] if kind in ALERT_KINDS]
    return msgspec.convert(values, Settings), stored.get("plugins", {})


def spell(reference: object) -> str:
    """Return a reference as a settings file would have it."""
    if inspect.isclass(reference) or inspect.isfunction(reference):
        return f"{reference.__module__}:{reference.__qualname__}"
    return str(reference)


def _load(role: str, reference: object) -> Any:
    if not isinstance(reference, str):
        return reference
    if not re.fullmatch(r"[\w.]+:[\w.]+", reference):
        raise InputError(f"{role} {reference!r} must be written as package:name")
    try:
        return resolve_name(reference)
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{role} {reference} cannot be imported ({cause})") from error


def _load_component(role: str, reference: object, base: type[_C]) -> type[_C]:
    component = _load(role, reference)
    if not (inspect.isclass(component) and issubclass(component, base)):
        fault = f"it must be a subclass of heartwire.{base.__name__}"
    elif not _is_name(getattr(component, "name", None)):
        fault = "it needs a name of a-z, 0-9 and _"
    elif type(component.version) is not int or component.version < 1:
        fault = "its version must be a whole number from 1"
    elif isinstance(component.stored, str):
        fault = "stored must be a tuple of names"
    elif inspect.isabstract(component):
        fault = f"it must define {', '.join(vars(component)['__abstractmethods__'])}"
    elif not _takes(component, 1):
        fault = "its __init__ must take (self, context)"
    else:
        return component
    raise InputError(f"{role} {spell(reference)}: {fault}")


def _malformation(stage: type[Stage]) -> str | None:
    for declaration, item in (_DECLARATIONS | _DECLARATIONS_OF_KINDS).items():
        items = getattr(stage, declaration)
        if not (isinstance(items, tuple | list) and all(isinstance(x, item) for x in items)):
            return f"{declaration} must be a tuple of {item.__name__}"
    for hook in (name for name in dir(stage) if name.startswith("on_")):
        if hook not in HOOKS:
            return f"{hook} would never be called; the hooks are {', '.join(HOOKS)}"
        parameters = inspect.signature(getattr(Stage, hook)).parameters
        if not _takes(getattr(stage, hook), len(parameters)):
            return f"{hook} must be a plain method that takes ({', '.join(parameters)})"
    for index, kind in enumerate(stage.raises):
        if kind.priority not in get_args(Priority):
            return f"the priority of {kind.name!r} must be high, medium or low"
        if not isinstance(kind.clean_s, int | float | None):
            return f"clean_s of {kind.name!r} must be a number"
        # Or a user's stage could silence a built-in alert.
        if set(kind.absorbs) - {lesser.name for lesser in stage.raises[index + 1 :]}:
            return f"{kind.name!r} may only absorb the kinds after it in raises"
    return None


def _clash(stage: type[Stage], others: Plan, detector: str) -> str | None:
    def names(stages: Iterable[type[Stage]]) -> dict[str, list[str]]:
        return {
            "name": [each.name for each in stages],
            "alert kind": [kind.name for each in stages for kind in each.raises],
            "finding": [kind.name for each in stages for kind in each.findings],
            "feature": [name for each in stages for name in each.features],
        }

    taken = names(others)
    taken["name"] += [*INPUTS, "learner", "fusion", detector, *DETECTOR_NAMES]
    taken["alert kind"] += ALERT_KINDS
    taken["finding"] += [STAGE_FAULT.name, *_EVENT_NAMES]
    for what, own in names([stage]).items():
        for name in own:
            if not _is_name(name):
                return f"the {what} {name!r} must be made of a-z, 0-9 and _"
            if name in taken[what] or own.count(name) > 1:
                return f"the {what} {name!r} is taken"
    return None


def _is_name(name: object) -> bool:
    return isinstance(name, str) and bool(_NAME.fullmatch(name))


def _takes(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    return not (inspect.iscoroutinefunction(function) or inspect.isgeneratorfunction(function))
