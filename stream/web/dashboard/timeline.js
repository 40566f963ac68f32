// A stream's trends and alerts over hours or days, to zoom, drag and click.

import { byId, onDrag, onSideScroll, setText } from "./dom.js";
import { GUTTER_PX, LANES_PX, alertAt, drawLanes, readingAt, withReadingsHeld } from "./lanes.js";
import { Latest } from "./requests.js";
import { Surface, scale } from "./surface.js";
import { dayAndClock, duration, period, spelledOut } from "./words.js";

const DAY_S = 86_400;
const SHORTEST_S = 300;
const LONGEST_S = 7 * DAY_S;
const BIN_PX = 2;
// A shorter bin would often hold no beat.
const SHORTEST_BIN_S = 5;
const REACH_PX = { mouse: 5, other: 14 };

export class Timeline {
  /** The last answer, or null. */
  data = null;
  /** Why the last request failed, or null. */
  refusal = null;
  /** The span that the reader chose. While it is null, the last day that is stored shows. */
  chosenSpan = null;
  /** The wearing that the reader chose. While it is null, the server chooses. */
  chosenWearing = null;
  #name;
  #handlers;
  #canvas = byId("timeline");
  #pointer = null;
  #t = null;
  #query = new Latest("timeline", (data, refusal) => {
    const previous = this.data;
    this.data = data ? withReadingsHeld(data) : previous;
    this.refusal = refusal;
    // How long the last day is, the first answer tells.
    if (data?.bin_s < SHORTEST_BIN_S / 2 && data.beats.length > 1) this.renew();
    this.#handlers.onAnswer(previous);
  });

  /** The handlers are `onAnswer(previous)`, `onSpan()`, `onPick(t, alert)` and `onChange()`. */
  constructor(name, handlers) {
    this.#name = name;
    this.#handlers = handlers;
    const canvas = this.#canvas;
    canvas.style.height = `${LANES_PX}px`;
    byId("earlier").onclick = () => this.#shift(this.span, -this.#lengthS);
    byId("later").onclick = () => this.#shift(this.span, this.#lengthS);
    byId("zoom-in").onclick = () => this.zoom(1 / 2);
    byId("zoom-out").onclick = () => this.zoom(2);
    byId("last-day").onclick = () => this.#choose(null);
    onSideScroll(canvas, (byPx) => this.#shift(this.span, byPx * this.#perPxS));
    canvas.addEventListener("wheel", (event) => {
      // A pinch on a touchpad comes as this too.
      if (!event.ctrlKey || !this.data) return;
      event.preventDefault();
      this.zoom(2 ** (Math.max(Math.min(event.deltaY, 25), -25) / 50), this.#timeAt(event.offsetX));
    });
    onDrag(canvas, (press) => this.#onPress(press));
    canvas.onmousemove = canvas.onmouseleave = ({ type, offsetX, offsetY }) => {
      this.#pointer = type === "mousemove" && offsetX >= GUTTER_PX ? [offsetX, offsetY] : null;
      handlers.onChange();
    };
  }

  close() {
    this.#query.close();
  }

  get span() {
    if (this.chosenSpan) return this.chosenSpan;
    const { since, until } = this.data.stored;
    return [Math.max(since, until - DAY_S), Math.max(until, since + 1)];
  }

  /** Show this span of this wearing, or with nulls the last day of the present one. */
  show(span, wearing = this.chosenWearing) {
    this.chosenWearing = wearing;
    this.chosenSpan = span && [span[0], span[0] + allowed(span[1] - span[0])];
    this.renew();
  }

  renew() {
    const [since, until] = this.chosenSpan ?? [];
    const widthPx = this.#canvas.clientWidth || innerWidth;
    const lengthS = this.chosenSpan || this.data ? this.#lengthS : DAY_S;
    const most = Math.min((widthPx - GUTTER_PX) / BIN_PX, lengthS / SHORTEST_BIN_S, 2000);
    const bins = Math.max(Math.floor(most), 1);
    this.#query.ask({ stream: this.#name, wearing: this.chosenWearing, since, until, bins });
  }

  /** Move so that a stored time is in sight. */
  reveal(t) {
    const [[startT, endT], { since, until }] = [this.span, this.data.stored];
    if ((t >= startT && t <= endT) || t < since || t > until) return;
    const halfS = (this.chosenSpan ? this.#lengthS : DAY_S) / 2;
    this.#choose([t - halfS, t + halfS]);
  }

  /** Lengthen the span by a factor: about `aboutT`, or else centred on the moment under review. */
  zoom(factor, aboutT) {
    const [startT, endT] = this.span;
    const lengthS = allowed(factor * this.#lengthS);
    const middleT = this.#t >= startT && this.#t <= endT ? this.#t : (startT + endT) / 2;
    const share = aboutT === undefined ? 0.5 : (aboutT - startT) / this.#lengthS;
    const fromT = (aboutT ?? middleT) - share * lengthS;
    this.#choose([fromT, fromT + lengthS]);
  }

  /** `t` is the moment under review, and `episode` the id of the chosen one. */
  draw(t, episode) {
    this.#t = t;
    const { data, span } = this;
    const surface = new Surface(this.#canvas);
    drawLanes(surface, data, span, episode);
    const left = this.#x(t);
    if (t !== null && left >= GUTTER_PX) {
      surface.box("text", Math.min(left, surface.width - 1) - 0.75, 0, 1.5, surface.height - 22);
    }
    const pointer = this.#pointer;
    if (pointer) surface.box("muted", pointer[0], 0, 1, surface.height - 22);
    const alert = pointer && alertAt(data, this.#x, pointer, REACH_PX.mouse);
    const reading = alert
      ? `${dayAndClock(alert.t)} · ${spelledOut(alert.kind)} · ${alert.priority} priority`
      : readingAt(data, pointer ? this.#timeAt(pointer[0]) : t);
    setText(document, "#reading", reading);
    setText(document, "#period", `${period(span)} · ${duration(this.#lengthS)}`);
    const { since, until } = data.stored;
    for (const [id, isAtLimit] of Object.entries({
      earlier: span[0] <= since,
      later: span[1] >= until,
      "zoom-in": this.#lengthS <= SHORTEST_S,
      "zoom-out": this.#lengthS >= Math.min(until - since, LONGEST_S),
      "last-day": !this.chosenSpan,
    })) {
      // Unlike `disabled`, this lets a button keep the keyboard's place.
      byId(id).ariaDisabled = isAtLimit;
    }
  }

  get #lengthS() {
    return this.span[1] - this.span[0];
  }

  get #perPxS() {
    return this.#lengthS / (this.#canvas.clientWidth - GUTTER_PX);
  }

  get #x() {
    return scale(this.span, [GUTTER_PX, this.#canvas.clientWidth]);
  }

  #timeAt(offsetX) {
    return this.span[0] + Math.max(offsetX - GUTTER_PX, 0) * this.#perPxS;
  }

  #shift([startT, endT], byS) {
    this.#choose([startT + byS, endT + byS]);
  }

  /** Keep within what is stored, on whole seconds. */
  #choose(span) {
    if (span) {
      const [since, until] = [
        Math.floor(this.data.stored.since),
        Math.ceil(this.data.stored.until),
      ];
      const lengthS = Math.round(allowed(Math.min(span[1] - span[0], until - since)));
      const startT = Math.round(Math.max(Math.min(span[0], until - lengthS), since));
      span = [startT, startT + lengthS];
    }
    if (String(span) === String(this.chosenSpan)) return;
    this.show(span);
    this.#handlers.onSpan();
  }

  #onPress({ offsetX, offsetY, pointerType }) {
    const [span, perPxS] = [this.span, this.#perPxS];
    const reachPx = REACH_PX[pointerType] ?? REACH_PX.other;
    const alert = alertAt(this.data, this.#x, [offsetX, offsetY], reachPx);
    return {
      move: (byPx) => this.#shift(span, -byPx * perPxS),
      click: () => this.#handlers.onPick(alert?.t ?? this.#timeAt(offsetX), alert),
    };
  }
}

const allowed = (lengthS) => Math.min(Math.max(lengthS, SHORTEST_S), LONGEST_S);
