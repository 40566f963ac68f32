// Two legs on the paper, and the interval between them. Each is a slider, for keys and readers.

import { onDrag } from "./dom.js";
import { scale } from "./surface.js";

const STEP_S = 0.004;
const LARGE_STEP_S = 0.04;

export class Callipers {
  /** The times of the legs, or null while the callipers are put away. */
  legsT = null;
  #element;
  #legs;
  #span;

  constructor(element) {
    this.#element = element;
    this.#legs = [...element.querySelectorAll(".leg")];
    for (const [index, leg] of this.#legs.entries()) {
      onDrag(leg, () => {
        const fromT = this.#inSight(this.legsT[index]);
        const perPx = (this.#span[1] - this.#span[0]) / element.clientWidth;
        return { move: (byPx) => this.#move(index, fromT + byPx * perPx) };
      });
      leg.onkeydown = (event) => {
        const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
        if (!step || event.altKey) return;
        event.preventDefault();
        event.stopPropagation();
        const byS = step * (event.shiftKey ? LARGE_STEP_S : STEP_S);
        this.#move(index, this.#inSight(this.legsT[index]) + byS);
      };
    }
  }

  set(legsT) {
    this.legsT = legsT;
    this.show(this.#span);
  }

  focus() {
    this.#legs[0].focus({ preventScroll: true });
  }

  /** A leg that is out of sight waits at the edge, so that an interval can be longer than a page. */
  show(span) {
    this.#span = span;
    this.#element.hidden = !this.legsT;
    if (!this.legsT) return;
    const percent = scale(span, [0, 100]);
    const ms = Math.round(1000 * Math.abs(this.legsT[1] - this.legsT[0]));
    const reading = ms ? `${ms} ms · ${Math.round(60_000 / ms)} bpm` : "0 ms";
    const places = this.legsT.map((t) => percent(this.#inSight(t)));
    for (const [index, leg] of this.#legs.entries()) {
      leg.style.left = `${places[index]}%`;
      leg.dataset.away = this.#inSight(this.legsT[index]) !== this.legsT[index];
      Object.assign(leg, { ariaValueNow: Math.round(places[index]), ariaValueText: reading });
    }
    this.#element.style.setProperty("--from", `${Math.min(...places)}%`);
    this.#element.style.setProperty("--to", `${Math.max(...places)}%`);
    this.#element.querySelector("output").textContent = reading;
  }

  #inSight(t) {
    return Math.min(Math.max(t, this.#span[0]), this.#span[1]);
  }

  #move(index, t) {
    this.set(this.legsT.with(index, this.#inSight(t)));
  }
}
