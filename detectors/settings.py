"""What a user may tune in a monitor."""

from typing import Literal, get_args

import msgspec

from detectors.errors import InputError
from detectors.hrv.window import FeatureWindow

DetectorName = Literal["perception", "morse"]
DETECTOR_NAMES: tuple[DetectorName, ...] = get_args(DetectorName)


class Settings(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """The analysis settings of a stream.

    Attributes:
        detector: The QRS detector.
        tachycardia_bpm: A heart rate that stays above this raises ``tachycardia``.
        bradycardia_bpm: A heart rate that stays below this raises ``bradycardia``.
        pause_s: This long without a beat, on a live signal, raises ``pause``.
        features: The windows of HRV features to report; by default the standard five-minute set.

    Raises:
        InputError: If a value is out of range; the message names the setting.
    """

    detector: DetectorName = "perception"
    tachycardia_bpm: float = 120.0
    bradycardia_bpm: float = 50.0
    pause_s: float = 3.0
    features: tuple[FeatureWindow, ...] = (FeatureWindow(),)

    def __post_init__(self) -> None:
        if self.detector not in DETECTOR_NAMES:
            raise InputError(
                f"detector must be one of {', '.join(DETECTOR_NAMES)}, not {self.detector!r}"
            )
        for name, low, high in (
            ("tachycardia_bpm", 60, 300),
            ("bradycardia_bpm", 15, 100),
            ("pause_s", 1.5, 10),
        ):
            if not low <= getattr(self, name) <= high:
                raise InputError(f"{name} must be from {low} to {high}, not {getattr(self, name)}")
        if self.bradycardia_bpm >= self.tachycardia_bpm:
            raise InputError("bradycardia_bpm must be below tachycardia_bpm")
        if not all(isinstance(window, FeatureWindow) for window in self.features):
            raise InputError(f"features must hold FeatureWindow objects, not {self.features!r}")
        if len({window.key for window in self.features}) < len(self.features):
            raise InputError("two windows in features differ only in their names: merge them")
