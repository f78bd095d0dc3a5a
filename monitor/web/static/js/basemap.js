// @ts-nocheck
// What lies under the epicentres: coasts and borders or tiles, the plate's contours, and the graticule.

import { getJson, latestOnly } from "./api.js";
import { multiples, roundStep } from "./axes.js";
import { INK } from "./colours.js";
import { element, report } from "./dom.js";
import { clamp, latitude, longitude } from "./format.js";
import { KM_PER_DEGREE, RADIAN, near, toLatitude, toY, wrap } from "./geo.js";
import { show } from "./raster.js";
import { label } from "./surface.js";

const MARGIN_PX = 320;
const MOST_FINE_DEGREES = 90;
const MOST_TILES = 256;

/** One path from lines of the form [x, latitude, x, latitude, ...]. */
function toPath(lines) {
  const path = new Path2D();
  for (const line of lines) {
    path.moveTo(line[0], toY(line[1]));
    for (let at = 2; at < line.length; at += 2) path.lineTo(line[at], toY(line[at + 1]));
  }
  return path;
}

/** Stroking thousands of shores is too slow for every frame, so they are drawn once, with a margin. */
export class Coasts {
  #paths = null;
  #picture = null;
  #asked = "";
  #signal = latestOnly();

  constructor(onLoad) {
    this.onLoad = onLoad;
  }

  /** Draw and fetch what a view needs. The area is rounded outwards, so that small moves ask for nothing new. */
  async follow(view) {
    const { left, right, bottom, top, scale } = view;
    if (this.#paths && !this.#serves(view)) this.#render(view);
    const step = clamp(2 ** Math.ceil(Math.log2(Math.max(right - left, top - bottom) / 4)), 2, 64);
    const [below, above] = [
      (v) => step * Math.floor(v / step - 0.5),
      (v) => step * Math.ceil(v / step + 0.5),
    ];
    const area = {
      west: Math.max(-720, below(left)),
      east: Math.min(720, above(right)),
      south: Math.max(-89, below(toLatitude(bottom))),
      north: Math.min(89, above(toLatitude(top))),
    };
    const fine = scale > 20 && Math.max(area.east - area.west, area.north - area.south) <= MOST_FINE_DEGREES;
    area.resolution = fine ? "i" : scale > 8 ? "l" : "c";
    if (JSON.stringify(area) === this.#asked) return;
    this.#asked = JSON.stringify(area);
    try {
      const layers = await getJson("map/coasts", area, this.#signal());
      this.#paths = Object.fromEntries(Object.entries(layers).map(([name, lines]) => [name, toPath(lines)]));
      this.#render(view);
    } catch (error) {
      if (error.name !== "AbortError") this.#asked = "";
      report(error);
    }
  }

  draw(context, view) {
    if (this.#picture) show(context, this.#picture, view.frame);
  }

  #render({ frame }) {
    const [margin, pixel] = [Math.round(MARGIN_PX * frame.ratio), frame.ratio / frame.gainX];
    const canvas = element("canvas", { width: frame.width + 2 * margin, height: frame.height + 2 * margin });
    const [context, { land, lakes, lake_islands: islands, countries, states }] = [
      canvas.getContext("2d"),
      this.#paths,
    ];
    context.setTransform(frame.gainX, 0, 0, frame.gainY, frame.offsetX + margin, frame.offsetY + margin);
    // The fill goes over the outline, which hides the cut that continents have at 180 degrees.
    Object.assign(context, { strokeStyle: INK.coast, lineWidth: 1.6 * pixel, lineJoin: "bevel" });
    for (const [path, fillStyle] of [
      [land, INK.land],
      [lakes, INK.sea],
      [islands, INK.land],
    ]) {
      context.stroke(path);
      Object.assign(context, { fillStyle }).fill(path);
    }
    Object.assign(context, { strokeStyle: INK.border, lineWidth: 0.6 * pixel }).stroke(states);
    Object.assign(context, { lineWidth: 1.2 * pixel }).stroke(countries);
    this.#picture = { frame, canvas, cellPx: 1, left: -margin, top: -margin };
    this.onLoad();
  }

  #serves({ frame }) {
    const old = this.#picture.frame;
    const moved = Math.max(Math.abs(frame.offsetX - old.offsetX), Math.abs(frame.offsetY - old.offsetY));
    return (
      ["gainX", "width", "height"].every((name) => frame[name] === old[name]) &&
      moved < (MARGIN_PX * frame.ratio) / 2
    );
  }
}

/** Tiles lie over the coasts, which therefore still show where the tile server is out of reach. */
export class Tiles {
  #images = new Map();

  constructor(template, onLoad) {
    Object.assign(this, { template, onLoad });
  }

  draw(context, view) {
    const zoom = clamp(Math.round(Math.log2((view.scale * 360) / 256)), 0, 18);
    const [n, size] = [2 ** zoom, 360 / 2 ** zoom];
    for (
      let row = Math.max(0, Math.floor((180 - view.top) / size));
      row < n && 180 - row * size > view.bottom;
      row++
    ) {
      for (let column = Math.floor((view.left + 180) / size); column * size - 180 < view.right; column++) {
        const image = this.#image(zoom, ((column % n) + n) % n, row);
        const [x, y] = [view.column(column * size - 180), view.row(180 - row * size)];
        const side = Math.ceil(size * view.scale) + 1;
        if (image.complete && image.naturalWidth)
          context.drawImage(image, Math.floor(x), Math.floor(y), side, side);
      }
    }
  }

  #image(z, x, y) {
    const src = this.template.replace("{z}", z).replace("{x}", x).replace("{y}", y);
    const image = this.#images.get(src) ?? Object.assign(new Image(), { onload: this.onLoad, src });
    this.#images.delete(src);
    this.#images.set(src, image);
    if (this.#images.size > MOST_TILES) this.#images.delete(this.#images.keys().next().value);
    return image;
  }
}

export function drawPlate(context, view, contours, meridian) {
  Object.assign(context, {
    strokeStyle: INK.plate,
    fillStyle: INK.plate,
    lineWidth: 0.8,
    textAlign: "center",
  });
  context.setLineDash([5, 3]);
  const taken = [];
  for (const { depth_km, line } of contours) {
    const shift = near(line[0], meridian) - line[0];
    let spot = null;
    context.beginPath();
    for (let at = 0; at < line.length; at += 2) {
      const [x, y] = [view.column(line[at] + shift), view.row(toY(line[at + 1]))];
      context.lineTo(x, y);
      const inside = x > 70 && x < view.width - 70 && y > 40 && y < view.height - 110;
      const clear = () =>
        taken.every(([otherX, otherY]) => Math.abs(x - otherX) > 44 || Math.abs(y - otherY) > 16);
      if (inside && (!spot || y < spot[1]) && clear()) spot = [x, y];
    }
    context.stroke();
    if (!spot) continue;
    label(context, `${depth_km} km`, ...spot);
    taken.push(spot);
  }
  context.setLineDash([]);
}

export function drawGraticule(context, view) {
  const step = Math.min(60, roundStep(80 / view.scale));
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const line = (...rectangle) =>
    Object.assign(context, { fillStyle: "rgb(60 80 100 / 0.1)" }).fillRect(...rectangle);
  const text = (...given) => label(Object.assign(context, { fillStyle: INK.muted }), ...given);
  Object.assign(context, { textAlign: "center", textBaseline: "top" });
  for (const x of multiples(view.left, view.right, step)) {
    line(Math.round(view.column(x)), 0, 1, view.height);
    if (view.column(x) > 24 && view.column(x) < view.width - 24)
      text(longitude(wrap(x), digits), view.column(x), 5);
  }
  Object.assign(context, { textAlign: "left", textBaseline: "middle" });
  for (const parallel of multiples(toLatitude(view.bottom), toLatitude(view.top), step)) {
    const row = Math.round(view.row(toY(parallel)));
    line(0, row, view.width, 1);
    if (row > 24) text(latitude(parallel, digits), 5, row);
  }
}

export const kmPerPixel = (view) => (KM_PER_DEGREE * Math.cos(toLatitude(view.y) * RADIAN)) / view.scale;

export function drawScale(context, view) {
  const km = roundStep(40 * kmPerPixel(view));
  const [length, right, bottom] = [km / kmPerPixel(view), view.width - 14, view.height - 22];
  Object.assign(context, { strokeStyle: INK.text, fillStyle: INK.text, lineWidth: 1.2, textAlign: "center" });
  context.stroke(new Path2D(`M${right - length} ${bottom - 4}v4h${length}v-4`));
  label(context, `${km} km`, right - length / 2, bottom - 10);
}
