// @ts-nocheck
// Why is this dot here? One epicentre's errors, stations, array results and waveforms.

import { byId, element, table } from "./dom.js";
import { fixed, latitude, longitude, parseTime, second, words } from "./format.js";
import { settings } from "./header.js";
import { reviewOf } from "./review.js";

const STATUS_NOTES = {
  tremor: "Others lie near it in place and time.",
  preliminary: "Located, and waiting for others near it.",
  isolated: "Located, but with no other near it.",
};

/** Why it has its status, or after a review what the program had made of it. */
function explanation(row) {
  const reason = row.reason && `${words(row.reason)}. ${settings.words[row.reason] ?? ""}`;
  if (row.review) return reason ? `The program had rejected it: ${reason}` : "The program had accepted it.";
  return STATUS_NOTES[row.status] ?? (reason ? `Reason: ${reason}` : "No reason is recorded.");
}

function windowAlone(row) {
  const position = `${latitude(row.window_latitude)} ${longitude(row.window_longitude)}`;
  return `${position}, ${fixed(row.window_depth_km, 1, " km")} deep, radius ${fixed(row.window_radius90_km, 1, " km")}`;
}

function facts(row, place) {
  const given = (value, text) => value != null && text;
  const depthError = row.depth_error_km == null ? "" : ` ± ${fixed(row.depth_error_km, 1)}`;
  const axes = `${fixed(row.semi_major_km, 1)} × ${fixed(row.semi_minor_km, 1)} km, ${fixed(row.azimuth_deg, 0, "°")}`;
  const cautions = [
    row.at_grid_edge && "at the edge of the grid",
    row.outside_network && "outside the network",
    row.subnetwork === "arrays" && "located by arrays alone",
  ];
  return [
    ["Place", place],
    ["Position", `${latitude(row.latitude)} ${longitude(row.longitude)}`],
    [
      "Depth",
      given(row.depth_km, `${fixed(row.depth_km, 1)}${depthError} km${row.depth_fixed ? ", fixed" : ""}`),
    ],
    ["90% radius", given(row.radius90_km, fixed(row.radius90_km, 1, " km"))],
    ["90% semi-axes", given(row.semi_major_km, axes)],
    ["Refined", given(row.refined, row.refined ? "with the windows around it" : "no")],
    ["Its window alone", row.refined && windowAlone(row)],
    ["Bootstrap error", given(row.error_km, fixed(row.error_km, 1, " km"))],
    ["Coherence", given(row.coherence, fixed(row.coherence, 2))],
    ["Magnitude", given(row.magnitude, `Me ${fixed(row.magnitude, 1)}`)],
    ["Duration", given(row.duration_s, fixed(row.duration_s, 0, " s"))],
    ["S–P depth", given(row.s_minus_p_depth_km, fixed(row.s_minus_p_depth_km, 1, " km"))],
    ["Above the plate", given(row.height_above_plate_km, fixed(row.height_above_plate_km, 1, " km"))],
    ["Constrained by", row.constrained_by?.replaceAll("+", ", ").replace("s-p", "S–P")],
    ["Caution", cautions.filter(Boolean).join("; ")],
  ].filter(([, text]) => text);
}

function stationList(stations) {
  const chip = ({ station, used, state }) =>
    element(
      "li",
      { className: used ? "used" : "" },
      station,
      state && state !== "ok" && ` (${words(state)})`,
    );
  const [used, others] = [true, false].map((wanted) => stations.filter((station) => station.used === wanted));
  const group = (title, members) =>
    members.length
      ? [
          element("h3", {}, `${title} (${members.length})`),
          element("ul", { className: "chips" }, members.map(chip)),
        ]
      : [];
  return [...group("Stations used", used), ...group("Not used", others)];
}

function arrayTable(arrays) {
  if (!arrays.length) return [];
  const rows = arrays.map((row) => [
    row.array,
    words(row.status),
    fixed(row.slowness_s_km, 3, " s/km"),
    fixed(row.back_azimuth_deg, 0, "°"),
    fixed(row.s_minus_p_s, 2, " s"),
    fixed(row.depth_km, 1, " km"),
  ]);
  const notes = arrays.flatMap(({ array, s_minus_p_refused: refused, strays }) => [
    refused && `${array} gives no S–P time: ${settings.refusals[refused] ?? words(refused)}.`,
    strays?.length && `${array} turned over or left out ${strays.join(", ")}.`,
  ]);
  return [
    element("h3", {}, "Arrays"),
    table(["Array", "Outcome", "Slowness", "From", "S–P", "Depth"], rows),
    ...notes.filter(Boolean).map((text) => element("p", { className: "note" }, text)),
  ];
}

/** Fill the panel, or with null close it. */
export function showDetail(detail) {
  document.body.classList.toggle("has-detail", Boolean(detail));
  byId("detail").hidden = !detail;
  if (!detail) return;
  const { epicentre: row, stations, arrays, place } = detail;
  byId("detail-title").textContent = `${second(parseTime(row.window_start))} UTC`;
  const terms = facts(row, place).flatMap(([name, text]) => [element("dt", {}, name), element("dd", {}, text)]);
  byId("detail-facts").replaceChildren(
    element("p", {}, element("span", { className: `badge ${row.status}` }, row.status), " ", explanation(row)),
    reviewOf(row),
    element(
      "div",
      { className: "beside" },
      element("dl", {}, terms),
      element("div", {}, stationList(stations)),
    ),
    ...arrayTable(arrays),
  );
}
