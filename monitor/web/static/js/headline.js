// The line on top of every page: is there tremor now, and is data arriving?

import { address, getJson } from "./api.js";
import { element } from "./dom.js";
import { duration, minute, parseTime } from "./format.js";
import { required } from "./typed.js";

/**
 * @typedef {{start: string, latitude: number, longitude: number}} Activity
 * @typedef {{state: string, cause: string | null, last_packet: string | null}} Feed
 * @typedef {object} Situation
 * @property {string} headline
 * @property {string} state
 * @property {string | null} data_end
 * @property {boolean} current
 * @property {Activity[]} tremor
 * @property {Activity | null} last_tremor
 * @property {Feed | null} feed
 */

const ZOOM = 8;
const [line, freshness] = [required("headline", HTMLElement), required("freshness", HTMLElement)];

/** @param {Situation} now @returns {[string, string]} the class and the text */
function feedInWords({ feed, current, data_end: dataEnd }) {
  const [end, packet] = [parseTime(dataEnd), parseTime(feed?.last_packet)];
  if (feed?.state === "stopped")
    return ["stopped", packet ? `No data for ${duration(Math.max(0, Date.now() / 1000 - packet))}` : "No data"];
  if (end == null) return ["", "No data yet"];
  const to = `to ${minute(end)} UTC`;
  if (feed?.state === "ended") return ["", `Replayed ${to}`];
  if (feed?.state === "starting") return ["", `Starting; data ${to}`];
  if (current) return ["live", `Live ${to}`];
  return ["", feed ? `Catching up or replaying, ${to}` : `Data ${to}`];
}

/** @param {string} state @param {string} text @param {string} [href] */
function show(state, text, href) {
  line.className = state;
  // Unchanged text is left alone, or a screen reader would read it out at every refresh.
  if (line.dataset.shown === text + href) return;
  line.dataset.shown = text + href;
  line.replaceChildren(element("span", {}, text), " ", href ? element("a", { href }, "Show") : "");
}

/**
 * Ask how things stand, and say so.
 * @param {string | null} catalog @param {boolean} exists @returns {Promise<Situation | null>}
 */
export async function loadHeadline(catalog, exists) {
  /** @type {Situation | null} */
  const now = exists ? await getJson("api/v1/now", { catalog }) : null;
  const shown = now?.tremor[0] ?? now?.last_tremor;
  const place = shown && `#start=${shown.start.slice(0, 10)}&view=${shown.latitude},${shown.longitude},${ZOOM}`;
  show(now?.state ?? "", now?.headline ?? "No data yet.", place ? address("./", { catalog }) + place : undefined);
  [freshness.className, freshness.textContent] = now ? feedInWords(now) : ["", "No data yet"];
  return now;
}

/** With no answer from the server, nothing may go on looking live. */
export function showNoAnswer() {
  show("stopped", "It is not known whether there is tremor now, and what is shown below may be old.");
  [freshness.className, freshness.textContent] = ["stopped", "No answer"];
}
