// The heart rate, rhythm, signal state, delay and active alerts, for a tile and the stream view.

import { fromTemplate, setData, setText } from "./dom.js";
import { capitalised, duration, spelledOut } from "./words.js";

export function showVitals(element, station, name) {
  const { state, label, bpm = null, rhythm = "", delayS, isLate } = station.statusOf(name);
  const episodes = station.episodes.activeOf(name);
  const speed = station.streams.get(name)?.speed;
  setData(element, { state, late: String(Boolean(isLate)), priority: episodes[0]?.priority ?? "none" });
  setText(element, ".name", name);
  setText(element, ".status", label);
  setText(element, ".rhythm", rhythm);
  setText(element, ".delay", delayS ? `${duration(delayS)} behind` : "");
  setText(element, ".bpm", bpm === null ? "– –" : String(Math.round(bpm)));
  setText(element, ".speed", bpm !== null && speed >= 2 ? `${Math.round(speed)}× speed` : "");

  const badges = element.querySelector(".active-alerts");
  const shown = episodes.map((each) => [each.kind, each.priority, !each.acknowledgement]).join();
  if (badges.dataset.shown !== shown) {
    badges.dataset.shown = shown;
    badges.replaceChildren(...episodes.map(badge));
  }
}

function badge({ kind, priority, acknowledgement }) {
  const element = fromTemplate("badge");
  setData(element, { priority, acknowledged: String(Boolean(acknowledgement)) });
  element.textContent = `${spelledOut(kind)} · ${capitalised(priority)}`;
  return element;
}
