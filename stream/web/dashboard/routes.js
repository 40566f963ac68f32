// The page's addresses. Each holds all that is needed to show its view again.

import { keepToken } from "./connection.js";

// Browsers ignore a page that rewrites its address at the rate of a drag.
const AMEND_AFTER_MS = 120;

function address(path, fields) {
  const given = Object.entries(fields).filter(([, value]) => (value ?? "") !== "");
  const brief = (value) => (typeof value === "number" ? Number(value.toFixed(3)) : value);
  const query = new URLSearchParams(given.map(([name, value]) => [name, brief(value)]));
  return given.length ? `#/${path}?${query}` : `#/${path}`;
}

export const streamAddress = (id) => address("stream", { id });
export const reviewAddress = (id, fields = {}) => address("review", { id, ...fields });
export const alertsAddress = (search) => address("alerts", { search });
export const episodeAddress = ({ stream, onsetT, id }) =>
  reviewAddress(stream, { t: onsetT, episode: id });

/** The number of the wearing that an episode's id names. No stream id has a comma. */
export function wearingOf(stream, episode) {
  const [found, number] = /^(?:,(\d+))?\//.exec(episode.slice(stream.length)) ?? [];
  return found && episode.startsWith(stream) ? Number(number ?? 0) : null;
}

function parts() {
  const [path, ...query] = location.hash.slice(2).split("?");
  return { path, query: new URLSearchParams(query.join("?")) };
}

/** The `view`, the `name` of its stream if it has one, and the rest of the `query`. */
export function currentRoute() {
  const { path, query } = parts();
  const name = query.get("id");
  if (name && ["stream", "review"].includes(path)) return { view: path, name, query };
  return { view: path === "alerts" ? path : path === "review" ? "stored" : "ward", query };
}

export function numberIn(query, name, limit = 1e12) {
  const value = Number.parseFloat(query.get(name));
  return Math.abs(value) < limit ? value : null;
}

let amendTimer;

/** Note a change within the view in its address, without adding a step for Back. */
export function amendAddress(fields) {
  const { hash } = location;
  const amended = address(parts().path, fields);
  clearTimeout(amendTimer);
  amendTimer = setTimeout(
    () => location.hash === hash && history.replaceState(null, "", amended),
    AMEND_AFTER_MS,
  );
}

/** Keeps a view's search box and filter, given by their names in the address, in step with it. */
export class AddressedControls {
  #controls;

  constructor(controls, onChange) {
    this.#controls = Object.entries(controls);
    for (const [, control] of this.#controls) {
      control.oninput = () => {
        amendAddress(
          Object.fromEntries(this.#controls.map(([name, each]) => [name, chosen(each)])),
        );
        onChange();
      };
    }
  }

  follow(query) {
    for (const [name, control] of this.#controls) {
      control.value = query.get(name) ?? "";
      if (control.selectedIndex === -1) control.selectedIndex = 0;
    }
  }
}

const chosen = (control) => (control.selectedIndex === 0 ? null : control.value);

/** Take a #token=SECRET out of the address, and tell whether there was one. */
export function takeTokenFromAddress() {
  const secret = new URLSearchParams(location.hash.slice(1)).get("token");
  if (secret === null) return false;
  keepToken(secret);
  history.replaceState(null, "", location.pathname + location.search);
  return true;
}
