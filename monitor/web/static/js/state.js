// @ts-nocheck
// What the reader has chosen, and its form in the page's address, which is the link that restores the view.

import { RAMPS } from "./colours.js";
import { iso, parseTime } from "./format.js";
import { STATUSES } from "./points.js";

const within = (low, high) => (text) => (text.trim() && text >= low && text <= high ? Number(text) : null);
const [asLatitude, asLongitude] = [within(-90, 90), within(-180, 180)];

function list(...readers) {
  return (text) => {
    const values = text.split(",").map((part, index) => readers[index]?.(part) ?? null);
    return values.length === readers.length && !values.includes(null) ? values : null;
  };
}

function box(text) {
  const [south, north, west, east] = list(asLatitude, asLatitude, asLongitude, asLongitude)(text) ?? [];
  return south < north && west !== east ? { south, north, west, east } : null;
}

const subset = (names) => (text) => names.filter((name) => text.split(",").includes(name)).join();

// Each field's reader, which gives null for what it cannot use; then its default and its writer.
const FIELDS = {
  start: [parseTime, null, iso],
  end: [parseTime, null, iso],
  colour: [(text) => (Object.hasOwn(RAMPS, text) ? text : null), "time"],
  box: [box, null, ({ south, north, west, east }) => [south, north, west, east]],
  status: [(text) => subset(STATUSES)(text) || null, "tremor,preliminary"],
  min_depth_km: [within(-10, 1000), null],
  max_depth_km: [within(-10, 1000), null],
  min_magnitude: [within(-10, 10), null],
  max_radius90_km: [within(0, 10000), null],
  strike: [within(0, 360), null],
  layers: [subset(["stations", "plate", "strike", "towns", "hearing"]), "stations,plate,strike,towns"],
  view: [list(asLatitude, asLongitude, within(0, 20)), null],
  id: [(text) => (/^\d{1,16}$/.test(text) ? text : null), null],
};

/** The value that `text` gives a field, or null. */
export const readField = (name, text) => FIELDS[name][0](text);

export function fromHash(hash) {
  const given = new URLSearchParams(hash.slice(1));
  const value = (name) => (given.has(name) ? readField(name, given.get(name)) : null) ?? FIELDS[name][1];
  const state = Object.fromEntries(Object.keys(FIELDS).map((name) => [name, value(name)]));
  return state.end != null && state.start >= state.end ? { ...state, start: null, end: null } : state;
}

export function toHash(state) {
  const changed = Object.entries(FIELDS).filter(([name, [, usual]]) => state[name] !== usual);
  return `#${changed.map(([name, [, , write = String]]) => `${name}=${write(state[name])}`).join("&")}`;
}

/** The API's parameters for everything but the dates. */
export function filters({ box, status, min_depth_km, max_depth_km, min_magnitude, max_radius90_km }) {
  return { ...box, status, min_depth_km, max_depth_km, min_magnitude, max_radius90_km };
}
