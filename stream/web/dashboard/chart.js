// A pair of labelled axes on a canvas.

import { scale } from "./surface.js";
import { zoneOffsetS } from "./words.js";

const MARGINS_PX = { left: 42, right: 12, top: 8, bottom: 22 };
const CLOCK_STEPS_S = [10, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 10_800, 21_600, 43_200];
const DAY_S = 86_400;
const TIMES_APART_PX = 70;

export function roundStep(leastStep) {
  const decade = 10 ** Math.floor(Math.log10(leastStep));
  return decade * [1, 2, 5, 10].find((each) => each * decade >= leastStep);
}

export function ticks([low, high], step) {
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => (first + index) * step);
}

/** Round times of the reader's day, for an axis of this length. */
export function timeTicks([startT, endT], lengthPx) {
  const leastS = ((endT - startT) * TIMES_APART_PX) / Math.max(lengthPx, 1);
  const stepS = CLOCK_STEPS_S.find((each) => each >= leastS) ?? DAY_S * Math.ceil(leastS / DAY_S);
  const local = [startT, endT].map((t) => t + zoneOffsetS(t));
  return ticks(local, stepS).map((t) => t - zoneOffsetS(t - zoneOffsetS(t)));
}

const plain = (value) => String(Number(value.toPrecision(6)));

export const padded = ([low, high]) => [low - (high - low) / 10, high + (high - low) / 10];

/** Rule and label the axes, and return their scales. `timeLabel` makes x an axis of time. */
export function drawAxes(surface, xRange, yRange, { timeLabel, yLabel = plain } = {}) {
  const { left, top } = MARGINS_PX;
  const [right, bottom] = [surface.width - MARGINS_PX.right, surface.height - MARGINS_PX.bottom];
  const [x, y] = [scale(xRange, [left, right]), scale(yRange, [bottom, top])];
  const stepFor = ([low, high], lengthPx, apartPx) =>
    ((high - low) * apartPx) / Math.max(lengthPx, 1);

  for (const value of ticks(yRange, roundStep(stepFor(yRange, bottom - top, 16)))) {
    surface.box("grid", left, Math.round(y(value)), right - left, 1);
    surface.text(yLabel(value), left - 6, y(value), { align: "right" });
  }
  const xTicks = timeLabel
    ? timeTicks(xRange, right - left)
    : ticks(xRange, roundStep(stepFor(xRange, right - left, 44)));
  for (const value of xTicks) {
    surface.box("grid", Math.round(x(value)), top, 1, bottom - top);
    const fits = !timeLabel || x(value) < right - 14;
    if (fits) surface.text((timeLabel ?? plain)(value), x(value), bottom + 12);
  }
  return { x, y, top, bottom };
}
