// One stream in full. Each opening gets a fresh copy of the template, and its own subscription.

import { drawCharts } from "./charts.js";
import { Subscription, nowS } from "./connection.js";
import { KeyedList, byId, fromTemplate, setData, setText } from "./dom.js";
import { EpisodeList } from "./episode-list.js";
import { Findings } from "./findings.js";
import { Limits } from "./limits.js";
import { Listing } from "./listing.js";
import { Paper } from "./paper.js";
import { reviewAddress } from "./routes.js";
import { Teaching } from "./teaching.js";
import { Trace } from "./trace.js";
import { showVitals } from "./vitals.js";
import { clock } from "./words.js";

const KEPT = { signalS: 600, beatsS: 600, seriesS: 3600 };
const PAST_S = 600;
const TYPES = "ecg,ppg,acc,beat,label,features,end,erasure";
const LISTED_ALERTS = 6;
const CHARTS_EVERY_S = 0.9;

export class StreamView {
  #station;
  #name;
  #trace = new Trace(KEPT);
  #subscription;
  #rates;
  #paper;
  #teaching;
  #findings;
  #alerts;
  #listing;
  #limits;
  #closing = new AbortController();
  #stChoices;
  #chartedS = -Infinity;

  constructor(station, name) {
    this.#station = station;
    this.#name = name;
    byId("stream-view").replaceChildren(fromTemplate("stream"));
    byId("to-review").href = reviewAddress(name);
    const { signal } = this.#closing;
    this.#listing = new Listing(station, { stream: name }, () => {}, signal);
    this.#limits = new Limits(station, name, signal);
    this.#paper = new Paper(this.#trace, () => this.refresh());
    this.#teaching = new Teaching(name, this.#trace, this.#paper);
    this.#findings = new Findings();
    this.#alerts = new EpisodeList(byId("stream-alerts"), { withStrips: true });
    this.#stChoices = new KeyedList(
      byId("st-choice"),
      ({ id, onsetT }) => new Option(clock(onsetT), id),
    );
    this.#rates = station.followRates([name]);
    this.#subscription = new Subscription(() => ({ streams: name, types: TYPES, recent: PAST_S }), {
      onOpen: () => this.#trace.expectRepeat(PAST_S),
      onEvent: (event, arrivedS) => this.#trace.take(event, arrivedS),
    });
  }

  close() {
    this.#closing.abort();
    this.#subscription.close();
    this.#rates.close();
    byId("stream-view").replaceChildren();
  }

  refresh() {
    const station = this.#station;
    const isLive = "bpm" in station.statusOf(this.#name);
    const episodes = this.#listing.atLeast(LISTED_ALERTS);
    showVitals(byId("monitor"), station, this.#name);
    setData(byId("stream-view"), { signal: this.#trace.kind });
    this.#paper.showControls();
    this.#teaching.refresh(isLive);
    this.#findings.show(station.streams.get(this.#name), this.#trace);
    this.#limits.refresh(isLive);
    setText(document, "#stream-problem", this.#listing.shortfall);
    this.#alerts.show(episodes.slice(0, LISTED_ALERTS));

    if (nowS() - this.#chartedS < CHARTS_EVERY_S) return;
    if (this.#trace.startT !== null) this.#chartedS = nowS();
    const stEpisodes = episodes.filter(({ kind }) => kind === "st_episode");
    this.#stChoices.show(
      stEpisodes,
      ({ id }) => id,
      () => {},
    );
    drawCharts(
      this.#trace,
      stEpisodes.find(({ id }) => id === byId("st-choice").value),
      isLive,
    );
  }

  draw(frameS) {
    const stream = this.#station.streams.get(this.#name);
    this.#paper.draw(frameS, stream?.speed ?? 1, stream?.leadTroubles ?? new Map());
  }
}
