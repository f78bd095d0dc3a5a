// @ts-nocheck
// The hours of tremor behind the strip: by the day for the whole catalogue, and finer when zoomed in.

import { getJson, latestOnly } from "./api.js";
import { byId, report } from "./dom.js";
import { DAY, HOUR, iso, parseTime } from "./format.js";
import { Strip } from "./strip.js";

const USUAL_DAYS = 30;
const LEAST_SPAN_S = 2 * HOUR;

export class Timeline {
  days = [];
  #parameters = {};
  #daySignal = latestOnly();
  #binSignal = latestOnly();
  #timer = 0;

  constructor(canvas, on) {
    const zoom = () => {
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#showBins().catch(report), 80);
    };
    this.strip = new Strip(canvas, { ...on, zoom });
    this.summary = {};
  }

  /** Take the catalogue's first and last time, and the start that holds when none is chosen. */
  set summary({ start, end, newest_epicentre: newest }) {
    const now = HOUR * Math.ceil(Date.now() / 1000 / HOUR);
    const [first, last] = start ? [parseTime(start), parseTime(end)] : [now - DAY, now];
    this.first = first;
    this.last = last;
    // A month before the newest epicentre, so that the map has something to show in a quiet spell.
    const lastDay = Math.floor((parseTime(newest) ?? last) / DAY);
    this.usualStart = Math.max(first, DAY * (lastDay + 1 - USUAL_DAYS));
    this.strip.whole = [first, Math.max(last, first + LEAST_SPAN_S)];
  }

  /** The start of the last `days` of the catalogue: at midnight, unless that is only one day. */
  recent(days) {
    return Math.max(this.first, days > 1 ? DAY * (Math.ceil(this.last / DAY) - days) : this.last - DAY);
  }

  /** Fetch the days anew. Gives the start of the first day that differs from before, or Infinity. */
  async load(parameters) {
    const rows = await getJson("api/v1/hours", parameters, this.#daySignal());
    const before = new Map(this.days.map((bin) => [bin[0], String(bin)]));
    this.days = rows.map((row) => [
      parseTime(row.day),
      row.tremor_hours,
      row.data_hours,
      row.deaf_hours,
      row.detectable_magnitude,
      row.noise_ratio,
      row.n_epicentres,
    ]);
    this.#parameters = parameters;
    this.#showBins().catch(report);
    return this.days.find((bin) => before.get(bin[0]) !== String(bin))?.[0] ?? Infinity;
  }

  async #showBins() {
    const [{ binS, span }, signal] = [this.strip, this.#binSignal()];
    const parameters = { ...this.#parameters, start: iso(span[0]), end: iso(span[1]), bin_s: binS };
    const bins = binS === DAY ? this.days : await getJson("map/bins", parameters, signal);
    this.strip.showBins(bins, binS);
    byId("deaf-key").hidden = !bins.some((bin) => bin[3]);
    byId("magnitude-key").hidden = bins.every((bin) => bin[4] == null);
    const period = binS === HOUR ? "hour" : `${binS / 60} minutes`;
    const title = binS === DAY ? "Hours of tremor each day" : `Minutes of tremor in each ${period}`;
    byId("strip-title").textContent = title + (parameters.south == null ? "" : ", in the box");
  }
}
