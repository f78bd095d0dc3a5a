// @ts-nocheck
// Times and numbers as text. Times are epoch seconds, and always UTC.

export const HOUR = 3600;
export const DAY = 86400;
export const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split(" ");

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const iso = (time) => (time == null ? null : new Date(time * 1000).toISOString().replace(".000", ""));
export const day = (time) => iso(time).slice(0, 10);
export const second = (time) => iso(time).slice(0, 19).replace("T", " ");
export const minute = (time) => second(time).slice(0, 16);
export const count = (n) => n.toLocaleString("en");
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const compass = (azimuth) => POINTS[Math.round(azimuth / 22.5) % 16];

/** Epoch seconds of "2020-05-24", "2020-05-24 02:00" or ISO 8601 in UTC; otherwise null. */
export function parseTime(text) {
  const parts = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?))?Z?$/.exec(text?.trim() ?? "");
  const time = parts ? Date.parse(`${parts[1]}T${parts[2] ?? "00:00"}Z`) / 1000 : NaN;
  return Number.isNaN(time) || day(time) !== parts[1] ? null : time;
}

export function fixed(value, digits, unit = "") {
  return value == null ? "–" : `${value.toFixed(digits).replace("-", "−")}${unit}`;
}

export const latitude = (value, digits = 3) => `${Math.abs(value).toFixed(digits)}°${value < 0 ? "S" : "N"}`;

export function longitude(value, digits = 3) {
  const side = Math.abs(value) % 180 === 0 ? "" : value < 0 ? "W" : "E";
  return `${Math.abs(value).toFixed(digits)}°${side}`;
}

export function duration(seconds) {
  if (seconds == null) return "–";
  const size = Math.abs(seconds);
  if (size < 90) return fixed(seconds, size < 10 ? 1 : 0, " s");
  if (size < 1.5 * HOUR) return fixed(seconds / 60, 0, " min");
  if (size < 2 * DAY) return fixed(seconds / HOUR, 1, " h");
  return size < 730 * DAY ? fixed(seconds / DAY, 0, " days") : fixed(seconds / DAY / 365.25, 1, " years");
}

/** The shortest text for a time that is exact: the day alone at midnight. */
export const moment = (time) =>
  time % DAY === 0 ? day(time) : time % 60 === 0 ? minute(time) : second(time);

/** A code such as "few_stations" as words. */
export const words = (code) => code.replaceAll("_", " ");
