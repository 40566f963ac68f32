// Joins the subscription to the page.

import { keepSubscribed, routeUrl } from "./connection.js";
import { Episodes } from "./episodes.js";
import { Stream } from "./stream.js";
import { Tile, showConnection, showEpisodes } from "./views.js";

const REFRESH_MS = 200;
const REMOVE_AFTER_S = 600;

const tiles = new Map();
const byName = new Intl.Collator(undefined, { numeric: true }).compare;
const nowS = () => performance.now() / 1000;
let episodes = new Episodes();
let episodesChanged = false;
let connected = false;

function tileFor(name) {
  if (!tiles.has(name)) {
    const tile = new Tile(new Stream(name));
    const [next] = [...tiles.keys()].filter((other) => byName(other, name) > 0).sort(byName);
    document.getElementById("tiles").insertBefore(tile.element, tiles.get(next)?.element ?? null);
    tiles.set(name, tile);
    tile.showStatus(nowS(), connected);
  }
  return tiles.get(name);
}

function refresh() {
  const active = episodes.active;
  const activeOf = (name) => active.filter(({ stream }) => stream === name);
  if (episodesChanged) {
    episodesChanged = false;
    showEpisodes(active, episodes.cleared);
    for (const { stream } of active) tileFor(stream);
    for (const [name, tile] of tiles) tile.showAlerts(activeOf(name));
  }
  for (const [name, tile] of tiles) {
    tile.showStatus(nowS(), connected);
    const gone = nowS() - (tile.stream.heardS ?? -Infinity) > REMOVE_AFTER_S;
    if (connected && gone && activeOf(name).length === 0) {
      tile.element.remove();
      tiles.delete(name);
    }
  }
}

function draw() {
  for (const tile of tiles.values()) tile.draw(nowS());
  requestAnimationFrame(draw);
}

// Every connection replays the stored alerts, since the server may not be the one it was.
keepSubscribed("types=ecg,end,beat,features,quality,alert&after=0", {
  onOpen() {
    connected = episodesChanged = true;
    episodes = new Episodes();
    for (const { stream } of tiles.values()) stream.forgetState();
    showConnection("open");
  },
  onEvent(event) {
    if (event.type === "alert") {
      episodes.take(event);
      episodesChanged = true;
    } else if (event.type !== "end" || tiles.has(event.stream)) {
      tileFor(event.stream).stream.take(event, nowS());
    }
  },
  onLost() {
    connected = false;
    showConnection("lost");
  },
});

document.getElementById("page-url").textContent = location.origin;
document.getElementById("publish-url").textContent = routeUrl("v1/publish");
setInterval(refresh, REFRESH_MS);
draw();
