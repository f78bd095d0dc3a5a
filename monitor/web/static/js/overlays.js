// @ts-nocheck
// What lies over the epicentres: stations, the box, the line of strike, and the chosen epicentre.

import { numberTicks } from "./axes.js";
import { INK } from "./colours.js";
import { words } from "./format.js";
import { RADIAN, destination, ellipse, widthOf } from "./geo.js";
import { label, ring } from "./surface.js";

function trace(context, view, places) {
  context.beginPath();
  for (const place of places) context.lineTo(...view.pixel(...place));
}

/** Triangles, filled for the stations in `used`, and named where the name has room. */
export function drawStations(context, view, stations, used) {
  const taken = [];
  const placed = stations.map((station) => [
    station.station,
    ...view.pixel(station.latitude, station.longitude),
    station.trouble,
  ]);
  Object.assign(context, {
    textAlign: "left",
    textBaseline: "middle",
    lineWidth: 1.2,
    strokeStyle: INK.text,
  });
  for (const [name, x, y, trouble] of placed) {
    if (x < -60 || x > view.width + 8 || y < -8 || y > view.height + 8) continue;
    const triangle = new Path2D(`M${x} ${y - 6}l5.5 10h-11z`);
    context.fillStyle = used.includes(name) ? INK.chosen : trouble ? INK.deaf : "#fff";
    context.fill(triangle);
    context.stroke(triangle);
    const text = name.slice(name.indexOf(".") + 1) + (trouble ? ` (${words(trouble)})` : "");
    const right = x + 8 + context.measureText(text).width;
    const hidesLabel = taken.some(([from, to, row]) => from < right && to > x && Math.abs(row - y) < 13);
    const hidesStation = placed.some(
      ([, column, row]) => column > x && column < right + 6 && Math.abs(row - y) < 10,
    );
    if (hidesLabel || (hidesStation && !trouble) || view.scale < 90) continue;
    context.fillStyle = trouble ? INK.chosen : INK.text;
    label(context, text, x + 8, y);
    taken.push([x, right, y]);
  }
}

export function drawBox(context, view, box) {
  const width = widthOf(box) * view.scale;
  const [middle, top] = view.pixel(box.north, box.west + widthOf(box) / 2);
  const rectangle = [middle - width / 2, top, width, view.pixel(box.south, box.west)[1] - top];
  context.beginPath();
  context.rect(0, 0, view.width, view.height);
  context.rect(...rectangle);
  Object.assign(context, { fillStyle: "rgb(27 39 51 / 0.1)", strokeStyle: INK.accent, lineWidth: 2 }).fill(
    "evenodd",
  );
  context.strokeRect(...rectangle);
}

/** The line that the migration chart measures along, with that chart's kilometres. */
export function drawStrike(context, view, { latitude, longitude, azimuth, low, high }) {
  const at = (km) => destination(latitude, longitude, azimuth, km);
  const [from, to] = [view.pixel(...at(low)), view.pixel(...at(high))];
  const length = Math.hypot(to[0] - from[0], to[1] - from[1]);
  if (length < 90) return;
  Object.assign(context, {
    strokeStyle: "rgb(27 39 51 / 0.55)",
    fillStyle: INK.muted,
    lineWidth: 1,
    textAlign: "right",
  });
  trace(
    context,
    view,
    Array.from({ length: 33 }, (_, step) => at(low + ((high - low) * step) / 32)),
  );
  context.stroke();
  const [acrossX, acrossY] = [(4 * (from[1] - to[1])) / length, (4 * (to[0] - from[0])) / length];
  for (const [km] of numberTicks(low, high, Math.min(length / 40, 12))) {
    const [x, y] = view.pixel(...at(km));
    const size = km ? 1 : 2;
    context.stroke(
      new Path2D(`M${x - size * acrossX} ${y - size * acrossY}l${2 * size * acrossX} ${2 * size * acrossY}`),
    );
  }
}

/** A diamond, with a ray towards where the array heard the tremor. */
function drawArray(context, view, { array, latitude, longitude, back_azimuth_deg: bearing }) {
  const [x, y] = view.pixel(latitude, longitude);
  Object.assign(context, {
    strokeStyle: INK.accent,
    fillStyle: INK.accent,
    lineWidth: 2,
    textAlign: "right",
  });
  if (bearing != null) {
    context.stroke(
      new Path2D(`M${x} ${y}l${60 * Math.sin(bearing * RADIAN)} ${-60 * Math.cos(bearing * RADIAN)}`),
    );
  }
  context.fill(new Path2D(`M${x} ${y - 8}l8 8l-8 8l-8 -8z`));
  label(context, array, x - 11, y);
}

/** Lines to the stations used, each array's bearing, the 90% ellipse, and where its window alone put it. */
export function drawChosen(context, view, { epicentre, stations, arrays }) {
  const here = [epicentre.latitude, epicentre.longitude];
  Object.assign(context, { strokeStyle: "rgb(194 65 12 / 0.4)", lineWidth: 1 });
  for (const { latitude, longitude } of stations.filter(
    (station) => station.used && station.latitude != null,
  )) {
    trace(context, view, [here, [latitude, longitude]]);
    context.stroke();
  }
  for (const array of arrays.filter((one) => one.latitude != null)) drawArray(context, view, array);
  const major = epicentre.semi_major_km ?? epicentre.radius90_km;
  if (major != null) {
    trace(
      context,
      view,
      ellipse(...here, major, epicentre.semi_minor_km ?? major, epicentre.azimuth_deg ?? 0),
    );
    Object.assign(context, {
      fillStyle: "rgb(194 65 12 / 0.14)",
      strokeStyle: INK.chosen,
      lineWidth: 1.5,
    }).fill();
    context.stroke();
  }
  if (epicentre.refined) {
    const alone = [epicentre.window_latitude, epicentre.window_longitude];
    trace(context, view, [here, alone]);
    Object.assign(context, { strokeStyle: INK.text, lineWidth: 1.2 }).stroke();
    context.beginPath();
    context.arc(...view.pixel(...alone), 4, 0, 2 * Math.PI);
    context.stroke();
  }
  ring(context, ...view.pixel(...here), INK.chosen);
}
