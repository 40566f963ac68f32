// Draws a stretch of signal: a row with its beat labels, or without one the tachogram.

import { rangeOf, scale } from "./surface.js";

const RESCALE_S = 0.5;
const LABEL_ROW_PX = 20;
const MARGIN_PX = 8;
const LEAST_SPANS = { ecg: 0.8, ppg: 1e-9, acc: 0.5 };
const COLOURS = { ecg: "trace", ppg: "second", acc: "muted" };

/** A range that eases towards what is wanted, so that a moving trace never jumps. */
export class EasedRange {
  #range = null;
  #movedS = 0;

  follow(wanted, nowS) {
    const share = 1 - Math.exp((this.#movedS - nowS) / RESCALE_S);
    this.#movedS = nowS;
    if (wanted) {
      this.#range = (this.#range ?? wanted).map((now, end) => now + share * (wanted[end] - now));
    }
    return this.#range ?? [-1, 1];
  }
}

export const chunksWithin = (chunks, [startT, endT]) =>
  chunks.filter((chunk) => chunk.endT > startT && chunk.t < endT);

export const beatsWithin = (beats, [startT, endT]) =>
  beats.filter(({ t }) => t > startT && t <= endT);

/** The range of the samples within `span`. */
export function valueRange(chunks, [startT, endT], leastSpan) {
  const runs = chunksWithin(chunks, [startT, endT]).map(({ t, fs, values }) =>
    values.subarray(Math.max((startT - t) * fs, 0), (endT - t) * fs),
  );
  return rangeOf(runs, leastSpan);
}

export function drawChunks(surface, chunks, span, y, colourName = "trace", lineWidth = 1.4) {
  const { context } = surface;
  const x = scale(span, [0, surface.width]);
  context.beginPath();
  let isPenDown = false;
  for (const { t, fs, values, joined } of chunksWithin(chunks, span)) {
    isPenDown &&= joined;
    const [left, step] = [x(t), (x(t + 1) - x(t)) / fs];
    const last = Math.min(Math.ceil((span[1] - t) * fs), values.length - 1);
    for (let index = Math.max(Math.floor((span[0] - t) * fs), 0); index <= last; index++) {
      const isPresent = Number.isFinite(values[index]);
      if (isPresent && isPenDown) context.lineTo(left + index * step, y(values[index]));
      else if (isPresent) context.moveTo(left + index * step, y(values[index]));
      isPenDown = isPresent;
    }
  }
  surface.stroke(colourName, lineWidth);
}

export function drawBeatLabels(surface, beats, span) {
  const x = scale(span, [0, surface.width]);
  for (const { t, label, corrected } of beatsWithin(beats, span)) {
    const isPlain = label === null || label === "N";
    const style = isPlain ? {} : { colourName: "ectopic", font: "bold 12px" };
    surface.text(label ?? "·", x(t), LABEL_ROW_PX / 2, style);
    if (corrected) surface.box(style.colourName ?? "muted", x(t) - 4, LABEL_ROW_PX - 3, 8, 1);
  }
}

/** Draw a trace with the gain that fills the height, and say what that gain is. */
export function drawFitted(surface, { main, beats }, span, settle = (range) => range ?? [-1, 1]) {
  const { width, height } = surface;
  const rows = [height - MARGIN_PX, LABEL_ROW_PX + 2];
  const x = scale(span, [0, width]);
  const gridS = main ? 1 : 10;
  for (let t = Math.ceil(span[0] / gridS) * gridS; t < span[1] && width > 0; t += gridS) {
    surface.box("grid", x(t), 0, 1, height);
  }
  if (main) {
    const { kind, chunks } = main;
    const y = scale(settle(valueRange(chunks, span, LEAST_SPANS[kind])), rows);
    drawChunks(surface, chunks, span, y, COLOURS[kind]);
    drawBeatLabels(surface, beats, span);
    if (kind === "ecg") drawScaleBar(surface, y(0) - y(1));
  } else {
    const shown = beatsWithin(beats, [span[0] - 3, span[1]]);
    const range = settle(rangeOf([shown.map(({ rrMs }) => rrMs ?? NaN)], 200));
    const y = scale(range, rows);
    const points = shown.map(({ t, rrMs }) => (rrMs === null ? null : [x(t) - 4, y(rrMs)]));
    surface.line("trace", points, 1);
    surface.dots("trace", points);
    surface.context.clearRect(0, 0, 54, height);
    for (const rrMs of range) {
      surface.text(`${Math.round(rrMs / 10) * 10} ms`, 48, y(rrMs), { align: "right" });
    }
  }
}

/** Draw a row at the gain that fills the height, below the one that has the labels. */
export function drawBeside(surface, { kind, chunks }, span, settle = (range) => range ?? [-1, 1]) {
  const y = scale(settle(valueRange(chunks, span, LEAST_SPANS[kind])), [surface.height - 4, 4]);
  drawChunks(surface, chunks, span, y, COLOURS[kind]);
  if (kind === "ecg") drawScaleBar(surface, y(0) - y(1));
}

/** Name a row in its top right corner, with a remark if it is in trouble. */
export function drawTitle(surface, title, remark = "", top = 4) {
  const style = { align: "right", font: "600 11px", colourName: remark ? "warning" : "text" };
  const text = remark ? `${title} · ${remark}` : title;
  surface.context.font = `${style.font} system-ui, sans-serif`;
  const width = surface.context.measureText(text).width + 12;
  surface.box("panel", surface.width - width, top, width, 16);
  surface.text(text, surface.width - 6, top + 8, style);
}

function drawScaleBar(surface, pixelsPerMv) {
  const mv = [10, 5, 2, 1, 0.5, 0.2].find((each) => each * pixelsPerMv < surface.height / 1.8);
  if (mv === undefined) return;
  const bottom = surface.height - 22;
  surface.context.clearRect(0, 0, 48, surface.height);
  surface.box("muted", 24, bottom - mv * pixelsPerMv, 2, mv * pixelsPerMv);
  surface.text(`${mv} mV`, 25, bottom + 10);
}

/** Draw one beat on a scale that it shares with others. */
export function drawBeat(surface, chunks, span, rangeMv, label) {
  const y = scale(rangeMv, [surface.height - 4, 4]);
  drawChunks(surface, chunks, span, y, label === "N" ? "trace" : "ectopic");
}
