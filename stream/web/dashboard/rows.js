// A stream's signals as rows on one time axis: its ECG leads, then its pulse and its motion.

const JITTER_S = 0.1;
const JOIN_S = 0.25;
const KINDS = ["ecg", "ppg", "acc"];
const G_PER_UNIT = { g: 1, mg: 0.001, "m/s2": 1 / 9.80665 };
const MILLIVOLTS_PER_UNIT = { V: 1000, mV: 1, uV: 0.001 };

const ROW_TITLES = { ecg: "ECG", ppg: "Pulse", acc: "Motion" };

/** Each row has a `kind`, a `title` and `chunks` of values: in mV, as sent, or a length in g. */
export class Rows {
  all = [];
  #keptS;

  constructor(keptS) {
    this.#keptS = keptS;
  }

  of(kind) {
    return this.all.filter((row) => row.kind === kind);
  }

  /** Take a message of samples, and return when it ends, or null for a repeat. */
  take(message) {
    const { type: kind, lead, other_leads: otherLeads } = message;
    const leads = this.of("ecg");
    // A device that switches its only lead goes on in the same row.
    if (kind === "ecg" && leads.length === 1 && !otherLeads) leads[0].title = lead ?? "ECG";
    let endT = null;
    for (const [title, values] of seriesOf(message)) {
      endT = append(this.#row(kind, title), message, values) ?? endT;
    }
    for (const { chunks } of endT === null ? [] : this.of(kind)) {
      while (chunks[0]?.endT < endT - this.#keptS) chunks.shift();
    }
    this.all = this.all.filter(({ chunks }) => chunks.length > 0);
    return endT;
  }

  #row(kind, title) {
    let row = this.all.find((each) => each.kind === kind && each.title === title);
    if (!row) {
      this.all.push((row = { kind, title, chunks: [] }));
      this.all.sort((a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind));
    }
    return row;
  }
}

/** Put an alert's strip into the form of a trace, or return null if it holds nothing. */
export function fromStrip({ t, rr_ms: intervalsMs, ppg, acc, ...ecg }) {
  const rows = new Rows(Infinity);
  if (ecg.samples) rows.take({ type: "ecg", t, ...ecg });
  if (ppg) rows.take({ type: "ppg", ...ppg });
  if (acc) {
    const zeros = acc.samples.map(() => 0);
    rows.take({ type: "acc", unit: "mg", ...acc, x: acc.samples, y: zeros, z: zeros });
  }
  let beatT = t;
  const beats = (intervalsMs ?? []).map((rrMs) => ({ t: (beatT += rrMs / 1000), rrMs }));
  const main = rows.all.find(({ kind }) => kind !== "acc");
  const span = main ? [main.chunks[0].t, main.chunks[0].endT] : [t, beatT];
  return span[1] > span[0] ? { span, rows, main, beats: main ? [] : beats } : null;
}

function seriesOf({ type, unit, contact, samples, lead, other_leads: otherLeads, x, y, z }) {
  if (type === "acc") {
    const length = (_, i) => Math.hypot(x[i] ?? NaN, y[i] ?? NaN, z[i] ?? NaN) * G_PER_UNIT[unit];
    return [[ROW_TITLES.acc, Float32Array.from(x, length)]];
  }
  const gain = contact === false ? NaN : (MILLIVOLTS_PER_UNIT[unit] ?? 1);
  return [[lead ?? ROW_TITLES[type], samples], ...Object.entries(otherLeads ?? {})].map(
    ([title, each]) => [title, Float32Array.from(each, (sample) => (sample ?? NaN) * gain)],
  );
}

function append({ chunks }, { t: stampT, fs }, values) {
  const previousT = chunks.at(-1)?.endT ?? -Infinity;
  if (stampT + values.length / fs / 2 <= previousT) return null;
  const t = Math.abs(stampT - previousT) < JITTER_S ? previousT : stampT;
  const endT = t + values.length / fs;
  chunks.push({ t, endT, fs, values, joined: Math.abs(t - previousT) < JOIN_S });
  return endT;
}
