// The tiles, gravest first. Only those in sight subscribe to their waveforms and rates.

import { Subscription } from "./connection.js";
import { arrange, byId, setText } from "./dom.js";
import { EpisodeList } from "./episode-list.js";
import { rankOf } from "./episodes.js";
import { Listing } from "./listing.js";
import { AddressedControls } from "./routes.js";
import { TILE_PAST_S, Tile } from "./tile.js";
import { showVitals } from "./vitals.js";

const TYPES = "ecg,ppg,beat,label,end";
const LISTED_ALERTS = 30;
const SCROLL_SETTLES_MS = 150;
// The server reads request lines of up to 8 KiB.
const LONGEST_QUERY = 6000;
const TROUBLED_STATES = ["poor", "lost", "stale"];

const byName = new Intl.Collator(undefined, { numeric: true }).compare;

export class WardView {
  #station;
  #tiles = new Map();
  #inSight = new Set();
  #feeds = [];
  #feedTimer = null;
  #alerts = new EpisodeList(byId("alerts"), { withStrips: false });
  #listing;
  #controls = new AddressedControls({ search: byId("search"), filter: byId("filter") }, () =>
    this.refresh(),
  );
  #observer = new IntersectionObserver((entries) => this.#onSightChange(entries));

  constructor(station) {
    this.#station = station;
    this.#listing = new Listing(station, {}, () => this.refresh());
  }

  follow(query) {
    this.#controls.follow(query);
  }

  refresh() {
    const { streams, episodes } = this.#station;
    this.#matchTilesTo(streams);
    const rank = ({ name }) => rankOf(episodes.activeOf(name)[0]);
    const shown = [...this.#tiles.values()].filter(({ name }) => this.#isWanted(name));
    shown.sort((a, b) => rank(a) - rank(b) || byName(a.name, b.name));
    for (const { element, name } of shown) showVitals(element, this.#station, name);
    arrange(
      byId("tiles"),
      shown.map(({ element }) => element),
    );

    const total = `${streams.size} ${streams.size === 1 ? "stream" : "streams"}`;
    setText(
      document,
      "#count",
      shown.length < streams.size ? `${shown.length} of ${total}` : total,
    );
    byId("empty").hidden = streams.size > 0 || this.#station.connection !== "open";
    byId("no-match").hidden = shown.length > 0 || streams.size === 0;
    this.#alerts.show(this.#listing.atLeast(LISTED_ALERTS).slice(0, LISTED_ALERTS));
    setText(document, "#ward-problem", this.#listing.shortfall);
  }

  draw(nowS) {
    for (const tile of this.#inSight) {
      tile.draw(nowS, this.#station.streams.get(tile.name)?.speed ?? 1);
    }
  }

  #matchTilesTo(streams) {
    for (const name of streams.keys()) {
      if (this.#tiles.has(name)) continue;
      this.#tiles.set(name, new Tile(name));
      this.#observer.observe(this.#tiles.get(name).element);
    }
    for (const [name, tile] of this.#tiles) {
      if (streams.has(name)) continue;
      this.#observer.unobserve(tile.element);
      this.#tiles.delete(name);
      if (this.#inSight.delete(tile)) this.#resubscribeSoon();
    }
  }

  #isWanted(name) {
    if (!name.toLowerCase().includes(byId("search").value.trim().toLowerCase())) return false;
    const active = this.#station.episodes.activeOf(name);
    switch (byId("filter").value) {
      case "alerting":
        return active.length > 0;
      case "unacknowledged":
        return active.some(({ acknowledgement }) => !acknowledgement);
      case "signal":
        return TROUBLED_STATES.includes(this.#station.statusOf(name).state);
      default:
        return true;
    }
  }

  #onSightChange(entries) {
    for (const { target, isIntersecting } of entries) {
      const tile = this.#tiles.get(target.dataset.stream);
      if (!tile || isIntersecting === this.#inSight.has(tile)) continue;
      if (isIntersecting) {
        this.#inSight.add(tile);
        tile.wake();
      } else {
        this.#inSight.delete(tile);
        tile.sleep();
      }
      this.#resubscribeSoon();
    }
  }

  #resubscribeSoon() {
    this.#feedTimer ??= setTimeout(() => {
      this.#feedTimer = null;
      for (const feed of this.#feeds) feed.close();
      this.#feeds = inBatches([...this.#inSight]).flatMap((tiles) => [
        this.#subscribe(tiles),
        this.#station.followRates(tiles.map(({ name }) => name)),
      ]);
    }, SCROLL_SETTLES_MS);
  }

  #subscribe(tiles) {
    const streams = tiles.map(({ name }) => name).join();
    return new Subscription(() => ({ streams, types: TYPES, recent: TILE_PAST_S }), {
      onOpen: () => tiles.forEach(({ trace }) => trace?.expectRepeat(TILE_PAST_S)),
      onEvent: (event, arrivedS) => this.#tiles.get(event.stream)?.trace?.take(event, arrivedS),
    });
  }
}

function inBatches(tiles) {
  const batches = [];
  let length = Infinity;
  for (const tile of tiles) {
    const added = String(new URLSearchParams({ id: tile.name })).length;
    if (length + added > LONGEST_QUERY) {
      batches.push([]);
      length = 0;
    }
    batches.at(-1).push(tile);
    length += added;
  }
  return batches;
}
