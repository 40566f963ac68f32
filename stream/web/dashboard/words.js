// How codes, times and durations are put to the reader.

import { TITLES } from "./catalogue.js";

const YEAR_2001_S = 1e9;

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const inWords = (code) => capitalised(code.replaceAll("_", " "));

/** The title of a kind of alert or finding, or of a rhythm. A worker may know more than we do. */
export const spelledOut = (code, type = "alert") =>
  Object.hasOwn(TITLES[type], code) ? TITLES[type][code] : inWords(code);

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
