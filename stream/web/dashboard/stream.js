// The present state of one stream.

import { LATE_S, LEFT_OUT, STAGE_FAULT } from "./catalogue.js";
import { nowS } from "./connection.js";
import { spelledOut } from "./words.js";

export const RATE_PAST_S = 6;
const STALE_AFTER_S = 5;
const SPEED_WINDOW_S = 8;
const DELAY_SHOWN_FROM_S = 3;

const QUALITY_LABELS = {
  warming_up: "Warming up",
  good: "Signal good",
  poor: "Poor signal",
  lost: "Signal lost",
};

const LEAD_TROUBLES = { warming_up: "on trial", poor: "outvoted", lost: "off" };

export class Stream {
  #heardS = null;
  /** "live" or "silent" as the server has said, or null if it has not. */
  #presence = null;
  #bpm = null;
  #isPulseRate = false;
  #delayS = null;
  #quality = null;
  #rhythm = null;
  #hasEnded = false;
  #ticks = [];

  constructor(name) {
    this.name = name;
    this.#restart();
  }

  get heardS() {
    return this.#presence === "live" ? nowS() : this.#heardS;
  }

  /** Seconds of signal for each second on the wall. A live device's jitter counts as 1. */
  get speed() {
    const last = this.#ticks.at(-1);
    const lately = this.#ticks.findLast(({ arrivedS }) => last.arrivedS - arrivedS > 1.5);
    if (!lately) return 1;
    const since = ({ t, arrivedS }) => (last.t - t) / (last.arrivedS - arrivedS);
    // A backlog that has been caught up with is no longer haste.
    const speed = Math.min(since(this.#ticks[0]), Math.max(since(lately), 1));
    return speed > 0.6 && speed < 1.7 ? 1 : speed;
  }

  /** What is amiss with each lead that has no say, by its name. */
  get leadTroubles() {
    const { state, leads = {} } = this.#quality ?? {};
    const troubled = Object.entries(leads).filter(([, each]) => each !== state && each !== "good");
    return new Map(troubled.map(([name, each]) => [name, LEAD_TROUBLES[each]]));
  }

  take(event, arrivedS) {
    if (event.kind === LEFT_OUT) this.faults.set(LEFT_OUT, event);
    if (event.kind === LEFT_OUT || event.background) return;
    if (event.type === "end") {
      this.#forgetPresence();
      this.#hasEnded = true;
      return;
    }
    if (this.#hasEnded) this.#restart();
    if (event.type === "presence") {
      this.#presence = event.silent_s === null ? "live" : "silent";
      this.#heardS = arrivedS - event.silent_s;
      return;
    }
    if (this.#presence === null) this.#heardS = arrivedS;
    this.firstT = Math.min(this.firstT, event.t);
    if (event.type === "quality") this.#quality = event;
    // Up to its last dot, the id names the part that was hit.
    else if (event.kind === STAGE_FAULT) this.faults.set(event.id.replace(/[^.]*$/, ""), event);
    else this.findings.set(event.kind, event);
  }

  /** These come by another connection, and some from the past, so they are no sign of life. */
  takeTimed(event, arrivedS) {
    if (this.#hasEnded || event.background) return;
    this.firstT = Math.min(this.firstT, event.t);
    if (event.type === "rhythm") this.#rhythm = event;
    else if ("hr_bpm" in event.values) this.#takeRate(event, arrivedS);
    else if ("delay_s" in event.values) this.#delayS = event.values.delay_s;
  }

  /** What was true before the connection broke may not be now. */
  forgetState() {
    this.#forgetPresence();
    this.#quality = this.#rhythm = this.#bpm = this.#delayS = null;
    this.#ticks = [];
  }

  /** Return the state and its wording, with the heart rate and rhythm only if they are current. */
  status(atS) {
    if (this.#hasEnded) return { state: "ended", label: "Ended" };
    if (this.#presence === null) return { state: "stale", label: "No data" };
    if (this.#presence === "silent") {
      return { state: "stale", label: `No data for ${Math.floor(atS - this.#heardS)} s` };
    }
    const hasRate = this.#hasRateAt(atS);
    // A web node that started after the last change of quality has not heard it.
    const { state, reason } = this.#quality ?? { state: "good" };
    const name = this.#quality ? QUALITY_LABELS[state] : "Receiving";
    const remarks = [...this.leadTroubles].map(([lead, trouble]) => `${lead} ${trouble}`);
    const hasPulseRate = hasRate && this.#isPulseRate && this.#bpm !== null;
    const standsIn = hasPulseRate && !this.#quality?.signals?.includes("ppg");
    const told = state === "lost" || state === "poor" ? `${name}: ${reason}` : name;
    const label = [told, ...remarks, ...(standsIn ? ["rate from the pulse"] : [])].join(" · ");
    const delayS = hasRate && this.#delayS >= DELAY_SHOWN_FROM_S ? this.#delayS : null;
    const status = { state, label, delayS, isLate: delayS >= LATE_S };
    if (state === "lost") return standsIn ? { ...status, bpm: this.#bpm } : status;
    if (!hasRate) return { ...status, bpm: null };
    const hasRhythm = this.latestT - this.#rhythm?.t < this.#rhythm?.window_s;
    const rhythm = hasRhythm ? spelledOut(this.#rhythm.label, "rhythm") : "";
    return { ...status, rhythm, bpm: this.#bpm };
  }

  #hasRateAt(atS) {
    return atS - this.#ticks.at(-1)?.arrivedS <= STALE_AFTER_S;
  }

  #forgetPresence() {
    this.#heardS = this.heardS;
    this.#presence = null;
  }

  #takeRate({ t, values, signals }, arrivedS) {
    // Each new subscription begins with a few seconds that may have come already.
    const isRepeat = t <= this.latestT && this.latestT - t <= RATE_PAST_S + 1;
    if (isRepeat && this.#hasRateAt(arrivedS)) return;
    if (t < this.latestT) this.#ticks = [];
    this.latestT = t;
    this.#bpm = values.hr_bpm;
    this.#isPulseRate = Boolean(signals?.includes("ppg"));
    const ticks = this.#ticks;
    // Of a burst, only the last tells the time.
    if (arrivedS - ticks.at(-1)?.burstS < 0.2) Object.assign(ticks.at(-1), { t, arrivedS });
    else ticks.push({ t, arrivedS, burstS: arrivedS });
    while (arrivedS - ticks[0].arrivedS > SPEED_WINDOW_S) ticks.shift();
  }

  #restart() {
    /** The earliest signal time known. The stream may be older. */
    this.firstT = Infinity;
    this.latestT = -Infinity;
    this.findings = new Map();
    this.faults = new Map();
    this.#hasEnded = false;
    this.forgetState();
  }
}
