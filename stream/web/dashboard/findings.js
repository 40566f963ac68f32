// What the stages report beside alerts: faults, slow results or the wait for them, and features.

import { AWAITED, FINDINGS } from "./catalogue.js";
import { CHARTED } from "./charts.js";
import { KeyedList, byId, fromTemplate, setText } from "./dom.js";
import { capitalised, clock, dayAndClock, duration, inWords, spelledOut } from "./words.js";

const USUAL_BPM = 70;

const figure = new Intl.NumberFormat([], { maximumSignificantDigits: 4 }).format;
const described = (kind) => (Object.hasOwn(FINDINGS, kind) ? FINDINGS[kind] : {});
const listOf = (name) => new KeyedList(byId(`${name}s`), () => fromTemplate(name));

export class Findings {
  #faults = listOf("fault");
  #findings = listOf("finding");
  #measurements = listOf("measurement");

  show(stream, trace) {
    this.#faults.show([...(stream?.faults.values() ?? [])], ({ id }) => id, showFault);
    this.#showFindings(stream, trace);
    const names = trace.featureNames.filter((name) => !CHARTED.includes(name));
    this.#measurements.show(names.sort(), String, (item, name) => {
      const { t, value } = trace.seriesOf(name).at(-1);
      setText(item, ".kind", name);
      setText(item, ".result", value === null ? "–" : figure(value));
      setText(item, "time", clock(t));
    });
  }

  #showFindings(stream, trace) {
    const findings = stream?.findings ?? new Map();
    const waits = new Map(AWAITED[trace.kind].map((k) => [k.name, k]));
    const rates = trace.seriesOf("hr_bpm").flatMap(({ value }) => value ?? []);
    const meanBpm = rates.reduce((sum, bpm) => sum + bpm, 0) / rates.length || USUAL_BPM;

    const kinds = new Set([...waits.keys(), ...findings.keys()]);
    this.#findings.show([...kinds], String, (item, kind) => {
      const finding = findings.get(kind);
      const doneShare = finding ? finding.progress_share : 0;
      const isWaiting = waits.has(kind) && (doneShare ?? 1) < 1;
      const sinceS = Math.max(stream?.latestT - (finding?.t ?? stream?.firstT), 0) || 0;
      const { result, reason, share } = isWaiting
        ? awaited(waits.get(kind), doneShare, sinceS, meanBpm)
        : told(finding);
      const { caveat } = described(kind);
      setText(item, ".kind", spelledOut(kind, "finding") + (caveat ? " (research screen)" : ""));
      setText(item, ".caveat", isWaiting ? "" : (caveat ?? ""));
      setText(item, ".result", result);
      setText(item, ".reason", reason);
      Object.assign(item.querySelector("progress"), { hidden: !isWaiting, value: share ?? 1 });
    });
  }
}

function showFault(item, { kind, reason, t }) {
  setText(item, ".kind", `${spelledOut(kind, "finding")} at ${dayAndClock(t)}:`);
  setText(item, ".reason", reason);
}

/** `doneShare` of the wait was over `sinceS` ago. */
function awaited({ waits_for: needs, wait_s: waitS, wait_beats: beats }, doneShare, sinceS, bpm) {
  const takesS = waitS + (60 * beats) / bpm;
  const leftS = takesS * (1 - doneShare) - sinceS;
  const result = leftS > 0 ? `Ready in about ${duration(leftS)}` : "Not yet reported";
  return { result, reason: `Needs ${needs}`, share: leftS > 0 ? 1 - leftS / takesS : 1 };
}

function told({ kind, label, confidence, reason }) {
  const { caveat, label_titles: titles = {} } = described(kind);
  // A screen's confidence is not calibrated, so its caveat stands in for it.
  const certainty = caveat || confidence === null ? "" : ` · ${Math.round(100 * confidence)}%`;
  const title = Object.hasOwn(titles, label) ? titles[label] : inWords(label);
  return { result: title + certainty, reason: capitalised(reason) };
}
