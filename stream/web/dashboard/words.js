// How codes, times and durations are put to the reader.

const YEAR_2001_S = 1e9;

const KINDS = {
  vf: "Ventricular fibrillation",
  vt: "Ventricular tachycardia",
  svt: "Supraventricular tachycardia",
  af: "Atrial fibrillation",
  frequent_pvc: "Frequent PVCs",
  st_episode: "ST episode",
};

export const RHYTHMS = {
  NSR: "Sinus rhythm",
  PAC: "Atrial ectopy",
  PVC: "Ventricular ectopy",
  AF: "Atrial fibrillation",
  VBI: "Ventricular bigeminy",
  VTR: "Ventricular trigeminy",
  ABI: "Atrial bigeminy",
  ATR: "Atrial trigeminy",
  PACE: "Paced",
  unknown: "Rhythm unclear",
};

export const BEAT_CLASSES = {
  N: "Normal",
  S: "Supraventricular",
  V: "Ventricular",
  F: "Fusion",
  Q: "Paced or unknown",
};

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Also copes with a code that a later server adds. */
export const spelledOut = (code) => KINDS[code] ?? capitalised(code.replaceAll("_", " "));

export const hasTimeOfDay = (t) => t >= YEAR_2001_S;

const timeOfDay = new Intl.DateTimeFormat([], { timeStyle: "medium", hourCycle: "h23" });
const dayOfYear = new Intl.DateTimeFormat([], { month: "short", day: "numeric" });

export function clock(t) {
  return hasTimeOfDay(t) ? timeOfDay.format(t * 1000) : `${Math.round(t)} s`;
}

export function dayAndClock(t) {
  const isToday = new Date(t * 1000).toDateString() === new Date().toDateString();
  return isToday || !hasTimeOfDay(t) ? clock(t) : `${dayOfYear.format(t * 1000)}, ${clock(t)}`;
}

export function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  return minutes < 90 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
