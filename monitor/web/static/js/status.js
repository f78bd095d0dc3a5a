// The status view for the person on duty.

import { address, getJson } from "./api.js";
import { byId, element, poll, table } from "./dom.js";
import { WindowFigure } from "./figure.js";
import { count, day, duration, fixed, iso, latitude, longitude, parseTime, second, words } from "./format.js";
import { catalog, loadSummary, settings } from "./header.js";

const WINDOWS = 30;
const LATE_S = 300;
const figure = new WindowFigure(byId("window-figure"), catalog);
const badge = (kind, text) => element("span", { className: `badge ${kind}` }, words(text));
const age = (time) => Date.now() / 1000 - parseTime(time);

/** The stations, each with its `trouble`. Late is behind the bulk of them, as the daemon's clock has it. */
function diagnose(stations) {
  const newest = stations
    .map((row) => parseTime(row.last_sample))
    .filter(Boolean)
    .sort((a, b) => a - b);
  const bulk = newest[newest.length >> 1];
  return stations.map((row) => {
    const [last, reported] = [parseTime(row.last_sample), parseTime(row.reported_at)];
    if (reported && age(row.reported_at) > LATE_S) return { ...row, trouble: "no report" };
    // A silent station keeps the latency of its last packet, so it shows how long ago that was instead.
    if (last && last < bulk - LATE_S)
      return { ...row, trouble: "late", latency_s: Math.max(row.latency_s, reported - last) };
    return { ...row, trouble: row.state === "ok" ? null : row.state };
  });
}

function share(value) {
  if (value == null) return "–";
  const bar = element("span", { className: "share" });
  bar.style.setProperty("--share", `${100 * value}%`);
  return element("span", {}, bar, fixed(100 * value, 0, "%"));
}

function stationRow(row) {
  const state = row.trouble ? badge("trouble", row.trouble) : row.state ? badge("ok", "ok") : "–";
  const latency = element(
    "span",
    { title: row.last_sample ? `Newest sample ${row.last_sample}` : "" },
    duration(row.latency_s),
  );
  return [
    row.station,
    state,
    latency,
    row.gaps == null ? "–" : count(row.gaps),
    share(row.ok_share),
    share(row.solution_share),
  ];
}

function solution(row) {
  if (row.reason) return words(row.reason);
  const href = `${address("./", { catalog })}#start=${day(parseTime(row.window_start))}&id=${row.id}`;
  return element("a", { href }, `${latitude(row.latitude, 2)} ${longitude(row.longitude, 2)}`);
}

function windowRow(row, epicentres, named) {
  const time = second(parseTime(row.window_start));
  const onclick = () => {
    byId("window-title").textContent = `Window of ${time} UTC`;
    byId("window").showModal();
    figure.show(row);
  };
  const own = epicentres.filter(
    (one) => one.window_start === row.window_start && one.subnetwork === row.subnetwork,
  );
  return [
    element("button", { type: "button", onclick, id: `window ${row.window_start} ${row.subnetwork}` }, time),
    ...(named ? [row.subnetwork] : []),
    badge(row.status, row.status),
    `${row.n_stations_ok} of ${row.n_stations}`,
    element(
      "div",
      {},
      own.map((one) => element("div", {}, solution(one))),
    ),
  ];
}

/** Put new content in place only if it differs, and keep the reader's scroll and focus. */
function update(id, content) {
  const [old, focused] = [byId(id).firstChild, document.activeElement];
  if (old?.isEqualNode(content)) return;
  const scrolled = old?.scrollLeft ?? 0;
  byId(id).replaceChildren(content);
  content.scrollLeft = scrolled;
  (focused === old ? content : byId(focused.id))?.focus({ preventScroll: true });
}

function showFigures(summary, stations, days) {
  const reports = stations
    .map((row) => row.reported_at)
    .filter(Boolean)
    .sort();
  const newest = days.at(-1);
  const figures = [
    ["Newest window ended", summary.end ? `${duration(age(summary.end))} ago` : "–"],
    ["Daemon last reported", reports.length ? `${duration(Math.max(0, age(reports.at(-1))))} ago` : "never"],
    [
      "Stations in order",
      `${stations.filter((row) => row.state && !row.trouble).length} of ${stations.length}`,
    ],
    [newest ? `Tremor on ${newest.day}` : "Tremor", newest ? fixed(newest.tremor_hours, 1, " h") : "–"],
  ];
  const card = ([name, value]) =>
    element("div", {}, element("span", { className: "note" }, name), element("strong", {}, value));
  byId("figures").replaceChildren(...figures.map(card));
}

async function refresh() {
  const summary = (await loadSummary()) ?? {};
  const [stations, { windows }] = await Promise.all([
    summary.name ? getJson("api/v1/stations", { catalog }).then(diagnose) : [],
    summary.end ? getJson("api/v1/windows", { catalog, limit: WINDOWS }) : { windows: [] },
  ]);
  const since = { catalog, start: windows.at(-1)?.window_start, status: "all" };
  const [days, { epicentres }] = await Promise.all([
    summary.end ? getJson("api/v1/hours", { catalog, start: iso(parseTime(summary.end) - 86400) }) : [],
    windows.length ? getJson("api/v1/tremor", since) : { epicentres: [] },
  ]);
  showFigures(
    summary,
    stations,
    days.filter((row) => row.data_hours !== 0),
  );

  const none = (text) => element("p", {}, text);
  const worstFirst = stations.toSorted((a, b) => !a.trouble - !b.trouble);
  const stationHeadings = ["Station", "State", "Latency", "Gaps", "Usable", "In solutions"];
  update(
    "stations",
    stations.length
      ? table(stationHeadings, worstFirst.map(stationRow))
      : none("This catalogue has no stations."),
  );

  const named = new Set(windows.map((row) => row.subnetwork)).size > 1;
  const headings = ["Start (UTC)", ...(named ? ["Subnetwork"] : []), "Outcome", "Stations", "Result"];
  const rows = windows.map((row) => windowRow(row, epicentres, named));
  update("windows", rows.length ? table(headings, rows) : none("This catalogue has no windows."));
}

poll(refresh, settings.refresh_s);
