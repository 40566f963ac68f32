// Draws a `timeline` answer: a lane for each trend, over one time axis.

import { PRIORITIES } from "./catalogue.js";
import { padded, roundStep, ticks, timeTicks } from "./chart.js";
import { rankOf } from "./episodes.js";
import { rangeOf, scale } from "./surface.js";
import { axisTime, dayAndClock } from "./words.js";

export const GUTTER_PX = 68;
const ALERT_ROW_PX = 10;
const LEAST_ALERT_PX = 4;
const AXIS_PX = 20;
const GAP_PX = 4;
const EMPTY_LANE_PX = 12;
// Above this, one run of tachycardia would flatten all other ectopy.
const MOST_ECTOPIC_PER_MINUTE = 60;
const HELD_S = 30;
const QUALITY_COLOURS = { good: "spread", poor: "medium", lost: "muted" };

const perMinute = (counts, { bin_s: binS }) =>
  counts.map((n) => (n === null ? n : (60 * n) / binS));
const top = (values, least) => Math.max(least, ...values);

/** `draw` returns a note on the lane's scale, if it has one. A lane with no `needs` is never empty. */
const LANES = [
  { title: "Alerts", px: ALERT_ROW_PX * PRIORITIES.length, draw: drawAlerts },
  { title: "Rate", px: 72, needs: "hr_bpm", draw: drawRate },
  {
    title: "AF",
    px: 14,
    needs: "af_share",
    draw: (lane, { af_share: shares }) => bars(lane, shares, 1, "second"),
  },
  { title: "V beats", px: 26, needs: "ventricular", draw: ectopy("ventricular", "ectopic") },
  {
    title: "S beats",
    px: 26,
    needs: "supraventricular",
    draw: ectopy("supraventricular", "second"),
  },
  { title: "ST", px: 32, needs: "st_uv", draw: drawSt },
  { title: "Activity", px: 26, needs: "activity_g", draw: drawActivity },
  { title: "Signal", px: 12, needs: "quality", draw: drawQuality },
];

const heightOf = (lanes) => lanes.reduce((sum, { px }) => sum + px + GAP_PX, AXIS_PX);
export const LANES_PX = heightOf(LANES);

/** Some trends are reported less often than a short bin comes, so each reading stands a while. */
export function withReadingsHeld(data) {
  for (const values of [data.af_share, data.st_uv, data.activity_g]) {
    let readBin = -Infinity;
    for (const [bin, value] of values.entries()) {
      const isHeld = (bin - readBin) * data.bin_s < HELD_S && data.quality[bin] === "good";
      if (value !== null) readBin = bin;
      else if (isHeld) values[bin] = values[readBin];
    }
  }
  return data;
}

/** A lane that is empty gives its room to the rate. */
function laidOut(data) {
  const lanes = LANES.map((lane) => {
    const isEmpty = lane.needs && data[lane.needs].every((value) => value === null);
    return { ...lane, isEmpty, px: isEmpty ? EMPTY_LANE_PX : lane.px };
  });
  lanes.find(({ draw }) => draw === drawRate).px += heightOf(LANES) - heightOf(lanes);
  return lanes;
}

export function drawLanes(surface, data, span, chosenEpisode) {
  const { width, context } = surface;
  const x = scale(span, [GUTTER_PX, width]);
  const edge = (bin) => x(data.since + bin * data.bin_s);
  const times = timeTicks(span, width - GUTTER_PX);
  let laneTop = 0;
  for (const { title, px, isEmpty, draw } of laidOut(data)) {
    surface.band(laneTop, px, (band) => {
      band.box("raised", GUTTER_PX, 0, width, px);
      for (const t of times) band.box("rule", Math.round(x(t)), 0, 1, px);
      context.save();
      context.beginPath();
      context.rect(GUTTER_PX, 0, width, px);
      context.clip();
      const lane = Object.assign(band, { x, edge, labels: [] });
      const note = isEmpty ? "" : draw(lane, data, chosenEpisode);
      if (isEmpty)
        band.text("not measured", GUTTER_PX + 6, px / 2, { align: "left", font: "10px" });
      context.restore();
      const style = { align: "left", font: "600 11px", colourName: isEmpty ? "muted" : "text" };
      band.text(title, 0, note ? 7 : px / 2, style);
      if (note) band.text(note, 0, 20, { align: "left", font: "10px" });
      for (const [text, y] of lane.labels) {
        band.text(text, GUTTER_PX - 4, y, { align: "right", font: "10px" });
      }
    });
    laneTop += px + GAP_PX;
  }
  for (const t of times.filter((each) => x(each) < width - 22)) {
    surface.text(axisTime(t, times[1] - times[0]), x(t), laneTop + 7);
  }
}

/** The alert at a point of the canvas, give or take `reachPx`: the gravest of the nearest. */
export function alertAt(data, x, [pointX, pointY], reachPx) {
  if (pointY > LANES[0].px + GAP_PX) return undefined;
  const distancePx = (alert) => {
    const [left, width] = extent(alert, data, x);
    const across = Math.max(left - pointX, pointX - left - width, 0);
    const down = Math.abs(pointY - (rankOf(alert) + 0.5) * ALERT_ROW_PX);
    return across > reachPx ? Infinity : Math.hypot(across, down);
  };
  const near = data.alerts.filter((alert) => distancePx(alert) < Infinity);
  return near.sort((a, b) => distancePx(a) - distancePx(b))[0];
}

/** What the lanes hold at a time, in words. */
export function readingAt(data, t) {
  const at = (name) => data[name][Math.floor((t - data.since) / data.bin_s)] ?? null;
  const said = (name, say) => (at(name) === null ? null : say(at(name)));
  const range = () => `${Math.round(at("hr_low_bpm"))}–${Math.round(at("hr_high_bpm"))}`;
  return [
    dayAndClock(t),
    said("hr_bpm", (bpm) => `${Math.round(bpm)} bpm (${range()})`),
    said("af_share", (share) => share && `AF ${Math.round(100 * share)}%`),
    said("ventricular", (count) => count && `${count} V of ${at("beats")} beats`),
    said("supraventricular", (count) => count && `${count} S of ${at("beats")} beats`),
    said("st_uv", (uv) => `ST ${Math.round(uv)} µV`),
    said("activity_g", (g) => `${g.toFixed(2)} g`),
    said("quality", (state) => `signal ${state}`),
  ]
    .filter(Boolean)
    .join(" · ");
}

function extent({ t, end_t: endT }, { stored }, x) {
  return [x(t) - 1, Math.max(x(endT ?? stored?.until ?? t) - x(t), LEAST_ALERT_PX)];
}

function drawAlerts(lane, data, chosenEpisode) {
  const isChosen = ({ episode }) => episode === chosenEpisode;
  for (const alert of data.alerts.toSorted((a, b) => isChosen(a) - isChosen(b))) {
    const [left, width] = extent(alert, data, lane.x);
    const rowTop = rankOf(alert) * ALERT_ROW_PX;
    if (isChosen(alert)) lane.box("text", left - 2, rowTop, width + 4, ALERT_ROW_PX);
    const insetPx = isChosen(alert) ? 2 : 1;
    lane.box(alert.priority, left, rowTop + insetPx, width, ALERT_ROW_PX - 2 * insetPx);
  }
}

/** Fill each bin between the two heights that `extentOf` gives it, on whole pixels. */
function fill(lane, values, colourOf, extentOf) {
  for (const [bin, value] of values.entries()) {
    if (!value) continue;
    const [left, right] = [Math.round(lane.edge(bin)), Math.round(lane.edge(bin + 1))];
    const [from, to] = extentOf(value, bin);
    lane.box(colourOf(value), left, from, Math.max(right - left, 1), to - from);
  }
}

function bars(lane, values, highest, colourName) {
  const { height } = lane;
  const extentOf = (value) => [height - Math.max((height * value) / highest, 2), height];
  fill(lane, values, () => colourName, extentOf);
}

function curve(lane, values, y) {
  const points = values.map((value, bin) =>
    value === null ? null : [lane.edge(bin + 0.5), y(value)],
  );
  lane.line("trace", points, 1.2);
  lane.dots(
    "trace",
    points.filter((_, bin) => !points[bin - 1] && !points[bin + 1]),
    1.2,
  );
}

function drawRate(lane, { hr_low_bpm: lows, hr_bpm: means, hr_high_bpm: highs }) {
  const known = [lows, means, highs].map((values) => values.filter((value) => value !== null));
  const range = padded(rangeOf(known, 40));
  const y = scale(range, [lane.height, 0]);
  for (const bpm of ticks(range, roundStep((range[1] - range[0]) / 5))) {
    lane.box("rule", GUTTER_PX, Math.round(y(bpm)), lane.width, 1);
    if (y(bpm) > 4 && y(bpm) < lane.height - 4) lane.labels.push([bpm, y(bpm)]);
  }
  fill(
    lane,
    highs,
    () => "spread",
    (high, bin) => [y(high), y(lows[bin])],
  );
  curve(lane, means, y);
  return "bpm";
}

function ectopy(name, colourName) {
  return (lane, data) => {
    const rates = perMinute(data[name], data);
    const highest = Math.min(Math.ceil(top(rates, 10) / 10) * 10, MOST_ECTOPIC_PER_MINUTE);
    bars(lane, rates, highest, colourName);
    return `0–${highest}/min`;
  };
}

function drawSt(lane, { st_uv: values }) {
  const widest = Math.ceil(top(values.map(Math.abs), 100) / 50) * 50;
  lane.box("edge", GUTTER_PX, lane.height / 2, lane.width, 1);
  curve(lane, values, scale([-widest, widest], [lane.height - 1, 1]));
  return `±${widest} µV`;
}

function drawActivity(lane, { activity_g: values }) {
  const highest = Math.ceil(top(values, 0.2) * 10) / 10;
  bars(lane, values, highest, "muted");
  return `0–${highest} g`;
}

function drawQuality(lane, { quality }) {
  const extentOf = (state) => (state === "good" ? [4, lane.height - 4] : [0, lane.height]);
  fill(lane, quality, (state) => QUALITY_COLOURS[state], extentOf);
}
