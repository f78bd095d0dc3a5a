// @ts-nocheck
// The status view for the person on duty.

import { address, getJson } from "./api.js";
import { byId, element, poll, table } from "./dom.js";
import { WindowFigure } from "./figure.js";
import { count, day, duration, fixed, iso, latitude, longitude, minute, parseTime, second, words } from "./format.js";
import { catalog, loadSummary, settings } from "./header.js";

const WINDOWS = 30;
const LATE_S = 300;
const REPLAY_S = 7 * 86400;
const FEED_WORDS = { starting: "starting", receiving: "arriving", stopped: "stopped", ended: "replayed" };
const figure = new WindowFigure(byId("window-figure"), catalog);
const badge = (kind, text) => element("span", { className: `badge ${kind}` }, words(text));
const remark = (text) => text && element("small", {}, text);
const ratio = (value) => (value == null ? "–" : `${fixed(value, value < 10 ? 1 : 0)} ×`);
const age = (time) => Date.now() / 1000 - parseTime(time);

/** A stopped feed leaves every station as it last was, so then none is judged. */
function diagnose(stations, feed) {
  const stopped = feed?.state === "stopped";
  // In a replay the data is years old, and only how far a station is behind the others means anything.
  const replay = stations.filter((row) => row.latency_s > REPLAY_S).length > stations.length / 2;
  return stations.map((row) => {
    const latency = replay ? row.behind_s : row.latency_s;
    // A silent station keeps the latency of its last packet, so it shows how long ago that was instead.
    const silent = row.last_sample && !replay && (stopped || row.trouble === "late");
    const shown = { ...row, replay, latency_s: silent ? Math.max(latency, age(row.last_sample)) : latency };
    if (stopped) return { ...shown, trouble: "no feed", explanation: null };
    const unheard = !feed && row.reported_at && age(row.reported_at) > LATE_S;
    return unheard ? { ...shown, trouble: "no report", explanation: null } : shown;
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
    element("div", {}, state, remark(row.explanation)),
    latency,
    row.gaps == null ? "–" : count(row.gaps),
    share(row.ok_share),
    share(row.solution_share),
    ratio(row.noise_ratio),
  ];
}

function solution(row) {
  const href = `${address("./", { catalog })}#start=${day(parseTime(row.window_start))}&id=${row.id}`;
  const position = `${latitude(row.latitude, 2)} ${longitude(row.longitude, 2)}`;
  const why = row.review ? `${row.review} by ${row.reviewer}` : settings.words[row.reason];
  return [element("a", { href }, row.reason && !row.review ? words(row.reason) : position), remark(why)];
}

function windowRow(row, epicentres, named) {
  const time = second(parseTime(row.window_start));
  const outcome = row.deaf ? "deaf" : row.status;
  const onclick = () => {
    byId("window-title").textContent = `Window of ${time} UTC`;
    byId("window-note").textContent = settings.words[outcome];
    byId("window").showModal();
    figure.show(row);
  };
  const own = epicentres.filter(
    (one) => one.window_start === row.window_start && one.subnetwork === row.subnetwork,
  );
  return [
    element("button", { type: "button", onclick, id: `window ${row.window_start} ${row.subnetwork}` }, [
      element("span", { className: "date" }, time.slice(0, 11)),
      time.slice(11),
    ]),
    ...(named ? [row.subnetwork] : []),
    Object.assign(badge(outcome, outcome), { title: settings.words[outcome] }),
    `${row.n_stations_ok} of ${row.n_stations}`,
    row.detectable_magnitude == null ? ratio(row.noise_ratio) : `Me ${fixed(row.detectable_magnitude, 1)}`,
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
  const [newest, { feed, hearing = [] }] = [days.at(-1), summary.now ?? {}];
  const worst = (name) => hearing.map((one) => one[name]).filter((value) => value != null).sort((a, b) => b - a)[0];
  const [magnitude, deaf] = [worst("detectable_magnitude"), hearing.some((one) => one.deaf)];
  const ended = summary.end && (age(summary.end) > REPLAY_S ? minute(parseTime(summary.end)) : `${duration(Math.max(0, age(summary.end)))} ago`);
  const figures = [
    ["Feed", FEED_WORDS[feed?.state] ?? "no daemon", feed?.state === "stopped"],
    ["Newest window ended", ended || "–"],
    ["Detectable magnitude", magnitude == null ? "–" : `Me ${fixed(magnitude, 1)}`, deaf],
    ["Noise over usual", ratio(worst("noise_ratio")), deaf],
    [
      "Stations in order",
      `${stations.filter((row) => row.state && !row.trouble).length} of ${stations.length}`,
    ],
    [newest ? `Tremor, ${newest.day}` : "Tremor", newest ? fixed(newest.tremor_hours, 1, " h") : "–"],
    ["Deaf on that day", fixed(newest?.deaf_hours, 1, " h")],
  ];
  const card = ([name, value, bad]) =>
    element("div", { className: bad ? "bad" : "" }, element("span", { className: "note" }, name), element("strong", {}, value));
  byId("figures").replaceChildren(...figures.map(card));
}

async function refresh() {
  const summary = (await loadSummary()) ?? {};
  const [stations, { windows }] = await Promise.all([
    summary.name ? getJson("api/v1/stations", { catalog }).then((rows) => diagnose(rows, summary.now.feed)) : [],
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
  const lateness = stations[0]?.replay ? "Behind others" : "Latency";
  const stationHeadings = ["Station", "State", lateness, "Gaps", "Usable", "In solutions", "Noise"];
  update(
    "stations",
    stations.length
      ? table(stationHeadings, worstFirst.map(stationRow))
      : none("This catalogue has no stations."),
  );

  const named = new Set(windows.map((row) => row.subnetwork)).size > 1;
  const hearing = windows.some((row) => row.detectable_magnitude != null) ? "Detectable" : "Noise";
  const headings = ["Start (UTC)", ...(named ? ["Subnetwork"] : []), "Outcome", "Stations", hearing, "Result"];
  const rows = windows.map((row) => windowRow(row, epicentres, named));
  update("windows", rows.length ? table(headings, rows) : none("This catalogue has no windows."));
}

poll(refresh, settings.refresh_s);
