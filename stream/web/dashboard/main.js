// Joins the station to the views, and keeps them drawn.

import { AlertsView } from "./alerts-view.js";
import { nowS, routeUrl } from "./connection.js";
import { byId } from "./dom.js";
import { Header } from "./header.js";
import { currentRoute, takeTokenFromAddress } from "./routes.js";
import { Station } from "./station.js";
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
const lasting = { ward: new WardView(station), alerts: new AlertsView(station) };
let view = null;
let nextFrameS = 0;

function showRoute() {
  const route = currentRoute();
  view?.close?.();
  for (const name of ["ward", "alerts", "stream"])
    byId(`${name}-view`).hidden = name !== route.view;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.dataset.view === route.view ? "page" : null;
  }
  view = lasting[route.view] ?? new StreamView(station, route.name);
  refresh();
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
  showRoute();
  scrollTo(0, 0);
  (byId("paper") ?? document.querySelector("main")).focus({ preventScroll: true });
});

addEventListener("keydown", (event) => {
  if (event.target.matches("input:not([type=range]), select")) return;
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
