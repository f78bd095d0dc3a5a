// @ts-nocheck
// The parts of the map page that only show text: the legend, tooltips, episodes and downloads.

import { address } from "./api.js";
import { RAMPS } from "./colours.js";
import { byId, element } from "./dom.js";
import {
  DAY,
  clamp,
  compass,
  count,
  day,
  duration,
  fixed,
  minute,
  moment,
  parseTime,
  plural,
  second,
} from "./format.js";
import { catalog } from "./header.js";
import { STATUSES } from "./points.js";

const EPISODES_AT_FIRST = 200;
const QUICK_ROWS = 50000;
const TITLES = { time: "Time (UTC)", depth: "Depth (km)", magnitude: "Energy magnitude" };

function showRamp(colour, title, low, high) {
  byId("legend-title").textContent = title;
  byId("legend-ramp").style.background = low == null ? "#aaa" : RAMPS[colour].css;
  byId("legend-low").textContent = low ?? "none known";
  byId("legend-high").textContent = high ?? "";
}

export function showLegend(colour, range, points) {
  byId("legend").hidden = !points.n;
  const present = STATUSES.filter((_, code) => points.status.subarray(0, points.n).includes(code));
  const mixed = colour !== "density" && present.some((status) => status !== "tremor");
  const key = (status) => element("span", { className: `key ${status}` }, status);
  byId("legend-keys").replaceChildren(...(mixed ? present.map(key) : []));
  if (colour === "density") return;
  const asTime = range?.[1] - range?.[0] > 3 * DAY ? day : (time) => minute(time).slice(5);
  showRamp(
    colour,
    TITLES[colour],
    ...(range ?? []).map(colour === "time" ? asTime : (value) => fixed(value, 1)),
  );
}

export function showDensityLegend(most, cellKm) {
  showRamp("density", `Epicentres in a ${Number(cellKm.toPrecision(2))} km cell (log)`, "1", count(most));
}

export function showHearingKey(levels, end) {
  const hour = `in the hour to ${minute(end)}`;
  byId("hearing-key").textContent = levels.length
    ? `Green: the least magnitude that would have been located ${hour}`
    : `Too few stations had data and a response ${hour}`;
}

export function showProgress(n) {
  byId("workspace").ariaBusy = true;
  if (n > QUICK_ROWS) byId("count").textContent = `Loading ${count(n)}…`;
}

export function showSelection({ n }, strike, times, summary) {
  byId("workspace").ariaBusy = false;
  byId("count").textContent = plural(n, "epicentre");
  byId("period").textContent = summary.end
    ? times.map((time) => moment(time - (time % 60))).join(" to ")
    : "";
  byId("empty").hidden = n > 0;
  const nothing =
    catalog && !summary.name ? "There is no catalogue of this name." : "No tremor has been located yet.";
  byId("empty").textContent = summary.newest_epicentre ? "No epicentres in this selection." : nothing;
  byId("strike").placeholder = n ? strike.azimuth : "";
  byId("migration-title").textContent = n
    ? `Along strike, km towards ${compass(strike.azimuth)}`
    : "Along strike";
}

export function showPointTip(canvas, points, index, x, y) {
  canvas.classList.toggle("over-point", index >= 0);
  if (index < 0) return showTip(canvas, null);
  const [depth, magnitude] = [points.value("depth", index), points.value("magnitude", index)];
  const parts = [
    depth != null && fixed(depth, 0, " km deep"),
    magnitude != null && `Me ${fixed(magnitude, 1)}`,
  ];
  showTip(canvas, [second(points.time[index]), ...parts.filter(Boolean)].join(" · "), x, y);
}

/** Show `text` above a place on a canvas; null hides it. */
export function showTip(canvas, text, x, y) {
  const tip = Object.assign(byId("tip"), { hidden: !text, textContent: text });
  if (!text) return;
  const { left, top } = canvas.getBoundingClientRect();
  tip.style.left = `${clamp(left + x - tip.offsetWidth / 2, 4, innerWidth - tip.offsetWidth - 4)}px`;
  tip.style.top = `${top + y - 36}px`;
}

export function showDownloads(parameters) {
  for (const link of byId("downloads").querySelectorAll("a")) {
    link.href = address("api/v1/export", { ...parameters, format: link.dataset.format });
  }
}

function episodeItem(episode, onChoose) {
  const [start, end] = [parseTime(episode.start), parseTime(episode.end)];
  const { migration_km_day: speed, migration_azimuth_deg: azimuth } = episode;
  const facts = [
    `${fixed(episode.hours, episode.hours < 10 ? 1 : 0)} h of tremor`,
    `${fixed(episode.length_km, 0)} km`,
  ];
  if (speed != null && azimuth != null)
    facts.push(`${fixed(speed, speed < 10 ? 1 : 0)} km/day ${compass(azimuth)}`);
  const button = element(
    "button",
    { type: "button", onclick: () => onChoose(episode, start, end) },
    element("strong", {}, day(start)),
    element("span", {}, `lasted ${duration(end - start)}`),
    element("small", { className: "place" }, episode.place),
    element("small", {}, facts.join(" · ")),
  );
  return element("li", {}, button);
}

export function showEpisodes(episodes, onChoose, most = EPISODES_AT_FIRST) {
  const key =
    byId("episode-order").value === "hours" ? (episode) => episode.hours : ({ start }) => parseTime(start);
  const items = episodes
    .toSorted((a, b) => key(b) - key(a))
    .slice(0, most)
    .map((one) => episodeItem(one, onChoose));
  const onclick = () => showEpisodes(episodes, onChoose, Infinity);
  if (episodes.length > most)
    items.push(element("li", {}, element("button", { type: "button", onclick }, "Show all")));
  if (!episodes.length) items.push(element("li", { className: "note" }, "None so far."));
  const list = byId("episodes");
  const focused = [...list.children].findIndex((item) => item.contains(document.activeElement));
  list.replaceChildren(...items);
  list.children[focused]?.querySelector("button")?.focus({ preventScroll: true });
  byId("episode-order").onchange = () => showEpisodes(episodes, onChoose);
  byId("episode-order").hidden = episodes.length < 2;
}
