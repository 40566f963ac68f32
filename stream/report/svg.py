"""The few kinds of plot that a report has, as inline SVG."""

import math
from collections.abc import Callable, Sequence
from html import escape
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from heartwire.detectors.spans import Floats, Spans

_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 22, 8, 22
_TIME_STEPS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10_800, 21_600, 86_400)


class Axis(NamedTuple):
    """A range, with a grid line and a label every ``step``."""

    low: float
    high: float
    step: float
    label: Callable[[float], str] = "{:g}".format

    def ticks(self) -> Floats:
        first, last = math.ceil(self.low / self.step), math.floor(self.high / self.step + 1e-9)
        return np.arange(first, last + 1.0) * self.step

    def shares(self, values: ArrayLike) -> Floats:
        shares: Floats = (np.asarray(values, float) - self.low) / (self.high - self.low)
        return shares.clip(0, 1)


def value_axis(values: Floats, least_range: float = 0.0) -> Axis:
    """Return an axis with round steps that holds ``values``, of which at least one is a number."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    wanted = max(high - low, least_range) or abs(high) or 1.0
    low, high = (low + high - wanted) / 2, (low + high + wanted) / 2
    decade = 10.0 ** math.floor(math.log10(wanted / 4))
    step = next(decade * each for each in (1, 2, 5, 10) if decade * each >= wanted / 4)
    return Axis(step * math.floor(low / step), step * math.ceil(high / step), step)


def time_axis(start_s: float, end_s: float, label: Callable[[float, float], str]) -> Axis:
    """``label`` is given a time and the step."""
    span_s = max(end_s - start_s, 1.0)
    step_s = next((step for step in _TIME_STEPS_S if span_s / step <= 10), span_s / 10)
    return Axis(start_s, start_s + span_s, step_s, lambda t: label(t, step_s))


class Plot:
    """A grid, and what is drawn on it. ``style`` names a class in the report's style sheet."""

    def __init__(self, x: Axis, y: Axis, width: int, height: int) -> None:
        self._x, self._y, self._width, self._height = x, y, width, height
        self._shapes: list[str] = []
        for tick, across in zip(x.ticks(), self._across(x.ticks()), strict=True):
            self._path("grid", f"M{across:.0f} {_TOP}V{height - _BOTTOM}")
            self._text("x", across, height - 6, x.label(tick))
        for tick, down in zip(y.ticks(), self._down(y.ticks()), strict=True):
            self._path("grid", f"M{_LEFT} {down:.0f}H{width - _RIGHT}")
            self._text("y", _LEFT - 6, down + 4, y.label(tick))

    def line(self, xs: ArrayLike, ys: ArrayLike, style: str = "trace") -> None:
        """Join the points, and lift the pen at NaN."""
        steps, is_lifted = [], True
        for across, down in zip(self._across(xs).tolist(), self._down(ys).tolist(), strict=True):
            if not math.isnan(down):
                point = f"{across:.1f} {down:.1f}"
                steps.append(f"M{point}h0" if is_lifted else f"L{point}")
            is_lifted = math.isnan(down)
        self._path(style, "".join(steps))

    def dots(self, xs: ArrayLike, ys: ArrayLike, style: str) -> None:
        """Mark each pixel that a point falls on, once: a day has 100,000 beats."""
        pixels = np.unique(np.rint([self._across(xs), self._down(ys)]).astype(int), axis=1)
        self._path(f"dots {style}", "".join(f"M{across} {down}h0" for across, down in pixels.T))

    def bands(self, spans: Sequence[tuple[float, float]], style: str) -> None:
        """Shade these ranges of x. Those that meet on the page are one."""
        starts, ends = self._across(np.reshape(spans, (-1, 2))).T
        shaded = Spans(starts, np.maximum(ends, starts + 1))
        for start, wide in zip(shaded.starts, shaded.ends - shaded.starts, strict=True):
            self._path(
                f"band {style}",
                f"M{start:.1f} {_TOP}h{wide:.1f}V{self._height - _BOTTOM}h-{wide:.1f}z",
            )

    def name(self, text: str) -> None:
        """Write in the top left corner."""
        self._text("name", _LEFT + 6, _TOP + 14, text)

    def render(self, description: str) -> str:
        return (
            f'<svg viewBox="0 0 {self._width} {self._height}" role="img" '
            f'aria-label="{escape(description)}">{"".join(self._shapes)}</svg>'
        )

    def _across(self, xs: ArrayLike) -> Floats:
        return _LEFT + self._x.shares(xs) * (self._width - _LEFT - _RIGHT)

    def _down(self, ys: ArrayLike) -> Floats:
        return self._height - _BOTTOM - self._y.shares(ys) * (self._height - _TOP - _BOTTOM)

    def _path(self, style: str, steps: str) -> None:
        self._shapes.append(f'<path class="{escape(style)}" d="{steps}"/>')

    def _text(self, style: str, across: float, down: float, text: str) -> None:
        self._shapes.append(
            f'<text class="{style}" x="{across:.0f}" y="{down:.0f}">{escape(text)}</text>'
        )
