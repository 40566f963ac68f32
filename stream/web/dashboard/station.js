// The state of every stream and alert, from one light subscription. Rates come only on request.

import { Subscription, nowS, whyRefused } from "./connection.js";
import { Episodes } from "./episodes.js";
import { RATE_PAST_S, Stream } from "./stream.js";

const TYPES = "quality,finding,end,alert,acknowledgement,limits,erasure";
const RATE_TYPES = "features,rhythm";
const FORGET_AFTER_S = 600;

export class Station {
  streams = new Map();
  episodes = new Episodes();
  /** "connecting", "open" or "lost". */
  connection = "connecting";
  /** The server's reason, while it turns the token down. */
  refusal = null;
  /** The age of the server's heartbeat while it is overdue, and otherwise null. */
  stalledS = null;
  #onNews;
  #subscription;
  #listeners = new Set();
  #isCatchingUp = true;

  /** `onNews` hears of each alert and acknowledgement, and of trouble with the server. */
  constructor(onNews) {
    this.#onNews = onNews;
    // Each connection begins with the active episodes. What ended meanwhile, a listing fetches.
    const query = () => ({ types: TYPES, recent: 0, heartbeat: 1, presence: 1 });
    this.#subscription = new Subscription(query, {
      onOpen: () => this.#onOpen(),
      onEvent: (event, arrivedS) => this.#take(event, arrivedS),
      onLost: () => this.#onLost(),
    });
  }

  /** Until `signal` aborts, `listener` gets each stored event, and `{ type: "connected" }`. */
  listen(listener, signal) {
    this.#listeners.add(listener);
    signal?.addEventListener("abort", () => this.#listeners.delete(listener));
  }

  /** Keep the heart rate, rhythm and delay of these streams current, until the result is closed. */
  followRates(names) {
    const query = () => ({ streams: names.join(), types: RATE_TYPES, recent: RATE_PAST_S });
    return new Subscription(query, {
      onEvent: (event, arrivedS) => this.#streamNamed(event.stream).takeTimed(event, arrivedS),
    });
  }

  reconnect() {
    this.refusal = null;
    this.#subscription.connect();
  }

  /** Give each alerting stream an entry, and drop those that are long gone. */
  tidy() {
    for (const { stream } of this.episodes.active) this.#streamNamed(stream);
    if (this.connection !== "open" || this.stalledS !== null) return;
    for (const [name, { heardS }] of this.streams) {
      const isGone = nowS() - (heardS ?? -Infinity) > FORGET_AFTER_S;
      if (isGone && this.episodes.activeOf(name).length === 0) this.streams.delete(name);
    }
  }

  statusOf(name) {
    if (this.connection !== "open") return { state: "offline", label: "Not connected" };
    return this.streams.get(name)?.status(nowS()) ?? { state: "stale", label: "No data" };
  }

  #onOpen() {
    if (this.connection === "open") this.connection = "connecting";
    this.refusal = null;
    this.#isCatchingUp = true;
    this.episodes.clear();
    for (const stream of this.streams.values()) stream.forgetState();
  }

  async #onLost() {
    this.connection = "lost";
    this.stalledS = null;
    this.#onNews();
    const refusal = await whyRefused();
    if (this.connection === "lost") this.refusal = refusal;
  }

  #take(event, arrivedS) {
    if (event.type === "heartbeat") this.#takeHeartbeat(event);
    else if ("cursor" in event) this.#takeStored(event);
    else if ((event.type !== "end" && !event.background) || this.streams.has(event.stream)) {
      this.#streamNamed(event.stream).take(event, arrivedS);
    }
  }

  #takeHeartbeat({ age_s: ageS, overdue }) {
    const isNews = overdue || this.stalledS !== null || this.#isCatchingUp;
    // The first follows the active episodes. Until then, "No active alerts" might be untrue.
    if (this.#isCatchingUp) {
      this.#isCatchingUp = false;
      this.connection = "open";
      this.#tell({ type: "connected" });
    }
    this.stalledS = overdue ? ageS : null;
    if (isNews) this.#onNews();
  }

  #takeStored(event) {
    this.episodes.take(event);
    if (event.type === "erasure") this.streams.delete(event.stream);
    this.#tell(event);
    this.#onNews();
  }

  #tell(event) {
    for (const listener of this.#listeners) listener(event);
  }

  #streamNamed(name) {
    if (!this.streams.has(name)) this.streams.set(name, new Stream(name));
    return this.streams.get(name);
  }
}
