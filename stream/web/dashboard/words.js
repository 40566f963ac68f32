// How codes, times and durations are put to the reader.

import { TITLES } from "./catalogue.js";

const YEAR_2001_S = 1e9;

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const counted = (count, noun) =>
  `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

export const inWords = (code) => capitalised(code.replaceAll("_", " "));

/** The title of a kind of alert or finding, or of a rhythm. A worker may know more than we do. */
export const spelledOut = (code, type = "alert") =>
  Object.hasOwn(TITLES[type], code) ? TITLES[type][code] : inWords(code);

export const hasTimeOfDay = (t) => t >= YEAR_2001_S;

const timeOfDay = new Intl.DateTimeFormat([], { timeStyle: "medium", hourCycle: "h23" });
const dayOfYear = new Intl.DateTimeFormat([], { month: "short", day: "numeric" });
const minuteOfDay = new Intl.DateTimeFormat([], { timeStyle: "short", hourCycle: "h23" });

/** How far the reader's clock is ahead of UTC. */
export const zoneOffsetS = (t) =>
  hasTimeOfDay(t) ? -60 * new Date(t * 1000).getTimezoneOffset() : 0;

/** The time of day, or for a stream that counts from zero the time since, as +1:02:03. */
export function clock(t) {
  if (hasTimeOfDay(t)) return timeOfDay.format(t * 1000);
  const seconds = Math.floor(Math.abs(t));
  const two = (count) => String(Math.floor(count) % 60).padStart(2, "0");
  return `${t < 0 ? "−" : "+"}${Math.floor(seconds / 3600)}:${two(seconds / 60)}:${two(seconds)}`;
}

/** As short as ticks `stepS` apart allow, with the date in place of midnight. */
export function axisTime(t, stepS) {
  if (stepS < 60 || !hasTimeOfDay(t)) return clock(t);
  return ((t + zoneOffsetS(t)) % 86_400 ? minuteOfDay : dayOfYear).format(t * 1000);
}

export function period([startT, endT]) {
  if (!hasTimeOfDay(startT)) return `${clock(startT)} – ${clock(endT)}`;
  const [from, to] = [startT, endT].map((t) => dayOfYear.format(t * 1000));
  const [start, end] = [startT, endT].map((t) => minuteOfDay.format(t * 1000));
  return `${from}, ${start} – ${from === to ? "" : `${to}, `}${end}`;
}

export function dayAndClock(t) {
  const isToday = new Date(t * 1000).toDateString() === new Date().toDateString();
  return isToday || !hasTimeOfDay(t) ? clock(t) : `${dayOfYear.format(t * 1000)}, ${clock(t)}`;
}

export function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 90) return `${minutes} min`;
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}
