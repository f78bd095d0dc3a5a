// @ts-nocheck
// Fetching the epicentres and hours that the state selects, and no more of them than has changed.

import { latestOnly } from "./api.js";
import { UNKNOWN_SHADE } from "./colours.js";
import { DAY, iso, parseTime } from "./format.js";
import { alongStrike } from "./migration.js";
import { Points } from "./points.js";

// Up to this many epicentres a live update reloads them all; above, only from the first day that changed.
const RELOAD_ALL = 100000;

export class Selection {
  points = new Points();
  strike = null;
  #asked = {};
  #held = null;
  #measured = {};
  #signal = latestOnly();

  constructor(timeline) {
    this.timeline = timeline;
  }

  /** Whether the epicentres of this query are here, or on their way. */
  has(query) {
    return JSON.stringify(query) === this.#asked.points;
  }

  /** `stale` says that the catalogue has changed. Gives false if a later call has taken over. */
  async load(query, { meridian, stale, onProgress }) {
    const { catalog, south, north, west, east } = query;
    const [signal, dayQuery] = [this.#signal(), { catalog, south, north, west, east }];
    const partly = JSON.stringify(query) === this.#held && this.points.n > RELOAD_ALL;
    const daysDue = stale || JSON.stringify(dayQuery) !== this.#asked.days;
    this.#asked = { days: JSON.stringify(dayQuery), points: JSON.stringify(query) };
    try {
      const days = daysDue ? this.timeline.load(dayQuery) : Infinity;
      const changed = partly ? Math.min(await days, this.timeline.last) - DAY : -Infinity;
      const from = Math.min(
        Math.max(parseTime(query.start), Math.floor(changed)),
        parseTime(query.end) ?? Infinity,
      );
      const points = partly ? this.points.before(from) : new Points(meridian);
      await Promise.all([days, points.load({ ...query, start: iso(from) }, signal, onProgress)]);
      if (!signal.aborted) [this.points, this.#held] = [points, JSON.stringify(query)];
    } catch (error) {
      if (signal.aborted) return false;
      this.#asked = {};
      throw error;
    }
    return !signal.aborted;
  }

  /** Measure along the strike if that is due, and give each epicentre's shade and the range of the ramp. */
  *style({ colour, strike: azimuth }, times) {
    const { points } = this;
    if (this.#measured.points !== points || this.#measured.azimuth !== azimuth) {
      this.strike = yield* alongStrike(points, azimuth);
      this.#measured = { points, azimuth };
    }
    if (colour === "density") return { points };
    const range = colour === "time" ? times : yield* points.range(colour);
    const shades = range ? yield* points.shades(colour, range) : new Uint8Array(points.n).fill(UNKNOWN_SHADE);
    return { points, range, shades };
  }
}
