"""The level from which the ST segment deviates."""

import statistics
from collections import deque

from heartwire.detectors.st.reading import STEP_S
from heartwire.detectors.state import Stateful

_FIRST_READING = 4  # By then the window is nearly full.
_READINGS_APART = 30 // STEP_S
_KEPT_LEVELS = 60
_LEARNING_READINGS = 120 // STEP_S
_ABNORMAL_UV, _NEAR_ISOELECTRIC_UV = 150.0, 75.0


class Reference(Stateful):
    """The median level of the last half hour outside episodes.

    Attributes:
        level_uv: None until a few readings have come.
    """

    stored = {
        "level_uv": "level_uv",
        "levels_uv": "_levels_uv",
        "on_trial_uv": "_on_trial_uv",
        "readings": "_readings",
    }

    def __init__(self) -> None:
        self.level_uv: float | None = None
        self._levels_uv: deque[float] = deque(maxlen=_KEPT_LEVELS)
        self._on_trial_uv: float | None = None
        self._readings = 0

    def follow(self, level_uv: float, *, hold: bool) -> None:
        """Take a reading. While an episode is under way or in the making, ``hold`` still."""
        self._readings += 1
        if hold:
            self._on_trial_uv = None
        elif self._readings == _FIRST_READING:
            self.restart(level_uv)
        elif self._readings % _READINGS_APART == _FIRST_READING:
            # A level counts only 30 s later, once it has proved not to be the foot of an episode.
            if self._on_trial_uv is not None:
                self._levels_uv.append(self._on_trial_uv)
                self.level_uv = statistics.median(self._levels_uv)
            self._on_trial_uv = level_uv

    def began_in_episode(self, level_uv: float) -> bool:
        """Tell whether an abnormal first level has gone within two minutes: a recovery."""
        return (
            self._readings < _LEARNING_READINGS
            and abs(self.level_uv or 0.0) >= _ABNORMAL_UV
            and abs(level_uv) < _NEAR_ISOELECTRIC_UV
        )

    def shift(self, step_uv: float) -> None:
        self._levels_uv = deque((each + step_uv for each in self._levels_uv), _KEPT_LEVELS)
        self.level_uv, self._on_trial_uv = statistics.median(self._levels_uv), None

    def restart(self, level_uv: float) -> None:
        self._levels_uv = deque([level_uv], _KEPT_LEVELS)
        self.level_uv, self._on_trial_uv = level_uv, None
