// Alerts and acknowledgements, folded into episodes: those still active, and those seen to end.

import { PRIORITIES } from "./catalogue.js";
import { fromStrip } from "./rows.js";

const KEPT_PAST = 1000;

/** Lower is graver, and no episode at all comes last. */
export const rankOf = (episode) =>
  episode ? PRIORITIES.indexOf(episode.priority) : PRIORITIES.length;

/** One episode from its stored events, or null if none is an alert. It never counts as active. */
export function fromEvents(events) {
  const first = events.find(({ type }) => type === "alert");
  return first ? events.reduce(fold, begun(first)) : null;
}

function begun({ episode: id, stream, kind, priority, reason, t, late, wearing, cursor }) {
  return {
    id,
    stream,
    kind,
    priority,
    reason,
    late,
    wearing,
    cursor,
    onsetT: t,
    endT: null,
    isActive: false,
  };
}

/** Bring an episode up to date with one of its events. */
export function fold(episode, event) {
  const { type, id: alertId, state, priority, reason, strip, by, t } = event;
  const durationS = event.values?.duration_s;
  if (type === "acknowledgement") {
    if (episode.alertId === event.alert) episode.acknowledgement = { by, t };
  } else if (state === "cleared") {
    // An end that measures the episode anew sums it up, and what was said until then is outdated.
    if (durationS !== undefined && durationS !== episode.durationS) episode.reason = reason;
    Object.assign(episode, { endT: t, outcome: reason });
    episode.alertId ??= alertId;
  } else {
    // Each step of an episode is acknowledged anew.
    Object.assign(episode, { alertId, priority, reason, durationS, acknowledgement: null });
    episode.gravestRank = Math.min(episode.gravestRank ?? Infinity, rankOf(episode));
    episode.strip ??= strip && fromStrip(strip);
  }
  return episode;
}

/** The live signal has one episode of a kind at a time, so another was left open by a crash. */
const displaces = (alert, other) =>
  ["stream", "kind", "wearing"].every((name) => alert[name] === other[name]) &&
  !alert.background &&
  !other.background &&
  other.onsetT <= alert.t;

export class Episodes {
  #active = new Map();
  #past = new Map();
  #sorted = null;

  /** The gravest first, and among equals the newest. */
  get active() {
    return this.#index().all;
  }

  get past() {
    return [...this.#past.values()];
  }

  /** The gravest active episode that nobody has acknowledged. */
  get unanswered() {
    return this.active.find(({ acknowledgement }) => !acknowledgement);
  }

  activeOf(stream) {
    return this.#index().byStream.get(stream) ?? [];
  }

  take(event) {
    const { type, stream, episode: id } = event;
    if (type === "alert") this.#takeAlert(event);
    else if (type === "erasure") [this.#active, this.#past].forEach((each) => forget(each, stream));
    else if (type === "acknowledgement") {
      const episode = this.#active.get(id) ?? this.#past.get(id);
      if (episode) fold(episode, event);
    }
    this.#sorted = null;
  }

  clear() {
    this.#active.clear();
    this.#past.clear();
    this.#sorted = null;
  }

  #takeAlert(alert) {
    let episode = this.#active.get(alert.episode);
    if (!episode && alert.state === "cleared") {
      // Late signal can show that an episode lasted longer.
      if (this.#past.has(alert.episode)) fold(this.#past.get(alert.episode), alert);
      return;
    }
    if (!episode) {
      for (const other of this.#active.values()) if (displaces(alert, other)) this.#retire(other);
      episode = { ...begun(alert), isActive: true };
      this.#active.set(episode.id, episode);
    }
    Object.assign(fold(episode, alert), { background: alert.background });
    if (alert.state === "cleared") this.#retire(episode);
  }

  #retire(episode) {
    episode.isActive = false;
    this.#active.delete(episode.id);
    this.#past.set(episode.id, episode);
    if (this.#past.size > KEPT_PAST) this.#past.delete(this.#past.keys().next().value);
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

/** Drop a stream's episodes from a map of them. */
export function forget(episodes, stream) {
  for (const [key, episode] of episodes) if (episode.stream === stream) episodes.delete(key);
}
