// What the page knows of one stream.

import { Playhead } from "./playhead.js";

const MILLIVOLTS_PER_UNIT = { V: 1000, mV: 1, uV: 0.001 };
const STALE_AFTER_S = 4;
const KEPT_ECG_S = 40;
const KEPT_BEATS_S = 240;
const JOIN_TOLERANCE_S = 0.05;
const CLOCK_RESET_S = 60;

const QUALITY_LABELS = {
  warming_up: "Warming up",
  good: "Signal good",
  poor: "Poor signal",
  lost: "Signal lost",
};

export class Stream {
  #lastTimedT = -Infinity;

  constructor(name) {
    this.name = name;
    this.heardS = null;
    this.#restart();
  }

  get hasWaveform() {
    return this.chunks.length > 0;
  }

  /** Take an event, or a relayed message, that arrived at `nowS`. */
  take(event, nowS) {
    if (event.type === "end") {
      this.endedS = nowS;
      return;
    }
    // A stream's last events follow its end closely. Anything later is a new run.
    if (this.endedS !== null && (event.type === "ecg" || nowS - this.endedS > STALE_AFTER_S)) {
      this.#restart();
    }
    // The sender's clock has gone back, and all that follows would pass for repeats.
    const timed = event.type === (this.hasWaveform ? "ecg" : "beat");
    if (timed && event.t < this.#lastTimedT - CLOCK_RESET_S) this.#restart();
    if (timed) this.#lastTimedT = event.t;
    this.heardS = nowS;
    if (event.type === "ecg") this.#takeSamples(event, nowS);
    else if (event.type === "beat") this.#takeBeat(event, nowS);
    else if (event.type === "quality") this.#takeQuality(event);
    else if ("hr_bpm" in event.values) this.bpm = event.values.hr_bpm;
  }

  /** What was true before the connection broke may not be now. */
  forgetState() {
    this.quality = this.bpm = null;
  }

  /** Return the state, its wording, and a heart rate only if it is current. */
  status(nowS) {
    if (this.endedS !== null) return { state: "ended", label: "Ended", bpm: null };
    if (this.heardS === null) return { state: "stale", label: "No data", bpm: null };
    const silentS = nowS - this.heardS;
    if (silentS > STALE_AFTER_S) {
      return { state: "stale", label: `No data for ${Math.floor(silentS)} s`, bpm: null };
    }
    // Quality is sent only when it changes, so a page opened later has not heard it.
    if (this.quality === null) {
      return { state: this.bpm === null ? "unknown" : "good", label: "Receiving", bpm: this.bpm };
    }
    const { state, reason } = this.quality;
    const troubled = state === "lost" || state === "poor";
    const label = troubled ? `${QUALITY_LABELS[state]}: ${reason}` : QUALITY_LABELS[state];
    return { state, label, bpm: state === "lost" ? null : this.bpm };
  }

  #restart() {
    this.#lastTimedT = -Infinity;
    this.chunks = [];
    this.beats = [];
    this.playhead = new Playhead();
    this.endedS = null;
    this.forgetState();
  }

  #takeSamples({ t, fs, unit, samples, contact }, nowS) {
    const endT = t + samples.length / fs;
    if (endT <= (this.chunks.at(-1)?.endT ?? -Infinity)) return;
    const gain = contact ? MILLIVOLTS_PER_UNIT[unit] : NaN;
    const mv = Float32Array.from(samples, (sample) => (sample ?? NaN) * gain);
    const joined = Math.abs(t - this.chunks.at(-1)?.endT) < JOIN_TOLERANCE_S;
    this.chunks.push({ t, endT, fs, mv, joined });
    this.playhead.arrive(endT, nowS);
    this.playhead.advance(nowS);
    while (this.chunks[0].endT < this.playhead.t - KEPT_ECG_S) this.chunks.shift();
  }

  #takeBeat({ t, rr_ms: rrMs }, nowS) {
    if (t <= (this.beats.at(-1)?.t ?? -Infinity)) return;
    this.beats.push({ t, rrMs });
    if (!this.hasWaveform) this.playhead.arrive(t, nowS);
    while (this.beats[0].t < t - KEPT_BEATS_S) this.beats.shift();
  }

  #takeQuality(quality) {
    if (quality.state === "warming_up" && this.endedS !== null) this.#restart();
    this.quality = quality;
  }
}
