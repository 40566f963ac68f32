"""The latest readings, and the axis shifts in them.

A change of posture turns the heart, which steps the ST level and the QRS complex at once, as does a
change of conduction. Ischaemia builds up over a minute or more. So we look for a step in both with
a flat stretch on either side.
"""

import math

import numpy as np

from heartwire.detectors.kernel import Floats, kernel
from heartwire.detectors.st.protocol import EDGE_UV, PROTOCOLS
from heartwire.detectors.st.reading import (
    COLUMNS,
    DEVIATION_UV,
    LEVEL_UV,
    QRS_BOTTOM_UV,
    QRS_TOP_UV,
)
from heartwire.detectors.state import Stateful

# In readings. A shift is known 28 s after it, before any protocol can make an episode of it.
_FLAT, _STEP = 8, 10
_LENGTH = 2 * _FLAT + _STEP
# A smaller step can raise no alert, and may be the foot of an episode. It is left to drift away.
_SMALLEST_STEP_UV = min(protocol.level_uv for protocol in PROTOCOLS.values())
_RIPPLE = 0.3  # How much a flat stretch may vary, as a share of the step.
_QRS_CHANGE = 0.2  # As a share of its height.
_QRS = slice(QRS_TOP_UV, QRS_BOTTOM_UV + 1)


class Trend(Stateful):
    """Readings that follow each other, however long the signal was unreadable in between."""

    stored = {
        "readings": "_readings",
        "count": "_count",
        "step_uv": "_step_uv",
        "qrs_before_uv": "_qrs_before_uv",
        "qrs_after_uv": "_qrs_after_uv",
    }

    def __init__(self) -> None:
        self._readings = np.zeros((_LENGTH, COLUMNS))
        self._count = 0
        # The last axis shift.
        self._step_uv = 0.0
        self._qrs_before_uv = self._qrs_after_uv = [0.0, 0.0]

    def add(self, reading: Floats, *, has_turned: bool = False) -> float:
        """Take a reading. If an axis shift accounts for its deviation, return the shift's step.

        Args:
            has_turned: The wearer has changed posture, so the complex need not show it.
        """
        self._count += 1
        step_uv = _append(self._readings, reading, self._count, has_turned)
        deviation_uv = reading.item(DEVIATION_UV)
        if abs(deviation_uv) <= EDGE_UV:
            return 0.0
        # A step towards the reference may be the abrupt end of an episode.
        if abs(deviation_uv - step_uv) < abs(deviation_uv):
            self._qrs_before_uv = self._readings[:_FLAT, _QRS].mean(axis=0).tolist()
            self._qrs_after_uv = self._readings[-_FLAT:, _QRS].mean(axis=0).tolist()
            self._step_uv = step_uv
        elif self._has_turned_back(reading, deviation_uv):
            step_uv, self._step_uv = -self._step_uv, 0.0
        else:
            return 0.0
        self._readings[-1, DEVIATION_UV] -= step_uv
        self._count = 1
        return step_uv

    def latest(self, count: int) -> Floats:
        return self._readings[_LENGTH - min(count, self._count) :]

    def _has_turned_back(self, reading: Floats, deviation_uv: float) -> bool:
        """The way back may be slow or noisy. It shows in the old level with the old complex."""
        if abs(deviation_uv + self._step_uv) >= EDGE_UV:
            return False
        qrs_uv = reading[_QRS].tolist()
        return math.dist(qrs_uv, self._qrs_before_uv) < math.dist(qrs_uv, self._qrs_after_uv)


@kernel
def _append(readings: Floats, reading: Floats, count: int, has_turned: bool) -> float:
    for row in range(_LENGTH):
        for column in range(COLUMNS):
            is_last = row == _LENGTH - 1
            readings[row, column] = reading[column] if is_last else readings[row + 1, column]
    return _axis_step_uv(readings, has_turned) if count >= _LENGTH else 0.0


@kernel
def _axis_step_uv(readings: Floats, has_turned: bool) -> float:
    step_uv, ripple_uv = _step_and_ripple(readings, LEVEL_UV)
    if abs(step_uv) < _SMALLEST_STEP_UV or ripple_uv > _RIPPLE * abs(step_uv):
        return 0.0
    top_uv, top_ripple_uv = _step_and_ripple(readings, QRS_TOP_UV)
    bottom_uv, bottom_ripple_uv = _step_and_ripple(readings, QRS_BOTTOM_UV)
    change_uv = abs(top_uv) + abs(bottom_uv)
    height_uv = readings[0, QRS_TOP_UV] - readings[0, QRS_BOTTOM_UV]
    # A displaced ST segment drags the end of the complex with it, so that much is no evidence.
    shows_turn = change_uv > _QRS_CHANGE * height_uv + abs(step_uv)
    is_sudden = top_ripple_uv + bottom_ripple_uv < 2 * _RIPPLE * change_uv
    return step_uv if has_turned or (shows_turn and is_sudden) else 0.0


@kernel
def _step_and_ripple(readings: Floats, column: int) -> tuple[float, float]:
    """Return the change of the mean between the two flat stretches, and the wider one's range."""
    step = ripple = 0.0
    for first, sign in ((0, -1), (_FLAT + _STEP, 1)):
        low = high = readings[first, column]
        for row in range(first, first + _FLAT):
            low, high = min(low, readings[row, column]), max(high, readings[row, column])
            step += sign * readings[row, column] / _FLAT
        ripple = max(ripple, high - low)
    return step, ripple
