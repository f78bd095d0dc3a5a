// Two layers under the epicentres: towns, and where the network can hear.

import { getJson, latestOnly } from "./api.js";
import { INK } from "./colours.js";
import { report } from "./dom.js";
import { fixed } from "./format.js";
import { near, toY } from "./geo.js";
import { label } from "./surface.js";

/**
 * @typedef {import("./view.js").View} View
 * @typedef {{name: string, latitude: number, longitude: number}} Town
 * @typedef {{magnitude: number, lines: number[][][], rings: number[][][]}} HearingLevel
 */

const PIXELS_A_TOWN = 22000;

export class Towns {
  /** @type {Town[]} */
  #towns = [];
  #signal = latestOnly();
  #onLoad;

  /** @param {() => void} onLoad */
  constructor(onLoad) {
    this.#onLoad = onLoad;
  }

  /** @param {View} view */
  async follow(view) {
    const region = view.region([0, 0], [view.width, view.height]);
    if (region.south >= region.north || region.west === region.east) return;
    try {
      this.#towns = await getJson("map/towns", region, this.#signal());
      this.#onLoad();
    } catch (error) {
      report(error);
    }
  }

  /**
   * The largest first, each where its name has room among the others and the stations.
   * @param {CanvasRenderingContext2D} context @param {View} view
   * @param {{latitude: number, longitude: number}[]} stations
   */
  draw(context, view, stations) {
    const taken = stations.map((one) => view.pixel(one.latitude, one.longitude)).map(([x, y]) => [x - 6, x + 42, y]);
    const most = taken.length + (view.width * view.height) / PIXELS_A_TOWN;
    context.save();
    Object.assign(context, { font: `italic ${context.font}`, textAlign: "left", textBaseline: "middle" });
    context.fillStyle = INK.muted;
    for (const { name, latitude, longitude } of this.#towns) {
      const [x, y] = view.pixel(latitude, longitude);
      const right = x + 5 + context.measureText(name).width;
      const crowded = taken.some(([from, to, row]) => from < right + 8 && to > x - 8 && Math.abs(row - y) < 15);
      if (crowded || x < 40 || right > view.width || y < 24) continue;
      context.fillRect(x - 1.5, y - 1.5, 3, 3);
      label(context, name, x + 5, y);
      if (taken.push([x, right, y]) >= most) break;
    }
    context.restore();
  }
}

/**
 * The less tremor it takes to be located, the deeper the green.
 * @param {CanvasRenderingContext2D} context @param {View} view @param {HearingLevel[]} levels
 */
export function drawHearing(context, view, levels) {
  /** @param {number[][]} line */
  const pixels = (line) => {
    const shift = near(line[0][0], view.meridian) - line[0][0];
    return line.map(([x, latitude]) => [view.column(x + shift), view.row(toY(latitude))]);
  };
  /** @param {number[][][]} lines */
  const path = (lines) => new Path2D(lines.map((line) => `M${pixels(line).join("L")}`).join(""));
  Object.assign(context, { strokeStyle: "rgb(11 122 92 / 0.55)", lineWidth: 1, textAlign: "center" });
  for (const { lines, rings } of levels) {
    context.fillStyle = "rgb(0 158 115 / 0.06)";
    context.fill(path(rings), "evenodd");
    context.stroke(path(lines));
  }
  context.fillStyle = INK.hearing;
  for (const { magnitude, lines } of levels) {
    const inSight = lines
      .flatMap(pixels)
      .filter(([x, y]) => x > 70 && x < view.width - 70 && y > 40 && y < view.height - 40);
    /** @param {number[]} spot */
    const offLine = ([x, y]) => Math.abs(x - 0.6 * view.width) + 0.3 * (view.height - y);
    const [spot] = inSight.toSorted((a, b) => offLine(a) - offLine(b));
    if (spot) label(context, `Me ${fixed(magnitude, 2).replace(/0$/, "")}`, spot[0], spot[1]);
  }
}
