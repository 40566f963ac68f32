// The stream view's trends, Poincaré plot, spectrum and ST/HR diagram.

import { drawAxes, padded } from "./chart.js";
import { byId, setText } from "./dom.js";
import { beatsWithin } from "./signal.js";
import { Surface, rangeOf } from "./surface.js";
import { HIGHEST_HZ, normalIntervals, spectrum, successivePairs } from "./variability.js";
import { clock } from "./words.js";

const SHORTEST_TREND_S = 60;
const VARIABILITY_WINDOW_S = 300;
const LEAST_INTERVALS = 30;
const BANDS_HZ = { LF: [0.04, 0.15], HF: [0.15, 0.4] };
const ST_MARGIN_S = 20;

const TRENDS = [
  { id: "hr-trend", leastSpan: 20, lines: { hr_bpm: "trace" }, excuse: "No heart rate yet" },
  {
    id: "hrv-trend",
    leastSpan: 20,
    lines: { rmssd_ms: "trace", sdnn_ms: "second" },
    excuse: "Not enough normal beats yet",
  },
  { id: "st-trend", leastSpan: 200, lines: { st_uv: "trace" }, excuse: "No ST reading yet" },
];

export const CHARTED = TRENDS.flatMap(({ lines }) => Object.keys(lines));

function chart(id, figures = "") {
  setText(byId(id), ".figures", figures);
  return new Surface(byId(id).querySelector("canvas"));
}

/** `stEpisode` is the one to draw in the ST/HR diagram, if there is any. */
export function drawCharts(trace, stEpisode, isLive) {
  const endT = Math.max(trace.playhead.newestT, 0);
  const startT = Math.min(trace.seriesOf("hr_bpm")[0]?.t ?? endT, endT - SHORTEST_TREND_S);
  for (const trend of TRENDS) drawTrend(trace, trend, [startT, endT], isLive);
  const beats = beatsWithin(trace.beats, [endT - VARIABILITY_WINDOW_S, endT]);
  drawPoincare(successivePairs(beats));
  drawSpectrum(normalIntervals(beats));
  drawStDiagram(trace, stEpisode);
}

function drawTrend(trace, { id, leastSpan, lines, excuse }, span, isLive) {
  const series = Object.keys(lines).map((name) =>
    trace.seriesOf(name).filter(({ t }) => t >= span[0]),
  );
  const latest = series.map((points) => points.at(-1)?.value ?? null);
  const isCurrent = isLive && !latest.includes(null);
  const surface = chart(id, isCurrent ? latest.map(Math.round).join(" / ") : "");
  const range = rangeOf(
    series.map((points) => points.map(({ value }) => value ?? NaN)),
    leastSpan,
  );
  if (!range) return surface.excuse(excuse);
  const { x, y } = drawAxes(surface, span, padded(range), { timeLabel: clock });
  for (const [index, colourName] of Object.values(lines).entries()) {
    const points = series[index].map(({ t, value }) => (value === null ? null : [x(t), y(value)]));
    surface.line(colourName, points);
    if (id === "hrv-trend") surface.dots(colourName, points, 3);
  }
}

function drawPoincare(pairs) {
  const surface = chart("poincare", pairs.length ? `${pairs.length} pairs` : "");
  const found = rangeOf(
    pairs.map(({ rrMs, nextMs }) => [rrMs, nextMs]),
    200,
  );
  if (!found) return surface.excuse("No beats yet");
  const range = padded(found);
  const { x, y } = drawAxes(surface, range, range);
  const points = (wanted) =>
    pairs
      .filter(({ isNormal }) => isNormal === wanted)
      .map((each) => [x(each.rrMs), y(each.nextMs)]);
  surface.line(
    "edge",
    range.map((ms) => [x(ms), y(ms)]),
    1,
  );
  surface.dots("trace", points(true), 2);
  surface.dots("ectopic", points(false), 2);
}

function drawSpectrum(intervals) {
  const surface = chart("spectrum");
  if (intervals.length < LEAST_INTERVALS) {
    return surface.excuse(`${intervals.length} of ${LEAST_INTERVALS} normal intervals so far`);
  }
  const bins = spectrum(intervals).filter(({ ms2PerHz }) => Number.isFinite(ms2PerHz));
  const peak = Math.max(...bins.map(({ ms2PerHz }) => ms2PerHz), 100);
  const yLabel = (value) => (value >= 1000 ? `${value / 1000}k` : String(value));
  const { x, y, top, bottom } = drawAxes(surface, [0, HIGHEST_HZ], [0, 1.15 * peak], { yLabel });
  for (const [name, [low, high]] of Object.entries(BANDS_HZ)) {
    surface.box("band", x(low) + 1, top, x(high) - x(low) - 2, bottom - top);
    surface.text(name, x((low + high) / 2), top + 8);
  }
  surface.line(
    "trace",
    bins.map(({ hz, ms2PerHz }) => [x(hz), y(ms2PerHz)]),
  );
}

function drawStDiagram(trace, episode) {
  const surface = chart("st-diagram");
  if (!episode) return surface.excuse("No ST episode");
  const rates = new Map(trace.seriesOf("st_hr_bpm").map(({ t, value }) => [t, value]));
  const [startT, endT] = [episode.onsetT - ST_MARGIN_S, (episode.endT ?? Infinity) + ST_MARGIN_S];
  // A reading is the mean of the window before its time.
  const delayS = trace.windowOf("st_uv") / 2;
  const readings = trace
    .seriesOf("st_uv")
    .filter(({ t, value }) => value !== null && t - delayS >= startT && t - delayS <= endT)
    .map(({ t, value }) => ({ uv: value, bpm: rates.get(t) }));
  if (readings.length < 2) return surface.excuse("Its readings are no longer held");
  const { x, y } = drawAxes(
    surface,
    padded(rangeOf([readings.map(({ bpm }) => bpm)], 20)),
    padded(rangeOf([readings.map(({ uv }) => uv), [0]], 100)),
  );
  const points = readings.map(({ bpm, uv }) => [x(bpm), y(uv)]);
  const sizes = readings.map(({ uv }) => Math.abs(uv));
  const peak = sizes.indexOf(Math.max(...sizes));
  for (const [name, part] of [
    ["trace", points.slice(0, peak + 1)],
    ["second", points.slice(peak)],
  ]) {
    surface.line(name, part);
    surface.dots(name, part);
  }
}
