// The ECG on the usual grid, live or paused, with a beat that can be picked.

import { byId, setText } from "./dom.js";
import {
  EasedRange,
  beatsWithin,
  drawBeatLabels,
  drawEcg,
  drawFitted,
  ecgRange,
} from "./signal.js";
import { Surface, scale } from "./surface.js";
import { clock } from "./words.js";

const PIXELS_PER_MM = 96 / 25.4;
const TACHOGRAM_PIXELS_PER_S = 10;
const DRAG_PX = 5;
const PICK_PX = 40;

export class Paper {
  /** The picked beat of the trace, or null. */
  picked = null;
  #trace;
  #onPick;
  #canvas = byId("paper");
  #pausedT = null;
  #ranges = { ecg: new EasedRange(), rr: new EasedRange() };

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

  draw(nowS, speed) {
    const trace = this.#trace;
    const surface = new Surface(this.#canvas);
    trace.playhead.advance(nowS, speed);
    if (trace.playhead.t === null) return surface.excuse("No signal yet");
    // What was paused on may have aged out of the trace.
    if (this.#pausedT !== null) this.#pauseAt(this.#pausedT);
    const span = this.#span;
    if (!trace.hasWaveform) {
      return drawFitted(surface, trace, span, (wanted) => this.#ranges.rr.follow(wanted, nowS));
    }
    const x = scale(span, [0, surface.width]);
    const pixelsPerMv = Number(byId("gain").value) * PIXELS_PER_MM;
    const [low, high] = this.#ranges.ecg.follow(ecgRange(trace.chunks, span, 0), nowS);
    const y = (mv) => surface.height / 2 - (mv - (low + high) / 2) * pixelsPerMv;
    if (this.picked) {
      surface.box("picked", x(this.picked.t - 0.12), 0, 0.24 * this.#pixelsPerS, surface.height);
    }
    drawGrid(surface, span[0] * this.#pixelsPerS);
    drawEcg(surface, trace.chunks, span, y, "ink");
    drawBeatLabels(surface, trace.beats, span);
    for (const { t, rrMs } of beatsWithin(trace.beats, [span[0], span[1] + 2])) {
      const fits = (rrMs / 1000) * this.#pixelsPerS > 48;
      if (fits) surface.text(Math.round(rrMs), x(t - rrMs / 2000), 10, { font: "10px" });
    }
    for (let t = Math.ceil(span[0] / 2) * 2; t < span[1]; t += 2) {
      surface.text(clock(t), x(t), surface.height - 9, { font: "10px" });
    }
    drawCalibration(surface, pixelsPerMv, 0.2 * this.#pixelsPerS);
  }

  get #liveT() {
    return this.#trace.playhead.t ?? 0;
  }

  get #pixelsPerS() {
    if (!this.#trace.hasWaveform) return TACHOGRAM_PIXELS_PER_S;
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
    if (!this.#trace.hasWaveform) return this.#pauseAt(endT + (step * (endT - startT)) / 4);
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
      if (isDrag || type === "pointercancel" || !this.#trace.hasWaveform) return;
      const t = startT + press.offsetX / this.#pixelsPerS;
      const reachS = PICK_PX / this.#pixelsPerS;
      const near = beatsWithin(this.#trace.beats, [t - reachS, t + reachS]);
      near.sort((a, b) => Math.abs(a.t - t) - Math.abs(b.t - t));
      if (near.length) this.pick(near[0]);
    };
  }
}

/** Millimetre squares, every fifth line bolder, that move with the signal. */
function drawGrid(surface, scrolledPx) {
  const { width, height } = surface;
  const offsetPx = scrolledPx % (5 * PIXELS_PER_MM);
  for (let mm = 0; mm * PIXELS_PER_MM < Math.max(width + offsetPx, height); mm++) {
    const name = mm % 5 ? "paper-fine" : "paper-bold";
    surface.box(name, mm * PIXELS_PER_MM - offsetPx, 20, 1, height - 38);
    if (mm * PIXELS_PER_MM < height - 38) surface.box(name, 0, 20 + mm * PIXELS_PER_MM, width, 1);
  }
}

/** The 1 mV, 200 ms pulse. */
function drawCalibration(surface, heightPx, widthPx) {
  const [left, base] = [12, surface.height - 30];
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
