// A bounded stretch of one stream's past: its ECG, labelled beats and feature series.

import { MILLIVOLTS_PER_UNIT } from "./episodes.js";
import { Playhead } from "./playhead.js";

const JITTER_S = 0.1;
const JOIN_S = 0.25;
const CLOCK_RESET_S = 60;
const SAME_BEAT_S = 0.05;

export class Trace {
  #kept;
  #series;
  #lastTimedT;
  #hasEnded;

  /** `kept` gives the seconds to keep, as `ecgS`, `beatsS` and `seriesS`. */
  constructor(kept) {
    this.#kept = kept;
    this.#restart();
  }

  get hasWaveform() {
    return this.chunks.length > 0;
  }

  get startT() {
    return (this.chunks[0] ?? this.beats[0])?.t ?? null;
  }

  /** A new connection repeats this much, which must not pass for a clock that was set back. */
  expectRepeat(seconds) {
    this.#lastTimedT = this.playhead.newestT - seconds;
  }

  take(event, arrivedS) {
    if (event.type === (this.hasWaveform ? "ecg" : "beat")) {
      if (event.t < this.#lastTimedT - (this.#hasEnded ? 0 : CLOCK_RESET_S)) this.#restart();
      this.#lastTimedT = event.t;
    }
    if (event.type === "ecg") this.#takeSamples(event, arrivedS);
    else if (event.type === "beat") this.#takeBeat(event, arrivedS);
    else if (event.type === "label") this.#takeLabel(event);
    else if (event.type === "features") this.#takeFeatures(event);
    else if (event.type === "end") this.#hasEnded = true;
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
    this.chunks = [];
    this.beats = [];
    this.playhead = new Playhead();
    this.#series = new Map();
    this.#lastTimedT = -Infinity;
    this.#hasEnded = false;
  }

  #takeSamples({ t: stampT, fs, unit, samples, contact }, arrivedS) {
    const previousT = this.chunks.at(-1)?.endT ?? -Infinity;
    if (stampT + samples.length / fs / 2 <= previousT) return;
    const t = Math.abs(stampT - previousT) < JITTER_S ? previousT : stampT;
    const endT = t + samples.length / fs;
    const gain = contact === false ? NaN : MILLIVOLTS_PER_UNIT[unit];
    const mv = Float32Array.from(samples, (sample) => (sample ?? NaN) * gain);
    this.chunks.push({ t, endT, fs, mv, joined: Math.abs(t - previousT) < JOIN_S });
    this.playhead.arrive(endT, arrivedS);
    while (this.chunks[0].endT < t - this.#kept.ecgS) this.chunks.shift();
  }

  #takeBeat({ t, rr_ms: rrMs }, arrivedS) {
    if (!append(this.beats, { t, rrMs, label: null, cluster: null }, this.#kept.beatsS)) return;
    if (!this.hasWaveform) this.playhead.arrive(t, arrivedS);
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
