// One stream in the ward. It holds a trace only while it is in sight.

import { fromTemplate } from "./dom.js";
import { streamAddress } from "./routes.js";
import { EasedRange, drawFitted } from "./signal.js";
import { Surface } from "./surface.js";
import { Trace } from "./trace.js";

export const TILE_PAST_S = 40;
const ECG_PIXELS_PER_S = 70;

export class Tile {
  element = fromTemplate("tile");
  trace = null;
  #canvas = this.element.querySelector("canvas");
  #ranges;

  constructor(name) {
    this.name = this.element.dataset.stream = name;
    this.element.href = streamAddress(name);
  }

  wake() {
    if (this.trace) return;
    this.trace = new Trace({ signalS: TILE_PAST_S, beatsS: TILE_PAST_S + 5 });
    this.#ranges = { ecg: new EasedRange(), ppg: new EasedRange(), rr: new EasedRange() };
  }

  sleep() {
    this.trace = null;
    this.#canvas.width = 0;
  }

  draw(nowS, speed) {
    const { playhead, main, kind } = this.trace;
    const surface = new Surface(this.#canvas);
    playhead.advance(nowS, speed);
    if (playhead.t === null) return;
    const spanS = main ? surface.width / ECG_PIXELS_PER_S : TILE_PAST_S;
    const range = this.#ranges[kind];
    const span = [playhead.t - spanS, playhead.t];
    drawFitted(surface, this.trace, span, (wanted) => range.follow(wanted, nowS));
  }
}
