// Episodes as a CSV file.

import { download } from "./dom.js";
import { hasTimeOfDay } from "./words.js";

const stamp = (t) => (t === null || !hasTimeOfDay(t) ? t : new Date(t * 1000).toISOString());

const COLUMNS = {
  stream: ({ stream }) => stream,
  kind: ({ kind }) => kind,
  priority: ({ priority }) => priority,
  onset: ({ onsetT }) => stamp(onsetT),
  end: ({ endT }) => stamp(endT),
  reason: ({ reason }) => reason,
  outcome: ({ outcome }) => outcome,
  acknowledged: ({ acknowledgement }) => stamp(acknowledgement?.t ?? null),
  acknowledged_by: ({ acknowledgement }) => acknowledgement?.by,
};

function cell(value) {
  // A spreadsheet would run text that starts like a formula.
  const isFormula = typeof value === "string" && /^\s*[=+\-@]|^[\t\r]/.test(value);
  return `"${isFormula ? "'" : ""}${String(value ?? "").replaceAll('"', '""')}"`;
}

export function downloadCsv(episodes) {
  const rows = episodes.map((episode) => Object.values(COLUMNS).map((read) => read(episode)));
  const lines = [Object.keys(COLUMNS), ...rows].map((row) => `${row.map(cell).join()}\r\n`);
  // The byte order mark tells spreadsheets that this is UTF-8.
  download("alerts.csv", new Blob(["\ufeff", ...lines], { type: "text/csv" }));
}
