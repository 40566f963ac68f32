// The slow results, and how long those that are still warming up have to go.

import { KeyedList, fromTemplate, setText } from "./dom.js";
import { capitalised, duration, spelledOut } from "./words.js";

const HEART_FAILURE_INTERVALS = 8192;
const CARDIAC_STATE_S = 1620;
const CONDUCTION_S = 10;
const USUAL_BPM = 70;

const EXPECTED = {
  conduction: { needs: "a clean strip of normally conducted beats", takesS: () => CONDUCTION_S },
  cardiac_state: { needs: "25 to 27 min of intervals", takesS: () => CARDIAC_STATE_S },
  heart_failure: {
    needs: "8,192 intervals",
    takesS: (bpm) => (60 * HEART_FAILURE_INTERVALS) / bpm,
  },
};

export class Findings {
  #list;

  constructor(parent) {
    this.#list = new KeyedList(parent, () => fromTemplate("finding"));
  }

  show(stream, trace) {
    const findings = stream?.findings ?? new Map();
    const kinds = new Set([...Object.keys(EXPECTED), ...findings.keys()]);
    if (!trace.hasWaveform) kinds.delete("conduction");
    const ageS = Math.max(stream?.latestT - stream?.firstT, 0) || 0;
    const rates = trace.seriesOf("hr_bpm").flatMap(({ value }) => value ?? []);
    const meanBpm = rates.reduce((sum, bpm) => sum + bpm, 0) / rates.length || USUAL_BPM;

    this.#list.show([...kinds], String, (item, kind) => {
      const finding = findings.get(kind);
      const isWarmingUp = kind in EXPECTED && (!finding || finding.reason.startsWith("warming up"));
      const { result, reason, share } = isWarmingUp ? awaited(kind, ageS, meanBpm) : told(finding);
      setText(item, ".kind", spelledOut(kind));
      setText(item, ".result", result);
      setText(item, ".reason", reason);
      Object.assign(item.querySelector("progress"), { hidden: !isWarmingUp, value: share ?? 1 });
    });
  }
}

function awaited(kind, ageS, meanBpm) {
  const { needs, takesS } = EXPECTED[kind];
  const leftS = takesS(meanBpm) - ageS;
  const result = leftS > 0 ? `Ready in about ${duration(leftS)}` : "Not yet reported";
  return { result, reason: `Needs ${needs}`, share: ageS / takesS(meanBpm) };
}

function told({ label, confidence, reason }) {
  const certainty = confidence === null ? "" : ` · ${Math.round(100 * confidence)}%`;
  return { result: spelledOut(label) + certainty, reason: capitalised(reason) };
}
