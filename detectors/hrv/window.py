"""The setting that switches HRV features on. Free of numba, so that it loads quickly."""

from typing import Literal

import msgspec

from heartwire.detectors.errors import InputError

DEFAULT_FEATURES = (
    "mean_hr_bpm",
    "sdnn_ms",
    "rmssd_ms",
    "pnn50_pct",
    "sd1_ms",
    "sd2_ms",
    "lf_ms2",
    "hf_ms2",
    "lf_hf_ratio",
    "sample_entropy",
    "dfa_alpha1",
)
_SHORTEST_WINDOW_S, _LONGEST_WINDOW_S = 10, 86_400
_LONGEST_QUADRATIC_WINDOW_S = 3600


class FeatureWindow(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """A set of features to report over the latest stretch of a stream.

    Attributes:
        names: Any of `heartwire.hrv.FEATURE_NAMES`.
        window_s: The length of the stretch, from 10 s to a day.
        hop_s: Whole seconds between reports. 1 slides; ``window_s`` leaves no overlap.
        intervals: ``"normal"`` leaves out ectopic and missed beats; ``"all"`` keeps them.

    Raises:
        InputError: If a name is unknown or a value is out of range; the message names it.
    """

    names: tuple[str, ...] = DEFAULT_FEATURES
    window_s: float = 300.0
    hop_s: float = 60.0
    intervals: Literal["normal", "all"] = "normal"

    def __post_init__(self) -> None:
        if not _SHORTEST_WINDOW_S <= self.window_s <= _LONGEST_WINDOW_S:
            raise InputError(
                f"window_s must be from {_SHORTEST_WINDOW_S} to {_LONGEST_WINDOW_S}, "
                f"not {self.window_s}"
            )
        if not 1 <= self.hop_s <= _LONGEST_WINDOW_S or self.hop_s % 1:
            raise InputError(
                f"hop_s must be a whole number from 1 to {_LONGEST_WINDOW_S}, not {self.hop_s}"
            )
        if self.intervals not in ("normal", "all"):
            raise InputError(f"intervals must be normal or all, not {self.intervals!r}")
        if isinstance(self.names, str) or not self.names:
            raise InputError(f"names must be a list of at least one feature, not {self.names!r}")
        msgspec.structs.force_setattr(self, "names", tuple(self.names))
        if self.window_s > _LONGEST_QUADRATIC_WINDOW_S or set(self.names) - set(DEFAULT_FEATURES):
            self._check_names()

    @property
    def key(self) -> str:
        """What event ids and snapshots know this window by."""
        return f"hrv-{self.intervals}-{self.window_s:g}-{self.hop_s:g}"

    def _check_names(self) -> None:
        from heartwire.detectors.hrv.registry import QUADRATIC_NAMES, check_names

        check_names(self.names)
        too_slow = [name for name in self.names if name in QUADRATIC_NAMES]
        if too_slow and self.window_s > _LONGEST_QUADRATIC_WINDOW_S:
            raise InputError(
                f"{too_slow[0]} compares every pair of intervals, so its window_s must be at most "
                f"{_LONGEST_QUADRATIC_WINDOW_S}, not {self.window_s:g}"
            )
