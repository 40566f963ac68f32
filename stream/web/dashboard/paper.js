// The live signals, running or paused, with a beat to pick.

import { byId, onDrag, onSideScroll, setText } from "./dom.js";
import { PIXELS_PER_MM, TACHOGRAM_PIXELS_PER_S, blankSheet, drawSheet } from "./sheet.js";
import { EasedRange, beatsWithin } from "./signal.js";
import { clock } from "./words.js";

const PICK_PX = 40;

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
    onDrag(this.#canvas, (press) => this.#onPress(press));
    onSideScroll(this.#canvas, (byPx) => this.#pauseAt(this.#span[1] + byPx / this.#pixelsPerS));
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
    const surface = blankSheet(this.#canvas, trace);
    trace.playhead.advance(nowS, speed);
    if (trace.playhead.t === null) return surface.excuse("No signal yet");
    // What was paused on may have aged out of the trace.
    if (this.#pausedT !== null) this.#pauseAt(this.#pausedT);
    const span = this.#span;
    if (this.picked && trace.main) {
      const left = (this.picked.t - 0.12 - span[0]) * this.#pixelsPerS;
      surface.box("picked", left, 0, 0.24 * this.#pixelsPerS, surface.height);
    }
    const settle = (row, wanted) => {
      if (!this.#ranges.has(row)) this.#ranges.set(row, new EasedRange());
      return this.#ranges.get(row).follow(wanted, nowS);
    };
    drawSheet(surface, trace, span, { mmPerMv: byId("gain").value, settle, leadTroubles });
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
  #onPress({ offsetX }) {
    const [startT, endT] = this.#span;
    const move = (byPx) => this.#pauseAt(endT - byPx / this.#pixelsPerS);
    const click = () => {
      if (this.#trace.kind !== "ecg") return;
      const t = startT + offsetX / this.#pixelsPerS;
      const reachS = PICK_PX / this.#pixelsPerS;
      const near = beatsWithin(this.#trace.beats, [t - reachS, t + reachS]);
      near.sort((a, b) => Math.abs(a.t - t) - Math.abs(b.t - t));
      if (near.length) this.pick(near[0]);
    };
    return { move, click };
  }
}
