// A bounded stretch of one stream's past: its signals, labelled beats and feature series.

import { Playhead } from "./playhead.js";
import { Rows } from "./rows.js";

const STOPPED_S = 3;
const CLOCK_RESET_S = 60;
const SAME_BEAT_S = 0.05;

export class Trace {
  #kept;
  #series;
  #lastTimedT;
  #hasEnded;
  #mainTitle;
  #ledS;

  /** `kept` gives the seconds to keep, as `signalS`, `beatsS` and `seriesS`. */
  constructor(kept) {
    this.#kept = kept;
    this.#restart();
  }

  /** The row that the beats are found in, or undefined if there is only a tachogram. */
  get main() {
    const leads = this.rows.of("ecg");
    return (
      leads.find(({ title }) => title === this.#mainTitle) ?? leads[0] ?? this.rows.of("ppg")[0]
    );
  }

  /** "ecg", "ppg" or "rr". Until anything has come, an ECG is likeliest. */
  get kind() {
    return this.main?.kind ?? (this.beats.length ? "rr" : "ecg");
  }

  get startT() {
    return (this.main?.chunks[0] ?? this.beats[0] ?? this.rows.all[0]?.chunks[0])?.t ?? null;
  }

  /** A new connection repeats this much, which must not pass for a clock that was set back. */
  expectRepeat(seconds) {
    this.#lastTimedT = this.playhead.newestT - seconds;
  }

  take(event, arrivedS) {
    if (event.background) return;
    if (event.type === (this.main?.kind ?? "beat")) {
      if (event.t < this.#lastTimedT - (this.#hasEnded ? 0 : CLOCK_RESET_S)) {
        // Old samples are a backlog, unless the newer ones have stopped.
        if ("fs" in event && !this.#hasEnded && arrivedS - this.#ledS < STOPPED_S) return;
        this.#restart();
      }
      this.#lastTimedT = event.t;
    }
    if ("fs" in event) this.#takeSamples(event, arrivedS);
    else if (event.type === "beat") this.#takeBeat(event, arrivedS);
    else if (event.type === "label") this.#takeLabel(event);
    else if (event.type === "features") this.#takeFeatures(event);
    else if (event.type === "end") this.#hasEnded = true;
    else if (event.type === "erasure") this.#restart();
  }

  beatAt(t) {
    return this.beats.findLast((beat) => Math.abs(beat.t - t) < SAME_BEAT_S);
  }

  /** The points of a feature, as `{ t, value }`. A null value is a break in the line. */
  seriesOf(name) {
    return this.#series.get(name)?.points ?? [];
  }

  windowOf(name) {
    return this.#series.get(name)?.windowS;
  }

  get featureNames() {
    return [...this.#series.keys()];
  }

  #restart() {
    this.rows = new Rows(this.#kept.signalS);
    this.#ledS = -Infinity;
    this.beats = [];
    this.playhead = new Playhead();
    this.#series = new Map();
    this.#lastTimedT = -Infinity;
    this.#hasEnded = false;
  }

  #takeSamples(message, arrivedS) {
    const endT = this.rows.take(message);
    // The ECG sets the pace, unless it has stopped while another signal goes on.
    const isLeading = message.type === (this.main?.kind ?? (this.beats.length ? "rr" : "acc"));
    if (isLeading) this.#ledS = arrivedS;
    if (endT !== null && (isLeading || arrivedS - this.#ledS > STOPPED_S)) {
      this.playhead.arrive(endT, arrivedS);
    }
  }

  #takeBeat({ t, rr_ms: rrMs, signals }, arrivedS) {
    if (!append(this.beats, { t, rrMs, label: null, cluster: null }, this.#kept.beatsS)) return;
    this.#mainTitle = signals?.[0];
    if (this.main) return;
    this.playhead.arrive(t, arrivedS);
    this.#ledS = arrivedS;
  }

  #takeLabel({ t, label, cluster, corrected }) {
    const beat = this.beatAt(t);
    if (beat) Object.assign(beat, { label, cluster, corrected });
  }

  #takeFeatures({ t, values, window_s: windowS }) {
    for (const [name, value] of Object.entries(values)) {
      if (!this.#series.has(name)) this.#series.set(name, { windowS, points: [] });
      const series = this.#series.get(name);
      // A feature may be set up over several windows, and one line cannot mix them.
      if (series.windowS === windowS) append(series.points, { t, value }, this.#kept.seriesS);
    }
  }
}

/** Add an item unless it is a repeat, and let the oldest go. */
function append(items, item, keptS) {
  if (item.t <= items.at(-1)?.t) return false;
  items.push(item);
  while (items[0].t < item.t - keptS) items.shift();
  return true;
}
