"""Activity and posture, from an accelerometer in any orientation."""

import math
from typing import Literal, NamedTuple

import numpy as np

from heartwire.detectors.events import Event, Trace
from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.reporter import Reporter
from heartwire.detectors.state import Stateful

MOTION_HZ = 25
Effort = Literal["unknown", "rest", "exercise"]

_WINDOW_S = 4
_KEPT_POINTS, _KEPT_SECONDS = 40 * MOTION_HZ, 180
_LONGEST_BRIDGED_S = 0.25
_STALEST_S = 5
_LARGEST_G = 32.0

_MOVING_G, _VIGOROUS_G = 0.04, 0.2
_GRAVITY_G = 0.6, 1.4
_TAPER = np.hanning(_WINDOW_S * MOTION_HZ + 2)[1:-1]
_PADDED = 512
_PER_MINUTE = 60 * np.fft.rfftfreq(_PADDED, 1 / MOTION_HZ)
_STEPS = slice(*_PER_MINUTE.searchsorted([60, 230]))
_PEAK_BINS, _RHYTHMIC_SHARE = 7, 0.4
_RECOVERY_S, _FEWEST_REST_S, _BOUT_S = 120, 20, 6
_TURN_DEG = 35.0

_SECOND = np.dtype([("t", "f8"), ("spread_g", "f4"), ("cadence", "f4"), ("down", "f4", 3)])


class Activity(NamedTuple):
    """How much the acceleration's length varies, and its beat: 0 if it has none."""

    spread_g: float
    cadence_per_min: float

    @property
    def is_moving(self) -> bool:
        return self.spread_g > _MOVING_G

    @property
    def is_vigorous(self) -> bool:
        return self.spread_g > _VIGOROUS_G


class Motion(Stateful):
    """Reports the last 4 s every second, and remembers three minutes for the other signals.

    It counts in the sender's time, and a hole starts the window afresh.

    Attributes:
        end_t: When the next sample is due.
    """

    stored = {
        "start_t": "start_t",
        "end_t": "end_t",
        "fs": "_fs",
        "pending_g": "_pending_g",
        "points_g": "_points_g",
        "points_end_t": "_points_end_t",
        "seconds": "_seconds",
        "upright": "_upright",
    }

    def __init__(self, stream: str) -> None:
        self._reporter = Reporter(stream, "acc.")
        self._reporter.signals = ("acc",)
        self.start_t: float | None = None
        self.end_t = -math.inf
        self._fs = 0.0
        self._pending_g: Floats = np.empty((3, 0))
        self._points_g: Samples = np.empty((3, 0), np.float32)
        self._points_end_t = 0  # A whole second.
        self._seconds = np.zeros(_KEPT_SECONDS, _SECOND)
        self._seconds["t"] = -math.inf
        self._upright = np.zeros(3)

    def push(self, axes_g: Floats, t: float, fs: float) -> list[Event]:
        """Take a row of samples for each axis, whose place in time is decided."""
        if self.start_t is None:
            self.start_t = t
        if abs(self.end_t - t) > _LONGEST_BRIDGED_S or fs != self._fs:
            self._fs, self._points_end_t = fs, math.ceil(t)
            self._pending_g, self._points_g = self._pending_g[:, :0], self._points_g[:, :0]
        axes_g = np.where(abs(axes_g) < _LARGEST_G, axes_g, np.nan)
        self._pending_g = np.hstack([self._pending_g, axes_g])
        self.end_t = t + axes_g.shape[1] / fs
        while self._points_end_t + 1 <= self.end_t + 0.5 / fs:
            self._take_second()
        return self._reporter.take()

    def activity_at(self, t: float) -> Activity | None:
        """Return the latest that was known by the sender's time ``t``, unless it is stale."""
        for second in range(math.floor(t), math.floor(t) - _STALEST_S, -1):
            row_t, spread_g, cadence, _ = self._seconds[second % _KEPT_SECONDS].item()
            if row_t == second:
                return Activity(spread_g, cadence)
        return None

    def effort_at(self, t: float) -> Effort:
        """Exercise is rhythmic, and takes two minutes to wear off. So noise is never exercise."""
        if self.activity_at(t) is None:
            return "unknown"
        seconds = self._since(t - _RECOVERY_S, t)
        if np.count_nonzero(seconds["cadence"]) >= _BOUT_S:
            return "exercise"
        is_still = (seconds["spread_g"] <= _MOVING_G) & seconds["down"].any(axis=1)
        is_rest = is_still.sum() >= max(_FEWEST_REST_S, 0.8 * len(seconds))
        return "rest" if is_rest else "unknown"

    def has_turned(self, t: float, within_s: float) -> bool:
        """Tell whether the wearer has gone from one steady posture to another."""
        seconds = self._since(t - within_s, t)
        downs = seconds["down"][np.argsort(seconds["t"])]
        if len(downs) < within_s / 2:
            return False
        before, after = downs[:5].mean(axis=0), downs[-5:].mean(axis=0)
        is_steady = min(np.linalg.norm(before), np.linalg.norm(after)) > 0.98
        return bool(is_steady and _angle_deg(before, after) > _TURN_DEG)

    def axes_before(self, t: float, points: int) -> Samples | None:
        """Return so many points of each axis up to ``t``, or up to a few seconds before it."""
        ahead = max(round((self._points_end_t - t) * MOTION_HZ), 0)
        end = self._points_g.shape[1] - ahead
        if end < points or t - self._points_end_t > _STALEST_S:
            return None
        axes_g = self._points_g[:, end - points : end]
        return axes_g if np.isfinite(axes_g).all() else None

    def trace(self, start_t: float, end_t: float) -> Trace | None:
        first_t = self._points_end_t - self._points_g.shape[1] / MOTION_HZ
        start, stop = (max(round((t - first_t) * MOTION_HZ), 0) for t in (start_t, end_t))
        length_mg = 1000 * np.linalg.norm(self._points_g[:, start:stop], axis=0)
        if not (len(length_mg) and np.isfinite(length_mg).all()):
            return None
        samples = np.rint(length_mg).astype(np.int64).tolist()
        return Trace(t=round(first_t + start / MOTION_HZ, 4), fs=float(MOTION_HZ), samples=samples)

    def _since(self, start_t: float, end_t: float) -> np.ndarray:
        times_t = self._seconds["t"]
        return np.asarray(self._seconds[(start_t < times_t) & (times_t <= end_t)])

    def _take_second(self) -> None:
        """Average the pending samples into a second's points, and describe the window."""
        pending_g, fs = self._pending_g, self._fs
        start = pending_g.shape[1] - (self.end_t - self._points_end_t) * fs
        edges = start + np.arange(MOTION_HZ + 1) * fs / MOTION_HZ
        used = np.arange(min(math.ceil(edges[-1]), pending_g.shape[1]))
        points_g = np.full((3, MOTION_HZ), np.nan, np.float32)
        for points, samples in zip(points_g, pending_g[:, : len(used)], strict=True):
            is_known = np.isfinite(samples)
            if is_known.sum() > fs / 2:
                # Each sample lasts until the next, and the ends are held.
                filled = np.interp(
                    np.arange(-fs, len(used) + fs), used[is_known], samples[is_known]
                )
                areas = np.interp(edges + fs, np.arange(len(filled)) + 1.0, filled.cumsum())
                points[:] = np.diff(areas) * MOTION_HZ / fs
        self._pending_g = pending_g[:, max(int(edges[-1]) - 1, 0) :]
        self._points_g = np.hstack([self._points_g[:, MOTION_HZ - _KEPT_POINTS :], points_g])
        self._points_end_t += 1
        window_g = self._points_g[:, -len(_TAPER) :].astype(np.float64)
        if window_g.shape[1] == len(_TAPER):
            self._reporter.now_s = float(self._points_end_t)
            self._reporter.features("motion", _WINDOW_S, self._describe(window_g))

    def _describe(self, window_g: Floats) -> dict[str, float | None]:
        values = dict[str, float | None].fromkeys(("activity_g", "cadence_per_min", "posture_deg"))
        if not np.isfinite(window_g).all():
            return values
        length_g, down = np.sqrt((window_g**2).sum(axis=0)), window_g.mean(axis=1)
        spread_g, gravity_g = float(length_g.std()), math.hypot(*down)
        cadence = _cadence_per_min(length_g) if spread_g > _MOVING_G else 0.0
        has_gravity = _GRAVITY_G[0] < gravity_g < _GRAVITY_G[1]
        down = down / gravity_g if has_gravity else np.zeros(3)
        if has_gravity:
            # Whoever walks is upright. Until then, the first posture has to do.
            self._upright += (down - self._upright) * (
                0.1 * bool(cadence) if self._upright.any() else 1
            )
            values["posture_deg"] = round(_angle_deg(down, self._upright))
        second = self._points_end_t
        self._seconds[second % _KEPT_SECONDS] = second, spread_g, cadence, down
        return values | {"activity_g": round(spread_g, 3), "cadence_per_min": round(cadence)}


def _cadence_per_min(length_g: Floats) -> float:
    powers = abs(np.fft.rfft(_TAPER * (length_g - length_g.mean()), _PADDED)) ** 2
    peak = _STEPS.start + int(powers[_STEPS].argmax())
    share = powers[peak - _PEAK_BINS : peak + _PEAK_BINS + 1].sum() / powers.sum()
    return float(_PER_MINUTE[peak]) if share > _RHYTHMIC_SHARE and peak > _STEPS.start else 0.0


def _angle_deg(one: Floats, other: Floats) -> float:
    cosine = float(one @ other) / (math.hypot(*one) * math.hypot(*other))
    return math.degrees(math.acos(min(max(cosine, -1.0), 1.0)))
