// The page's elements. Whatever a publisher wrote goes in through textContent alone.

import { kindLabel } from "./episodes.js";
import { Plot } from "./plot.js";

const YEAR_2001_S = 1e9;
const OFFLINE = { state: "offline", label: "Not connected", bpm: null };

function fromTemplate(id) {
  return document.getElementById(id).content.firstElementChild.cloneNode(true);
}

function setText(parent, selector, text) {
  const element = parent.querySelector(selector);
  if (element.textContent !== text) element.textContent = text;
}

function clock(t) {
  // A recording that counts from zero has no time of day.
  if (t < YEAR_2001_S) return `at ${Math.round(t)} s`;
  return new Date(t * 1000).toLocaleTimeString([], { hourCycle: "h23" });
}

export class Tile {
  element = fromTemplate("tile");
  #plot = new Plot(this.element.querySelector("canvas"));

  constructor(stream) {
    this.stream = stream;
    setText(this.element, ".name", stream.name);
    this.element.querySelector("canvas").ariaLabel = `Live trace of ${stream.name}`;
  }

  draw(nowS) {
    const { top, bottom } = this.element.getBoundingClientRect();
    if (bottom > 0 && top < innerHeight) this.#plot.draw(this.stream, nowS);
  }

  showStatus(nowS, connected) {
    const { state, label, bpm } = connected ? this.stream.status(nowS) : OFFLINE;
    const { speed } = this.stream.playhead;
    const hurried = bpm !== null && speed > 1.8;
    this.element.dataset.state = state;
    setText(this.element, ".status", label);
    setText(this.element, ".bpm", bpm === null ? "– –" : String(Math.round(bpm)));
    setText(this.element, ".speed", hurried ? `${Math.round(speed)}× speed` : "");
  }

  /** `episodes` are this stream's active ones, the gravest first. */
  showAlerts(episodes) {
    this.element.dataset.priority = episodes[0]?.priority ?? "none";
    const badges = episodes.map(({ kind, priority }) => {
      const badge = document.createElement("span");
      badge.dataset.priority = priority;
      badge.textContent = kindLabel(kind);
      return badge;
    });
    this.element.querySelector(".active-alerts").replaceChildren(...badges);
  }
}

export function showEpisodes(active, cleared) {
  document.getElementById("alerts").replaceChildren(...[...active, ...cleared].map(episodeItem));
  setText(document, "#active-count", active.length ? `${active.length} active` : "");
  document.title = active.length ? `(${active.length}) Heartwire` : "Heartwire";
}

function episodeItem({ stream, kind, priority, reason, onsetT, endT }) {
  const item = fromTemplate("episode");
  const active = endT === undefined;
  const standing = active ? `${priority} priority` : `over after ${Math.round(endT - onsetT)} s`;
  Object.assign(item.dataset, { priority, state: active ? "active" : "cleared" });
  setText(item, ".kind", kindLabel(kind));
  setText(item, "time", clock(onsetT));
  setText(item, ".context", `${stream} · ${standing}`);
  setText(item, ".reason", reason);
  return item;
}

export function showConnection(state) {
  document.body.dataset.connection = state;
  setText(document, "#connection", state === "open" ? "Connected" : "Connection lost");
}
