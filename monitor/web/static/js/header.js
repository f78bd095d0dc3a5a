// @ts-nocheck
// The bar on top of every page: the choice of catalogue, and how fresh the data is.

import { address, getJson } from "./api.js";
import { byId, element } from "./dom.js";
import { loadHeadline, showNoAnswer } from "./headline.js";

const ANSWER_MS = 15000;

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

/** The catalogue's summary, with the situation as `now`; null for as long as there is no such catalogue. */
export async function loadSummary() {
  // A server that hangs must not leave the page looking live either.
  const timer = setTimeout(showNoAnswer, ANSWER_MS);
  try {
    if (!exists) await showCatalogues();
    const [summary, now] = await Promise.all([
      exists && getJson("api/v1/summary", { catalog }),
      loadHeadline(catalog, exists),
    ]);
    return summary ? { ...summary, now } : null;
  } catch (error) {
    showNoAnswer();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}
