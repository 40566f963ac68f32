// Alerts, folded into episodes: those still active, and the latest that are over.

const KEPT_CLEARED = 40;
const PRIORITY_ORDER = ["high", "medium", "low"];

export function kindLabel(kind) {
  return kind[0].toUpperCase() + kind.slice(1).replaceAll("_", " ");
}

export class Episodes {
  // By stream and kind, so that a new episode displaces one that a crashed worker left open.
  #active = new Map();
  cleared = [];

  /** The gravest first, and among equals the newest. */
  get active() {
    const rank = ({ priority }) => PRIORITY_ORDER.indexOf(priority);
    return [...this.#active.values()].sort((a, b) => rank(a) - rank(b) || b.onsetT - a.onsetT);
  }

  take({ stream, kind, state, priority, episode: id, reason, t }) {
    const key = `${kind},${stream}`;
    const known = this.#active.get(key)?.id === id ? this.#active.get(key) : null;
    if (state !== "cleared") {
      this.#active.set(key, { id, stream, kind, priority, reason, onsetT: known?.onsetT ?? t });
    } else if (known) {
      this.#active.delete(key);
      this.cleared.unshift({ ...known, endT: t });
      this.cleared.splice(KEPT_CLEARED);
    }
  }
}
