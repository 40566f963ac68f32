// A list of episodes, each with its reason, its strip and a way to acknowledge it.

import { KeyedList, fromTemplate, setData, setText, toast } from "./dom.js";
import { request } from "./requests.js";
import { episodeAddress, streamAddress } from "./routes.js";
import { drawBeside, drawFitted, drawTitle } from "./signal.js";
import { Surface } from "./surface.js";
import { currentTheme } from "./theme.js";
import { capitalised, clock, dayAndClock, duration, spelledOut } from "./words.js";

const STRIP_PX = 120;
const OTHER_ROW_PX = 72;

export async function acknowledge({ stream, alertId }) {
  try {
    await request("acknowledge", stream, { alert: alertId });
  } catch (error) {
    toast(`Not acknowledged: ${error.message}`);
  }
}

export class EpisodeList {
  #list;

  constructor(parent, { withStrips }) {
    this.#list = new KeyedList(parent, (episode) => create(episode, withStrips));
  }

  show(episodes) {
    this.#list.show(episodes, ({ id }) => id, update);
  }
}

function create(episode, withStrips) {
  const item = fromTemplate("episode");
  setText(item, ".kind", spelledOut(episode.kind));
  setText(item, ".stream", episode.stream);
  setText(item, "time", dayAndClock(episode.onsetT));
  item.querySelector(".stream").href = streamAddress(episode.stream);
  item.querySelector(".kind").href = episodeAddress(episode);
  item.onclick = ({ target }) => {
    if (!target.closest("a, button") && getSelection().isCollapsed) {
      location.hash = episodeAddress(episode);
    }
  };
  if (!withStrips) item.querySelector("canvas").remove();
  return item;
}

function update(item, episode) {
  const { priority, reason, outcome, onsetT, endT, isActive, late, strip, acknowledgement } =
    episode;
  const over =
    endT === null ? "no end was reported" : `over after ${duration(Math.max(endT - onsetT, 0))}`;
  const standing = isActive ? "active" : over;
  item.querySelector("button").onclick = () => acknowledge(episode);
  const state = isActive ? "active" : "cleared";
  setData(item, { priority, state, acknowledged: String(Boolean(acknowledgement)) });
  setText(item, ".priority", capitalised(priority));
  setText(item, ".standing", late ? `${standing} · raised late` : standing);
  setText(item, ".reason", capitalised(reason));
  setText(item, ".outcome", outcome && outcome !== reason ? `Ended: ${outcome}` : "");
  const by = acknowledgement?.by ? ` by ${acknowledgement.by}` : "";
  setText(item, ".seen", acknowledgement ? `Acknowledged${by} at ${clock(acknowledgement.t)}` : "");

  const canvas = item.querySelector("canvas");
  if (canvas) showStrip(canvas, strip);
}

function showStrip(canvas, strip) {
  canvas.hidden = !strip;
  const drawnFor = `${canvas.clientWidth} ${currentTheme()}`;
  if (!strip || canvas.dataset.drawnFor === drawnFor) return;
  canvas.dataset.drawnFor = drawnFor;
  const { rows, main, span } = strip;
  const others = rows.all.filter((row) => row !== main);
  canvas.style.height = `${STRIP_PX + OTHER_ROW_PX * others.length}px`;
  const surface = new Surface(canvas);
  surface.band(0, STRIP_PX, (band) => {
    drawFitted(band, strip, span);
    if (main && (others.length || main.kind !== "ecg")) drawTitle(band, main.title);
  });
  for (const [index, row] of others.entries()) {
    surface.band(STRIP_PX + OTHER_ROW_PX * index, OTHER_ROW_PX, (band) => {
      drawBeside(band, row, span);
      drawTitle(band, row.title);
    });
  }
}
