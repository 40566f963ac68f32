// Joins the station to the views, and keeps them drawn.

import { AlertsView } from "./alerts-view.js";
import { nowS, routeUrl } from "./connection.js";
import { byId, isTyping } from "./dom.js";
import { Header } from "./header.js";
import { ReviewView } from "./review-view.js";
import { currentRoute, takeTokenFromAddress } from "./routes.js";
import { Station } from "./station.js";
import { StoredView } from "./stored-view.js";
import { StreamView } from "./stream-view.js";
import { setUpTheme } from "./theme.js";
import { WardView } from "./ward-view.js";

const REFRESH_MS = 400;
// On a slow machine frames are dropped, so that clicks and alerts never wait behind the traces.
const DRAWING_SHARE = 0.25;

takeTokenFromAddress();
setUpTheme(byId("theme"));
byId("page-url").textContent = location.origin;
byId("publish-url").textContent = routeUrl("v1/publish");

// In a hidden tab, timers may run only once a minute, and the sound must not wait for one.
const station = new Station(() => document.hidden && header.refresh());
const header = new Header(station);
const lasting = {
  ward: new WardView(station),
  alerts: new AlertsView(station),
  stored: new StoredView(station),
};
const OF_ONE_STREAM = { stream: StreamView, review: ReviewView };
let route = null;
let view = null;
let nextFrameS = 0;

/** Show what the address asks for, and tell whether that is another view than before. */
function showRoute() {
  const previous = route;
  route = currentRoute();
  const isAnother = route.view !== previous?.view || route.name !== previous.name;
  if (isAnother) {
    view?.close?.();
    document.querySelector("dialog")?.close();
    for (const each of document.querySelectorAll("main > *")) {
      each.hidden = each.id !== `${route.view}-view`;
    }
    for (const link of document.querySelectorAll("nav a")) {
      link.ariaCurrent = link.dataset.views.split(" ").includes(route.view) ? "page" : null;
    }
    view = lasting[route.view] ?? new OF_ONE_STREAM[route.view](station, route.name);
  }
  view.follow?.(route.query);
  refresh();
  return isAnother;
}

function refresh() {
  station.tidy();
  header.refresh();
  view.refresh();
}

function draw() {
  requestAnimationFrame(draw);
  const startS = nowS();
  if (startS < nextFrameS) return;
  view.draw?.(startS);
  nextFrameS = startS + Math.min((nowS() - startS) / DRAWING_SHARE, 0.25);
}

addEventListener("hashchange", () => {
  if (takeTokenFromAddress()) station.reconnect();
  if (!showRoute()) return;
  scrollTo(0, 0);
  (byId("paper") ?? document.querySelector("main")).focus({ preventScroll: true });
});

addEventListener("keydown", (event) => {
  if (isTyping(event)) return;
  if (event.key === "Escape") location.hash = "#/";
  const search = document.querySelector("main > :not([hidden]) [type=search]");
  if (event.key === "/" && search) {
    event.preventDefault();
    search.focus();
  }
});

showRoute();
setInterval(refresh, REFRESH_MS);
draw();
