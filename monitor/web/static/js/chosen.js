// @ts-nocheck
// The epicentre that the reader has opened: finding it from a dot, stepping on from it, and showing it.

import { getJson, latestOnly } from "./api.js";
import { showDetail } from "./detail.js";
import { byId } from "./dom.js";
import { WindowFigure } from "./figure.js";
import { iso, parseTime } from "./format.js";
import { wrap } from "./geo.js";
import { catalog } from "./header.js";

const SAME_DEGREES = 1e-4;

export class Chosen {
  detail = null;
  #signal = latestOnly();
  #figure = new WindowFigure(byId("detail-figure"), catalog);

  /** The id behind a dot. The map's records carry none, which makes them a third smaller. */
  async idAt(points, index, query) {
    const [time, latitude, x] = [points.time[index], points.latitude[index], points.x[index]];
    const { epicentres } = await getJson(
      "api/v1/tremor",
      { ...query, start: iso(time), end: iso(time + 1) },
      this.#signal(),
    );
    const miss = (row) => Math.hypot(row.latitude - latitude, wrap(row.longitude - x));
    return epicentres.toSorted((a, b) => miss(a) - miss(b))[0]?.id;
  }

  /** The id that follows another in the selection, in the order "time" or "-time". */
  async idAfter(id, order, query) {
    const { epicentres } = await getJson(
      "api/v1/tremor",
      { ...query, order, after: id, limit: 1 },
      this.#signal(),
    );
    return epicentres[0]?.id;
  }

  /** Open an epicentre, or with null close it. */
  async show(id) {
    const signal = this.#signal();
    this.detail = id && (await getJson(`api/v1/tremor/${id}`, { catalog }, signal));
    showDetail(this.detail);
    if (this.detail) this.#figure.show(this.detail.epicentre);
  }

  /** Show what a review, refining or a re-run has changed. The figure stays. */
  async refresh() {
    const { detail } = this;
    if (!detail) return;
    const fresh = await getJson(`api/v1/tremor/${detail.epicentre.id}`, { catalog }).catch(() => detail);
    if (this.detail === detail && JSON.stringify(fresh) !== JSON.stringify(detail)) showDetail((this.detail = fresh));
  }

  /** Its index among the points, or -1. */
  indexIn({ n, time, latitude }) {
    const row = this.detail?.epicentre;
    const start = row && Math.floor(parseTime(row.window_start));
    for (let index = row ? time.indexOf(start) : n; index < n && time[index] === start; index++) {
      if (Math.abs(latitude[index] - row.latitude) < SAME_DEGREES) return index;
    }
    return -1;
  }
}
