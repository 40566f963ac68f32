// Draws a stream's signals on one time axis, the ECG on the usual grid.

import { beatsWithin, drawBeatLabels, drawBeside, drawChunks } from "./signal.js";
import { drawFitted, drawTitle, valueRange } from "./signal.js";
import { Surface, scale } from "./surface.js";
import { clock } from "./words.js";

export const PIXELS_PER_MM = 96 / 25.4;
export const TACHOGRAM_PIXELS_PER_S = 10;
const LABELS_PX = 20;
export const TIMES_PX = 18;
const HALF_TIME_PX = 24;
const AXIS_PX = LABELS_PX + TIMES_PX;
const TACHOGRAM = { kind: "rr" };
const STACKED_PX = { ecg: 132, rr: 190, ppg: 84, acc: 56 };
const CROWDED_LEAD_PX = 94;

const stackOf = ({ main, rows }) => [...(main ? [] : [TACHOGRAM]), ...rows.all];

/** Give the canvas the height that the trace's rows need, and clear it. */
export function blankSheet(canvas, trace) {
  const totalPx = `${heightsOf(stackOf(trace)).reduce((sum, height) => sum + height, AXIS_PX)}px`;
  if (canvas.style.height !== totalPx) canvas.style.height = totalPx;
  return new Surface(canvas);
}

/**
 * `settle(row, wanted)` gives the range to draw a row in.
 * `leadTroubles` says what is amiss with a lead, by its name.
 */
export function drawSheet(surface, trace, span, { mmPerMv, settle, leadTroubles }) {
  const stack = stackOf(trace);
  const heights = heightsOf(stack);
  let top = 0;
  if (trace.main) {
    const leads = heights.slice(0, trace.rows.of("ecg").length);
    drawFrame(
      surface,
      trace.beats,
      span,
      leads.reduce((sum, each) => sum + each, 0),
    );
    top = LABELS_PX;
  }
  drawTimes(surface, span, trace.main ? 2 : 10);
  for (const [index, row] of stack.entries()) {
    const settleRow = (wanted) => settle(row, wanted);
    surface.band(top, heights[index], (band) => {
      if (row === TACHOGRAM) return drawFitted(band, trace, span, settleRow);
      if (row.kind === "ecg") drawLead(band, row, span, settleRow, mmPerMv * PIXELS_PER_MM);
      else drawBeside(band, row, span, settleRow);
      const isAlone = stack.length === 1 && row.kind === "ecg";
      if (!isAlone) drawTitle(band, row.title, leadTroubles?.get(row.title));
    });
    top += heights[index];
  }
}

const pixelsPerS = ({ width }, [startT, endT]) => width / (endT - startT);

/** The grid behind the leads, and the labels and intervals above. */
function drawFrame(surface, beats, span, leadsPx) {
  const x = scale(span, [0, surface.width]);
  const perS = pixelsPerS(surface, span);
  // Rounding in `perS` must not be multiplied by a Unix time, and a minute is whole squares.
  surface.band(LABELS_PX, leadsPx, (band) => drawGrid(band, (((span[0] % 60) + 60) % 60) * perS));
  drawBeatLabels(surface, beats, span);
  for (const { t, rrMs } of beatsWithin(beats, [span[0], span[1] + 2])) {
    const fits = (rrMs / 1000) * perS > 48;
    if (fits) surface.text(Math.round(rrMs), x(t - rrMs / 2000), 10, { font: "10px" });
  }
}

function drawTimes(surface, span, everyS) {
  const x = scale(span, [0, surface.width]);
  for (let t = Math.ceil(span[0] / everyS) * everyS; t < span[1]; t += everyS) {
    const fits = x(t) > HALF_TIME_PX && x(t) < surface.width - HALF_TIME_PX;
    if (fits) surface.text(clock(t), x(t), surface.height - TIMES_PX / 2, { font: "10px" });
  }
}

function drawLead(surface, { chunks }, span, settle, pixelsPerMv) {
  const [low, high] = settle(valueRange(chunks, span, 0));
  const y = (mv) => surface.height / 2 - (mv - (low + high) / 2) * pixelsPerMv;
  drawChunks(surface, chunks, span, y, "ink");
  drawCalibration(surface, pixelsPerMv, 0.2 * pixelsPerS(surface, span));
}

function heightsOf(stack) {
  if (stack.length === 1) return [Math.max(228, Math.round(0.24 * innerHeight)) - AXIS_PX];
  return stack.map(({ kind }, index) => {
    if (kind === "ecg" && stack.length > 5) return CROWDED_LEAD_PX;
    return kind === "ppg" && index === 0 ? STACKED_PX.ecg : STACKED_PX[kind];
  });
}

/** Millimetre squares, every fifth line bolder, that move with the signal. */
function drawGrid(surface, scrolledPx) {
  const { width, height } = surface;
  const offsetPx = scrolledPx % (5 * PIXELS_PER_MM);
  for (let mm = 0; mm * PIXELS_PER_MM < Math.max(width + offsetPx, height); mm++) {
    const name = mm % 5 ? "paper-fine" : "paper-bold";
    surface.box(name, mm * PIXELS_PER_MM - offsetPx, 0, 1, height);
    if (mm * PIXELS_PER_MM < height) surface.box(name, 0, mm * PIXELS_PER_MM, width, 1);
  }
}

/** The 1 mV, 200 ms pulse. */
function drawCalibration(surface, heightPx, widthPx) {
  const [left, base] = [12, surface.height - 12];
  const [top, right] = [base - heightPx, left + widthPx];
  const corners = [
    [4, base],
    [left, base],
    [left, top],
    [right, top],
    [right, base],
  ];
  surface.line("muted", [...corners, [right + 8, base]]);
}
