// The stored signal around one moment: a page of it, the two minutes about it, and callipers.

import { Callipers } from "./callipers.js";
import { byId, onDrag, onSideScroll, setData, setText } from "./dom.js";
import { Overview } from "./overview.js";
import { Latest } from "./requests.js";
import { PIXELS_PER_MM, TACHOGRAM_PIXELS_PER_S, TIMES_PX } from "./sheet.js";
import { blankSheet, drawSheet } from "./sheet.js";
import { scale } from "./surface.js";
import { Trace } from "./trace.js";
import { capitalised, dayAndClock } from "./words.js";

// Together, the most that one request may ask for.
const BEFORE_S = 70;
const AFTER_S = 50;
const WIDEST_S = 90;
const PAGE_SHARE = 0.9;
const IN_SIGHT_PX = 160;

const traceOf = (events) => {
  const trace = new Trace({ signalS: Infinity, beatsS: Infinity });
  for (const event of events) trace.take(event, 0);
  return trace;
};

const nothingHeld = () => ({ span: null, trace: traceOf([]), qualities: [], problem: null });

export class StoredPaper {
  /** The time in the middle of the page, or null until one is chosen. */
  t = null;
  /** The number of the wearing that it shows. */
  wearing = null;
  #name;
  #onMove;
  #onChange;
  #canvas = byId("paper");
  #callipers = new Callipers(byId("callipers"));
  #overview = new Overview(byId("overview"), (t) => this.#onMove(t));
  #query = new Latest("signals", (events, problem, asked) => this.#take(events, problem, asked));
  #askedSpan = null;
  #held = nothingHeld();

  /** `onMove` is given the time that the reader wants, and `onChange` asks for a new drawing. */
  constructor(name, { onMove, onChange }) {
    this.#name = name;
    this.#onMove = onMove;
    this.#onChange = onChange;
    byId("page-back").onclick = () => this.turn(-1);
    byId("page-on").onclick = () => this.turn(1);
    byId("minute-back").onclick = () => onMove(this.t - 60);
    byId("minute-on").onclick = () => onMove(this.t + 60);
    byId("measure").onclick = () => this.toggleCallipers();
    byId("sweep").oninput = byId("gain").oninput = () => onMove(this.t);
    onSideScroll(this.#canvas, (byPx) => onMove(this.t + byPx / this.#pixelsPerS));
    onDrag(this.#canvas, (press) => this.#onPress(press));
  }

  close() {
    this.#query.close();
  }

  get span() {
    const halfS = this.#canvas.clientWidth / this.#pixelsPerS / 2;
    return [this.t - halfS, this.t + halfS];
  }

  /** What the overview shows. */
  get wideSpan() {
    return this.#askedSpan;
  }

  /** Put away what is held of another wearing. */
  show(wearing) {
    this.wearing = wearing;
    this.t = this.#askedSpan = null;
    this.#held = nothingHeld();
  }

  moveTo(t) {
    this.t = t;
    const [[startT, endT], asked] = [this.span, this.#askedSpan];
    if (!asked || startT < asked[0] || endT > asked[1]) this.#fetch();
  }

  /** Go somewhere else altogether, with the minute before it in the overview. */
  jumpTo(t) {
    this.t = t;
    this.#putCallipers(null);
    this.#fetch();
  }

  /** On a small screen, what was picked from may be all that shows. */
  bringIntoSight() {
    const { top, bottom } = this.#canvas.getBoundingClientRect();
    if (top > innerHeight - IN_SIGHT_PX || bottom < IN_SIGHT_PX) {
      this.#canvas.scrollIntoView({ block: "center" });
    }
  }

  /** Ask again if the last answer failed, or if more has been stored within it since `untilT`. */
  renew(untilT) {
    const asked = this.#askedSpan;
    if (asked && (this.#held.problem || asked[1] > untilT)) this.#fetch(asked);
  }

  turn(pages) {
    const [startT, endT] = this.span;
    this.#onMove(this.t + pages * PAGE_SHARE * (endT - startT));
  }

  /** They open on the interval in the middle of the page. */
  toggleCallipers() {
    if (this.#callipers.legsT) {
      this.#putCallipers(null);
      return this.#canvas.focus({ preventScroll: true });
    }
    const { beats, kind } = this.#held.trace;
    if (kind === "rr") return;
    const [startT, endT] = this.span;
    const next = beats.findIndex(({ t }) => t > this.t);
    const around = [beats[next - 1]?.t, beats[next]?.t];
    const isInSight = around[0] > startT && around[1] < endT;
    this.#putCallipers(isInSight ? around : [this.t - 0.5, this.t + 0.5]);
    this.#callipers.focus();
  }

  /** `episode` is marked, if there is one. */
  draw(episode) {
    if (this.t === null) return;
    const { trace, problem, span: heldSpan } = this.#held;
    setData(byId("review-view"), { signal: trace.kind });
    const { span } = this;
    const surface = blankSheet(this.#canvas, trace);
    const x = scale(span, [0, surface.width]);
    const troubles = this.#troubles(span);
    for (const { t, endT } of troubles)
      surface.box("doubt", x(t), 0, x(endT) - x(t), surface.height);
    if (episode) drawEpisode(surface, x, episode, span);
    const settle = (_, wanted) => wanted ?? [-1, 1];
    const isHeld = heldSpan && heldSpan[0] < span[1] && heldSpan[1] > span[0];
    const isEmpty = !isHeld || !holdsAny(trace, span);
    if (!isEmpty) drawSheet(surface, trace, span, { mmPerMv: byId("gain").value, settle });

    const excuse = isHeld
      ? capitalised(problem ?? "no signal is stored for this time")
      : "Loading…";
    const told = new Set(troubles.map(({ state, reason }) => `Signal ${state}: ${reason}`));
    setText(document, "#no-signal", isEmpty ? excuse : "");
    setText(document, "#moment", dayAndClock(this.t));
    setText(document, "#troubles", [...told].join(" · "));
    this.#callipers.show(span);
    this.#overview.draw(trace, heldSpan, span);
  }

  get #pixelsPerS() {
    const { trace } = this.#held;
    const perS = trace.kind === "rr" ? TACHOGRAM_PIXELS_PER_S : byId("sweep").value * PIXELS_PER_MM;
    return Math.max(perS, this.#canvas.clientWidth / WIDEST_S);
  }

  /** The stretches of poor or lost signal within `span`. */
  #troubles([startT, endT]) {
    return this.#held.qualities
      .map((each, index, all) => ({ ...each, endT: Math.min(all[index + 1]?.t ?? endT, endT) }))
      .map((each) => ({ ...each, t: Math.max(each.t, startT) }))
      .filter((each) => each.endT > each.t && ["poor", "lost"].includes(each.state));
  }

  #fetch(span = [Math.round(this.t) - BEFORE_S, Math.round(this.t) + AFTER_S]) {
    this.#askedSpan = span;
    this.#query.ask({ stream: this.#name, wearing: this.wearing, since: span[0], until: span[1] });
  }

  #take(events, problem, { wearing, since, until }) {
    if (wearing !== this.wearing) return;
    // Many leads at a high rate can be too much for one answer, when a page of them is not.
    const page = [Math.floor(this.span[0]), Math.ceil(this.span[1])];
    if (problem && this.t !== null && until - since === BEFORE_S + AFTER_S)
      return this.#fetch(page);
    const qualities = (events ?? []).filter(({ type }) => type === "quality");
    this.#held = { span: [since, until], trace: traceOf(events ?? []), qualities, problem };
    this.#onChange();
  }

  #putCallipers(legsT) {
    byId("measure").ariaPressed = Boolean(legsT);
    this.#callipers.set(legsT);
  }

  /** A drag scrolls, or spans the callipers if they are out. Then a click moves the nearer leg. */
  #onPress({ offsetX }) {
    const [fromT, perS, { legsT }] = [this.t, this.#pixelsPerS, this.#callipers];
    if (!legsT) return { move: (byPx) => this.#onMove(fromT - byPx / perS) };
    const t = this.span[0] + offsetX / perS;
    const nearer = Number(Math.abs(legsT[1] - t) < Math.abs(legsT[0] - t));
    return {
      move: (byPx) => this.#callipers.set([t, t + byPx / perS]),
      click: () => this.#callipers.set(legsT.with(nearer, t)),
    };
  }
}

function holdsAny({ rows, beats }, [startT, endT]) {
  const items = [...beats, ...rows.all.flatMap(({ chunks }) => chunks)];
  return items.some((each) => each.t < endT && (each.endT ?? each.t) > startT);
}

/** A bar under the signal for as long as the episode lasted, and a line at its onset. */
function drawEpisode(surface, x, { priority, onsetT, endT, isActive }, span) {
  const left = x(Math.max(onsetT, span[0]));
  const right = x(Math.min(endT ?? (isActive ? Infinity : onsetT), span[1]));
  const bottom = surface.height - TIMES_PX;
  if (right > left) surface.box(priority, left, bottom - 2, right - left, 4);
  surface.box(priority, x(onsetT) - 1, bottom - 14, 2, 16);
}
