// The state of every stream and alert, from one light subscription that resumes by cursor.

import { Subscription, nowS, whyRefused } from "./connection.js";
import { Episodes } from "./episodes.js";
import { Stream } from "./stream.js";

const TYPES = "features,rhythm,quality,finding,end,alert,acknowledgement";
const FORGET_AFTER_S = 600;
const ECHO_TIMEOUT_MS = 5000;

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
  #lastStored = null;
  #awaitsEcho = false;
  #echoTimer;

  /** `onNews` hears of each alert and acknowledgement, and of trouble with the server. */
  constructor(onNews) {
    this.#onNews = onNews;
    // Resuming one entry early shows whether this is still the store that gave out the cursor.
    const query = () => ({
      types: TYPES,
      recent: 0,
      heartbeat: 1,
      after: (this.#lastStored?.cursor ?? 1) - 1,
    });
    this.#subscription = new Subscription(query, {
      onOpen: () => this.#onOpen(),
      onEvent: (event, arrivedS) => this.#take(event, arrivedS),
      onLost: () => this.#onLost(),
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
    this.connection = "open";
    this.refusal = null;
    for (const stream of this.streams.values()) stream.forgetState();
    this.#awaitsEcho = this.#lastStored !== null;
    if (this.#awaitsEcho) this.#echoTimer = setTimeout(() => this.#startOver(), ECHO_TIMEOUT_MS);
  }

  async #onLost() {
    this.connection = "lost";
    this.stalledS = null;
    clearTimeout(this.#echoTimer);
    this.#onNews();
    const refusal = await whyRefused();
    if (this.connection === "lost") this.refusal = refusal;
  }

  #take(event, arrivedS) {
    if (event.type === "heartbeat") this.#takeHeartbeat(event);
    else if ("cursor" in event) this.#takeStored(event);
    else if (event.type !== "end" || this.streams.has(event.stream)) {
      this.#streamNamed(event.stream).take(event, arrivedS);
    }
  }

  #takeHeartbeat({ age_s: ageS, overdue }) {
    const isNews = overdue || this.stalledS !== null;
    this.stalledS = overdue ? ageS : null;
    if (isNews) this.#onNews();
  }

  #takeStored(event) {
    const { id, cursor } = event;
    if (this.#awaitsEcho) {
      this.#awaitsEcho = false;
      clearTimeout(this.#echoTimer);
      if (id !== this.#lastStored.id || cursor !== this.#lastStored.cursor) this.#startOver();
    } else {
      this.#lastStored = { id, cursor };
      this.episodes.take(event);
      this.#onNews();
    }
  }

  #startOver() {
    this.#lastStored = null;
    this.episodes.clear();
    this.#subscription.connect();
  }

  #streamNamed(name) {
    if (!this.streams.has(name)) this.streams.set(name, new Stream(name));
    return this.streams.get(name);
  }
}
