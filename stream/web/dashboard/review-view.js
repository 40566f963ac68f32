// One stream's past: its timeline, the signal at any moment of it, and its alerts.

import { nowS } from "./connection.js";
import { KeyedList, byId, fromTemplate, isTyping, setData, setText } from "./dom.js";
import { EpisodeList } from "./episode-list.js";
import { Listing } from "./listing.js";
import { alertsAddress, amendAddress, numberIn, reviewAddress, streamAddress } from "./routes.js";
import { wearingOf } from "./routes.js";
import { SpanAlerts } from "./span-alerts.js";
import { StoredPaper } from "./stored-paper.js";
import { offerErasure, offerExport } from "./stored-data.js";
import { currentTheme } from "./theme.js";
import { Timeline } from "./timeline.js";
import { capitalised, duration, period } from "./words.js";

const RENEW_S = 10;
const AROUND_ALERT_S = 60;

export class ReviewView {
  #station;
  #name;
  #closing = new AbortController();
  #timeline;
  #paper;
  #episodeId = null;
  #wantedT = null;
  #listing;
  #card;
  #alerts;
  #wearings;
  #askedS = -Infinity;
  #drawnFor = null;
  #isJumping = false;

  constructor(station, name) {
    this.#station = station;
    this.#name = name;
    const { signal } = this.#closing;
    byId("review-view").replaceChildren(fromTemplate("review"));
    setText(byId("review-view"), ".name", name);
    byId("to-live").href = streamAddress(name);
    byId("to-alerts").href = alertsAddress(name);
    const onChange = () => (this.#drawnFor = null);
    this.#paper = new StoredPaper(name, { onChange, onMove: (t) => this.#moveTo(t) });
    this.#timeline = new Timeline(name, {
      onChange,
      onAnswer: (previous) => this.#onTimeline(previous),
      onSpan: () => this.#noteMove(),
      onPick: (t, alert) => (location.hash = this.#addressOf(t, alert?.episode)),
    });
    this.#listing = new Listing(station, {}, () => this.refresh(), signal);
    this.#card = new EpisodeList(byId("chosen"), { withStrips: true });
    this.#alerts = new SpanAlerts((t, episode) => this.#addressOf(t, episode));
    this.#wearings = new KeyedList(byId("wearing"), () => new Option());
    byId("wearing").onchange = ({ target }) =>
      (location.hash = reviewAddress(name, { wearing: target.value }));
    byId("export-span").onclick = () =>
      offerExport(name, this.#timeline.data.wearing, this.#exportChoices());
    byId("erase").onclick = () => offerErasure(name);
    addEventListener("keydown", (event) => this.#onKey(event), { signal });
    station.listen((event) => this.#take(event), signal);
  }

  close() {
    this.#closing.abort();
    this.#timeline.close();
    this.#paper.close();
    byId("review-view").replaceChildren();
  }

  follow(query) {
    const [since, until] = [numberIn(query, "since"), numberIn(query, "until")];
    const span = since !== null && until !== null && until > since ? [since, until] : null;
    this.#episodeId = query.get("episode") || null;
    this.#listing.filter = { stream: this.#name, episode: this.#episodeId };
    this.#wantedT = numberIn(query, "t");
    this.#isJumping = this.#paper.t !== null;
    this.#paper.t = null;
    const named = numberIn(query, "wearing", Number.MAX_SAFE_INTEGER);
    const wearing = (this.#episodeId && wearingOf(this.#name, this.#episodeId)) ?? named;
    const { chosenSpan, chosenWearing, data } = this.#timeline;
    const presentWearing = data?.wearings[0].wearing;
    // One wearer's signal must never stand under another's alert.
    if ((wearing ?? presentWearing) !== data?.wearing) this.#timeline.data = null;
    const isOther = (wearing ?? presentWearing) !== chosenWearing || String(span) !== String(chosenSpan);
    if (this.#askedS === -Infinity || isOther || !this.#timeline.data) {
      this.#askedS = nowS();
      this.#timeline.show(span, wearing);
    }
  }

  refresh() {
    if (this.#closing.signal.aborted) return;
    const { data, refusal } = this.#timeline;
    if (nowS() - this.#askedS > RENEW_S && (refusal || !data?.ended || this.#isLive)) {
      this.#askedS = nowS();
      this.#timeline.renew();
    }
    const hasHistory = data !== null;
    setData(byId("review-view"), { history: String(hasHistory) });
    setText(document, "#review-problem", capitalised(refusal ?? data?.problem ?? ""));
    const { since, until } = data?.stored ?? {};
    const state = `${data?.ended ? "Ended · " : ""}${duration(until - since)} stored`;
    setText(document, "#kept", hasHistory ? state : "");
    byId("to-live").hidden = !this.#isLive;
    this.#showEpisode();
    byId("wearing").hidden = !(data?.wearings.length > 1);
    if (!hasHistory) return;
    this.#showWearings(data);
    if (this.#paper.t === null) this.#chooseMoment();
    this.#alerts.show(data, this.#episodeId);
  }

  draw() {
    const episode = this.#episode;
    const size = [document.body.clientWidth, innerHeight, devicePixelRatio];
    const drawnFor = [size, currentTheme(), episode?.id, episode?.endT].join();
    if (drawnFor === this.#drawnFor || !this.#timeline.data) return;
    this.#drawnFor = drawnFor;
    if (this.#paper.t !== null) this.#paper.moveTo(this.#paper.t);
    this.#timeline.draw(this.#paper.t, this.#episodeId);
    this.#paper.draw(episode);
  }

  get #isLive() {
    return "delayS" in this.#station.statusOf(this.#name);
  }

  get #episode() {
    return this.#episodeId ? this.#listing.atLeast(1)[0] : undefined;
  }

  #showWearings({ wearings, wearing: shown }) {
    const update = (option, { wearing, since, until }) => {
      const text = `Wearing ${wearing} · ${period([since, until])}`;
      if (option.text !== text) Object.assign(option, { value: wearing, text });
    };
    this.#wearings.show(wearings, ({ wearing }) => wearing, update);
    if (byId("wearing").value !== String(shown)) byId("wearing").value = shown;
  }

  #showEpisode() {
    const [episode, { isComplete, problem }] = [this.#episode, this.#listing];
    this.#card.show(episode ? [episode] : []);
    const why = problem ?? (isComplete ? "it is no longer stored" : null);
    const isMissing = this.#episodeId && !episode && why;
    setText(document, "#no-episode", isMissing ? `The alert cannot be shown: ${why}.` : "");
  }

  /** The address's time, or else the onset of its episode, or else the end of the timeline. */
  #chooseMoment() {
    let t = this.#wantedT ?? this.#episode?.onsetT;
    if (t === undefined && this.#episodeId && !this.#listing.isComplete) return;
    const [startT, endT] = this.#paper.span;
    t ??= Math.min(this.#timeline.span[1], this.#timeline.data.stored.until) - (endT - startT) / 2;
    this.#paper.jumpTo(t);
    if (this.#isJumping) this.#paper.bringIntoSight();
    if (!this.#timeline.chosenSpan) this.#timeline.reveal(t);
    this.#drawnFor = null;
  }

  #onTimeline(previous) {
    const { data } = this.#timeline;
    if (data && data.wearing !== this.#paper.wearing) this.#paper.show(data.wearing);
    else if (previous) this.#paper.renew(previous.stored.until);
    // The reader stays with this wearing, even if another begins.
    if (data) this.#timeline.chosenWearing = data.wearing;
    this.#drawnFor = null;
    this.refresh();
  }

  #take({ type, stream }) {
    if (type === "connected") this.#askedS = -Infinity;
    if (type === "erasure" && stream === this.#name) {
      Object.assign(this.#timeline, { data: null, refusal: "this stream has been erased" });
      this.#askedS = nowS();
      this.#paper.t = null;
    }
  }

  #fields(t, episode) {
    const [since, until] = this.#timeline.chosenSpan ?? [];
    const { wearings, wearing } = this.#timeline.data ?? {};
    return { wearing: wearings?.length > 1 && !episode ? wearing : null, t, episode, since, until };
  }

  #addressOf(t, episode) {
    return reviewAddress(this.#name, this.#fields(t, episode));
  }

  #moveTo(t) {
    if (this.#paper.t === null) return;
    const { since, until } = this.#timeline.data.stored;
    this.#paper.moveTo(Math.min(Math.max(t, since), until));
    this.#timeline.reveal(this.#paper.t);
    this.#noteMove();
  }

  #noteMove() {
    this.#drawnFor = null;
    amendAddress({ id: this.#name, ...this.#fields(this.#paper.t, this.#episodeId) });
  }

  /** Go to the next alert in time, or with -1 to the one before. */
  #stepToAlert(step) {
    const ahead = ({ t }) => step * (t - this.#paper.t);
    const later = this.#timeline.data.alerts.filter((alert) => ahead(alert) > 0.01);
    const [next] = later.sort((a, b) => ahead(a) - ahead(b));
    if (next) location.hash = this.#addressOf(next.t, next.episode);
  }

  #onKey(event) {
    if (isTyping(event) || event.ctrlKey || event.metaKey || event.altKey) return;
    if (this.#paper.t === null || !this.#timeline.data) return;
    const [startT, endT] = this.#timeline.span;
    const step = (sign) => {
      if (event.target.id === "timeline")
        this.#moveTo(this.#paper.t + (sign * (endT - startT)) / 100);
      else if (event.shiftKey) this.#moveTo(this.#paper.t + sign * 60);
      else this.#paper.turn(sign);
    };
    const action = {
      ArrowLeft: () => step(-1),
      ArrowRight: () => step(1),
      "+": () => this.#timeline.zoom(1 / 2),
      "=": () => this.#timeline.zoom(1 / 2),
      "-": () => this.#timeline.zoom(2),
      p: () => this.#stepToAlert(-1),
      n: () => this.#stepToAlert(1),
      c: () => this.#paper.toggleCallipers(),
    }[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  }

  #exportChoices() {
    const { since, until } = this.#timeline.data.stored;
    const episode = this.#episode;
    const choices = {
      "The alert, and a minute on each side": episode && [
        episode.onsetT - AROUND_ALERT_S,
        (episode.endT ?? until) + AROUND_ALERT_S,
      ],
      "The timeline as shown": this.#timeline.span,
      "The minutes around the page": this.#paper.wideSpan,
      "All that is stored": [since, until],
    };
    return Object.entries(choices)
      .filter(([, span]) => span && span[0] < until && span[1] > since)
      .map(([title, span]) => [title, [Math.max(span[0], since), Math.min(span[1], until)]]);
  }
}
