// The signals on one time axis, the ECG on the usual grid: live or paused, with a beat to pick.

import { byId, setText } from "./dom.js";
import {
  EasedRange,
  beatsWithin,
  drawBeatLabels,
  drawBeside,
  drawChunks,
  drawFitted,
  drawTitle,
  valueRange,
} from "./signal.js";
import { Surface, scale } from "./surface.js";
import { clock } from "./words.js";

const PIXELS_PER_MM = 96 / 25.4;
const TACHOGRAM_PIXELS_PER_S = 10;
const DRAG_PX = 5;
const PICK_PX = 40;
const LABELS_PX = 20;
const AXIS_PX = LABELS_PX + 18;
const TACHOGRAM = { kind: "rr" };
const STACKED_PX = { ecg: 132, rr: 190, ppg: 84, acc: 56 };
const CROWDED_LEAD_PX = 94;

export class Paper {
  /** The picked beat of the trace, or null. */
  picked = null;
  #trace;
  #onPick;
  #canvas = byId("paper");
  #pausedT = null;
  #ranges = new WeakMap();

  constructor(trace, onPick) {
    this.#trace = trace;
    this.#onPick = onPick;
    byId("pause").onclick = () => this.#togglePause();
    byId("rewind").oninput = ({ target }) => this.#pauseAt(this.#liveT + Number(target.value));
    this.#canvas.onkeydown = (event) => this.#onKey(event);
    this.#canvas.onpointerdown = (event) => this.#onPress(event);
    this.#canvas.onwheel = (event) => {
      if (Math.abs(event.deltaX) <= Math.abs(event.deltaY)) return;
      event.preventDefault();
      this.#pauseAt(this.#span[1] + event.deltaX / this.#pixelsPerS);
    };
  }

  /** Pause with this beat in sight. */
  pick(beat) {
    const [startT, endT] = this.#span;
    const isInSight = beat.t > startT + 0.4 && beat.t < endT - 0.2;
    this.#pauseAt(isInSight ? endT : beat.t + (endT - startT) / 2);
    this.picked = beat;
    this.#onPick();
  }

  showControls() {
    const isPaused = this.#pausedT !== null;
    const rewind = byId("rewind");
    rewind.min = Math.min(this.#earliestEndT - this.#liveT, -0.1).toFixed(1);
    rewind.value = this.#span[1] - this.#liveT;
    byId("pause").ariaPressed = isPaused;
    setText(document, "#pause", isPaused ? "Back to live" : "Pause");
    setText(document, "#paused", isPaused ? `Paused at ${clock(this.#pausedT)}` : "");
  }

  /** `leadTroubles` says what is amiss with a lead, by its name. */
  draw(nowS, speed, leadTroubles) {
    const trace = this.#trace;
    const { rows, main } = trace;
    const stack = [...(main ? [] : [TACHOGRAM]), ...rows.all];
    const heights = heightsOf(stack);
    const totalPx = `${heights.reduce((sum, height) => sum + height, AXIS_PX)}px`;
    if (this.#canvas.style.height !== totalPx) this.#canvas.style.height = totalPx;
    const surface = new Surface(this.#canvas);
    trace.playhead.advance(nowS, speed);
    if (trace.playhead.t === null) return surface.excuse("No signal yet");
    // What was paused on may have aged out of the trace.
    if (this.#pausedT !== null) this.#pauseAt(this.#pausedT);
    const span = this.#span;
    let top = 0;
    if (main) {
      const leadsPx = heights.slice(0, rows.of("ecg").length).reduce((sum, each) => sum + each, 0);
      this.#drawFrame(surface, span, leadsPx);
      top = LABELS_PX;
    }
    for (const [index, row] of stack.entries()) {
      if (!this.#ranges.has(row)) this.#ranges.set(row, new EasedRange());
      const settle = (wanted) => this.#ranges.get(row).follow(wanted, nowS);
      surface.band(top, heights[index], (band) => {
        if (row === TACHOGRAM) return drawFitted(band, trace, span, settle);
        if (row.kind === "ecg") this.#drawLead(band, row, span, settle);
        else drawBeside(band, row, span, settle);
        const isAlone = stack.length === 1 && row.kind === "ecg";
        if (!isAlone) drawTitle(band, row.title, leadTroubles.get(row.title));
      });
      top += heights[index];
    }
  }

  /** The grid behind the leads, the labels and intervals above, and the time below. */
  #drawFrame(surface, span, leadsPx) {
    const { beats } = this.#trace;
    const x = scale(span, [0, surface.width]);
    if (this.picked) {
      surface.box("picked", x(this.picked.t - 0.12), 0, 0.24 * this.#pixelsPerS, surface.height);
    }
    surface.band(LABELS_PX, leadsPx, (band) => drawGrid(band, span[0] * this.#pixelsPerS));
    drawBeatLabels(surface, beats, span);
    for (const { t, rrMs } of beatsWithin(beats, [span[0], span[1] + 2])) {
      const fits = (rrMs / 1000) * this.#pixelsPerS > 48;
      if (fits) surface.text(Math.round(rrMs), x(t - rrMs / 2000), 10, { font: "10px" });
    }
    for (let t = Math.ceil(span[0] / 2) * 2; t < span[1]; t += 2) {
      surface.text(clock(t), x(t), surface.height - 9, { font: "10px" });
    }
  }

  #drawLead(surface, { chunks }, span, settle) {
    const pixelsPerMv = Number(byId("gain").value) * PIXELS_PER_MM;
    const [low, high] = settle(valueRange(chunks, span, 0));
    const y = (mv) => surface.height / 2 - (mv - (low + high) / 2) * pixelsPerMv;
    drawChunks(surface, chunks, span, y, "ink");
    drawCalibration(surface, pixelsPerMv, 0.2 * this.#pixelsPerS);
  }

  get #liveT() {
    return this.#trace.playhead.t ?? 0;
  }

  get #pixelsPerS() {
    if (!this.#trace.main) return TACHOGRAM_PIXELS_PER_S;
    return Number(byId("sweep").value) * PIXELS_PER_MM;
  }

  get #widthS() {
    return this.#canvas.clientWidth / this.#pixelsPerS;
  }

  get #span() {
    const endT = this.#pausedT ?? this.#liveT;
    return [endT - this.#widthS, endT];
  }

  get #earliestEndT() {
    return (this.#trace.startT ?? 0) + this.#widthS / 2;
  }

  #pauseAt(endT) {
    this.#pausedT = Math.min(Math.max(endT, this.#earliestEndT), this.#liveT);
  }

  #togglePause() {
    this.#pausedT = this.#pausedT === null ? this.#liveT : null;
    this.picked = null;
    this.#onPick();
  }

  #onKey(event) {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (event.altKey || (!step && event.key !== " ")) return;
    event.preventDefault();
    if (!step) return this.#togglePause();
    const [startT, endT] = this.#span;
    if (this.#trace.kind !== "ecg") return this.#pauseAt(endT + (step * (endT - startT)) / 4);
    const { beats } = this.#trace;
    const beat = this.picked
      ? beats[beats.indexOf(this.picked) + step]
      : beats.findLast(({ t, label }) => t < endT && label);
    if (beat) this.pick(beat);
  }

  /** A drag scrolls, and a click picks the nearest beat. */
  #onPress(press) {
    const canvas = this.#canvas;
    const [startT, endT] = this.#span;
    let isDrag = false;
    canvas.setPointerCapture(press.pointerId);
    canvas.onpointermove = ({ clientX }) => {
      isDrag ||= Math.abs(clientX - press.clientX) > DRAG_PX;
      if (isDrag) this.#pauseAt(endT - (clientX - press.clientX) / this.#pixelsPerS);
    };
    canvas.onpointerup = canvas.onpointercancel = ({ type }) => {
      canvas.onpointermove = canvas.onpointerup = canvas.onpointercancel = null;
      if (isDrag || type === "pointercancel" || this.#trace.kind !== "ecg") return;
      const t = startT + press.offsetX / this.#pixelsPerS;
      const reachS = PICK_PX / this.#pixelsPerS;
      const near = beatsWithin(this.#trace.beats, [t - reachS, t + reachS]);
      near.sort((a, b) => Math.abs(a.t - t) - Math.abs(b.t - t));
      if (near.length) this.pick(near[0]);
    };
  }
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
