// The bar on top of every page: the choice of catalogue, and how fresh the data is.

import { address, getJson } from "./api.js";
import { byId, element } from "./dom.js";
import { minute, parseTime } from "./format.js";

const LIVE_S = 1800;

export const catalog = new URLSearchParams(location.search).get("catalog");
export const settings = JSON.parse(document.body.dataset.settings);

const current = catalog ?? settings.catalog;
let exists = false;

async function showCatalogues() {
  const names = (await getJson("api/v1/catalogues")).map(({ name }) => name);
  const options = [...new Set([current, ...names])].map((name) => element("option", { value: name }, name));
  const select = byId("catalogue");
  if (select.length !== options.length) select.replaceChildren(...options);
  select.hidden = options.length < 2;
  select.onchange = () => location.assign(address(location.pathname, { catalog: select.value }));
  for (const link of document.querySelectorAll("nav a")) link.search = address("", { catalog });
  exists = names.includes(current);
}

/** The catalogue's summary, shown in the bar; null for as long as there is no such catalogue. */
export async function loadSummary() {
  if (!exists) await showCatalogues();
  const summary = exists ? await getJson("api/v1/summary", { catalog }) : null;
  const end = parseTime(summary?.end);
  const live = end != null && Date.now() / 1000 - end < LIVE_S;
  byId("freshness").className = live ? "live" : "";
  byId("freshness").textContent =
    end == null ? "No data yet" : `${live ? "Live" : "Data"} to ${minute(end)} UTC`;
  return summary;
}
