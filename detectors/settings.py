"""What a user may tune in a monitor."""

import os
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any, Self

import msgspec

from heartwire.detectors.errors import InputError
from heartwire.detectors.hrv.window import FeatureWindow
from heartwire.detectors.kinds import ALERT_KINDS
from heartwire.detectors.profiles import PROFILES, Profile
from heartwire.detectors.qrs import DETECTOR_NAMES

if TYPE_CHECKING:
    from heartwire.detectors.stage import Stage

    Plugin = str | Callable[..., Any]
else:
    Plugin = Any  # msgspec knows no such union, so `plugins` checks these.

# They name code to import or files to read, so they are never taken from a snapshot.
PLUGIN_SETTINGS = ("detector", "stages", "learner", "weights_dir")
_BY_PROFILE: Any = msgspec.UNSET


class Settings(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True, dict=True):
    """The analysis settings of a stream.

    Attributes:
        profile: ``ward``, ``daily`` or ``sport``. It chooses the rate limits, the four waits and
            ``st_protocol``, unless they are given.
        detector: The QRS detector: ``perception``, ``morse`` or a `QrsDetector` of your own.
        tachycardia_bpm: A heart rate that stays above this raises ``tachycardia``.
        tachycardia_s: For how long it must, unless it is far above.
        resting_margin_bpm: How much lower the limit is while an accelerometer shows rest.
        exercise_margin_bpm: How much higher it is during exercise, and for a while after.
        bradycardia_bpm: A heart rate that stays below this raises ``bradycardia``.
        bradycardia_s: For how long it must, unless it is far below.
        pause_s: This long without a beat, on a live signal, raises ``pause``.
        asystole_s: This long raises ``asystole``.
        vt_beats: This many ventricular beats in a row, above ``vt_bpm``, raise ``vt``.
        svt_bpm: A regular run of supraventricular beats above this raises ``svt``.
        pvcs_per_minute: This many ventricular beats in a minute raise ``frequent_pvc``.
        signal_lost_s: This long without a signal raises ``signal_lost``.
        poor_signal_s: This long with a poor one raises ``poor_signal``.
        st_protocol: For ``st_episode``: ``A``, ``B`` or ``C``. ``off`` also stops ``st_uv``.
        alerts_off: The kinds of alert that are never raised. All others are.
        features: The windows of HRV features to report; by default the standard five-minute set.
        stages: `Stage` classes to run after the built-in ones. Like ``detector`` and ``learner``,
            each is the thing itself or its name, as ``"package:name"``.
        learner: Makes the river classifier that learns from a wearer's corrected beats.
        weights_dir: Holds models from ``heartwire train --out``, which replace the shipped ones.
        overrides: Tables of other values for some streams. In each, ``streams`` is a pattern in
            which ``*`` stands for any text. Of several that match, the later wins.

    Raises:
        InputError: If a value is out of range or a plugin is unusable; the message names it.
    """

    detector: Plugin = "perception"
    profile: str = "ward"
    tachycardia_bpm: float = _BY_PROFILE
    tachycardia_s: float = _BY_PROFILE
    resting_margin_bpm: float = _BY_PROFILE
    exercise_margin_bpm: float = _BY_PROFILE
    bradycardia_bpm: float = _BY_PROFILE
    bradycardia_s: float = _BY_PROFILE
    pause_s: float = 3.0
    asystole_s: float = 4.0
    vt_beats: int = 5
    vt_bpm: float = 100.0
    svt_bpm: float = 150.0
    pvcs_per_minute: int = 10
    signal_lost_s: float = _BY_PROFILE
    poor_signal_s: float = _BY_PROFILE
    st_protocol: str = _BY_PROFILE
    alerts_off: tuple[str, ...] = ()
    features: tuple[FeatureWindow, ...] = (FeatureWindow(),)
    stages: tuple[Plugin, ...] = ()
    learner: Plugin | None = None
    weights_dir: str | None = None
    overrides: tuple[dict[str, Any], ...] = ()

    def __post_init__(self) -> None:
        self._apply_profile()
        for name, low, high in (
            ("tachycardia_bpm", 60, 300),
            ("bradycardia_bpm", 15, 100),
            ("tachycardia_s", 1, 3600),
            ("resting_margin_bpm", 0, 100),
            ("exercise_margin_bpm", 0, 150),
            ("bradycardia_s", 1, 3600),
            ("signal_lost_s", 1, 3600),
            ("poor_signal_s", 1, 3600),
            ("pause_s", 1.5, 10),
            ("asystole_s", 2.5, 20),
            ("vt_beats", 3, 100),
            ("vt_bpm", 60, 250),
            ("svt_bpm", 100, 250),
            ("pvcs_per_minute", 1, 99),
        ):
            if not low <= getattr(self, name) <= high:
                raise InputError(f"{name} must be from {low} to {high}, not {getattr(self, name)}")
        if self.bradycardia_bpm >= self.tachycardia_bpm:
            raise InputError("bradycardia_bpm must be below tachycardia_bpm")
        if not all(isinstance(window, FeatureWindow) for window in self.features):
            raise InputError(f"features must hold FeatureWindow objects, not {self.features!r}")
        if len({window.key for window in self.features}) < len(self.features):
            raise InputError("two windows in features differ only in their names: merge them")
        if self.st_protocol not in ("A", "B", "C", "off"):
            raise InputError(f"st_protocol must be A, B, C or off, not {self.st_protocol!r}")
        kinds = dict.fromkeys(ALERT_KINDS)
        if self.plugins:
            self._check_plugins()
            kinds |= {kind.name: None for stage in self.stage_classes for kind in stage.raises}
        for kind in self.alerts_off:
            if kind not in kinds:
                raise InputError(f"alerts_off takes {', '.join(kinds)}; not {kind!r}")
        self._check_overrides()

    def __reduce__(self) -> tuple[Callable[[], Self], tuple[()]]:
        return partial(type(self), **self.given), ()

    def __copy__(self) -> Self:
        return self

    @property
    def given(self) -> dict[str, Any]:
        """Every setting but those that were left to the profile."""
        chosen = vars(self).get("chosen_by_profile", ())
        return {name: x for name, x in msgspec.structs.asdict(self).items() if name not in chosen}

    @property
    def plugins(self) -> dict[str, Any]:
        """Those of the `PLUGIN_SETTINGS` that name something of the user's."""
        ours: dict[str, tuple[object, ...]] = {"detector": DETECTOR_NAMES, "stages": ((), [])}
        values = {name: getattr(self, name) for name in PLUGIN_SETTINGS}
        return {name: x for name, x in values.items() if x not in ours.get(name, (None,))}

    @property
    def stage_classes(self) -> tuple[type["Stage"], ...]:
        """The built-in stages, and then the user's."""
        # Not at the top: these load numba, which a web node without plugins does not need.
        from heartwire.detectors.plugins import load_stages

        return load_stages(self)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with these changes, checked like any other."""
        return type(self)(**self.given | changes)

    def variants(self) -> list[Self]:
        """Return the settings of a stream that matches no override, and of one for each."""
        return [self._with(matched) for matched in ([], *([each] for each in self.overrides))]

    def for_stream(self, stream: str) -> Self:
        """Return these settings with the overrides that match ``stream`` applied."""
        if not self.overrides:
            return self
        return self._with([each for each in self.overrides if _matches(stream, each["streams"])])

    def _apply_profile(self) -> None:
        if not isinstance(self.profile, str) or self.profile not in PROFILES:
            raise InputError(f"profile must be one of {', '.join(PROFILES)}, not {self.profile!r}")
        chosen = [name for name in Profile._fields if getattr(self, name) is _BY_PROFILE]
        for name in chosen:
            msgspec.structs.force_setattr(self, name, getattr(PROFILES[self.profile], name))
        vars(self)["chosen_by_profile"] = chosen  # So that another profile can choose anew.

    def _check_plugins(self) -> None:
        from heartwire.detectors import plan, plugins, weights

        if not isinstance(self.stages, tuple | list):
            raise InputError(f"stages must be a list, not {self.stages!r}")
        msgspec.structs.force_setattr(self, "stages", tuple(self.stages))
        plan.plan(self.stage_classes, "ecg")
        if self.learner is not None:
            plugins.load_learner(self.learner)
        if self.weights_dir is not None:
            msgspec.structs.force_setattr(self, "weights_dir", os.fspath(self.weights_dir))
            weights.check_weights_dir(self.weights_dir)

    def _check_overrides(self) -> None:
        for override in self.overrides:
            if not isinstance(override.get("streams"), str) or "overrides" in override:
                raise InputError('each of overrides needs streams = "PATTERN", and cannot nest')
            self._with([override])
        # Two that are sound alone could cross the rate limits of a stream that matches both.
        for pair in combinations(self.overrides, 2):
            if _may_share_a_stream(*(each["streams"] for each in pair)):
                self._with(pair)

    def _with(self, overrides: Sequence[dict[str, Any]]) -> Self:
        values = self.given | {"overrides": ()}
        for override in overrides:
            values |= {name: value for name, value in override.items() if name != "streams"}
        code = {name: values.pop(name) for name in ("detector", "stages", "learner")}
        try:
            return msgspec.convert(msgspec.to_builtins(values) | code, type(self))
        except msgspec.ValidationError as error:
            patterns = " and ".join(repr(each["streams"]) for each in overrides)
            raise InputError(f"overrides for {patterns}: {error}") from None


def _matches(stream: str, pattern: str) -> bool:
    return fnmatchcase(stream, pattern.replace("[", "[[]").replace("?", "[?]"))


def _may_share_a_stream(pattern: str, other: str) -> bool:
    if "*" not in pattern or "*" not in other:
        return _matches(pattern, other) or _matches(other, pattern)
    (start, *_, end), (other_start, *_, other_end) = pattern.split("*"), other.split("*")
    starts_agree = start.startswith(other_start) or other_start.startswith(start)
    return starts_agree and (end.endswith(other_end) or other_end.endswith(end))
