// Alerts and acknowledgements, folded into episodes: those still active, and the latest past ones.

import { PRIORITIES } from "./catalogue.js";
import { fromStrip } from "./rows.js";

const KEPT_PAST = 1000;

/** Lower is graver, and no episode at all comes last. */
export const rankOf = (episode) =>
  episode ? PRIORITIES.indexOf(episode.priority) : PRIORITIES.length;

export class Episodes {
  /** Rises with every change, so that views can tell when to redraw. */
  version = 0;
  // By stream and kind, so that a new episode displaces one that a crashed worker left open.
  #active = new Map();
  #past = new Map();
  #sorted = null;

  /** The gravest first, and among equals the newest. */
  get active() {
    return this.#index().all;
  }

  /** The last to end first. */
  get past() {
    return [...this.#past.values()].reverse();
  }

  /** The gravest active episode that nobody has acknowledged. */
  get unanswered() {
    return this.active.find(({ acknowledgement }) => !acknowledgement);
  }

  activeOf(stream) {
    return this.#index().byStream.get(stream) ?? [];
  }

  take(event) {
    if (event.type === "alert") this.#takeAlert(event);
    else this.#takeAcknowledgement(event);
    this.#noteChange();
  }

  clear() {
    this.#active.clear();
    this.#past.clear();
    this.#noteChange();
  }

  #takeAlert(alert) {
    const { id: alertId, episode: id, stream, kind, state, priority, reason, strip, late, t } = alert;
    const durationS = alert.values?.duration_s;
    const key = `${kind},${stream}`;
    let episode = this.#active.get(key);
    if (episode?.id !== id) {
      if (state === "cleared") return;
      if (episode) this.#retire(episode, t, "no end was reported");
      episode = { id, stream, kind, onsetT: t, endT: null, late };
      this.#active.set(key, episode);
    }
    if (state === "cleared") {
      this.#active.delete(key);
      // An end that measures the episode anew sums it up, and what was said until then is outdated.
      if (durationS !== undefined && durationS !== episode.durationS) episode.reason = reason;
      this.#retire(episode, t, reason);
    } else {
      // Each step of an episode is acknowledged anew.
      Object.assign(episode, { alertId, priority, reason, durationS, acknowledgement: null });
      episode.strip ??= strip && fromStrip(strip);
    }
  }

  #takeAcknowledgement({ alert, episode: id, stream, by, t }) {
    const episode = this.#past.get(id) ?? this.activeOf(stream).find((each) => each.id === id);
    if (episode?.alertId === alert) episode.acknowledgement = { by, t };
  }

  #retire(episode, endT, outcome) {
    this.#past.set(episode.id, Object.assign(episode, { endT, outcome }));
    if (this.#past.size > KEPT_PAST) this.#past.delete(this.#past.keys().next().value);
  }

  #noteChange() {
    this.version++;
    this.#sorted = null;
  }

  #index() {
    if (this.#sorted === null) {
      const all = [...this.#active.values()];
      all.sort((a, b) => rankOf(a) - rankOf(b) || b.onsetT - a.onsetT);
      const byStream = new Map(all.map(({ stream }) => [stream, []]));
      for (const episode of all) byStream.get(episode.stream).push(episode);
      this.#sorted = { all, byStream };
    }
    return this.#sorted;
  }
}
