// @ts-nocheck
// Distance along strike against time.

import { Chart } from "./axes.js";
import { INK, RAMPS } from "./colours.js";
import { EARTH_KM, RADIAN } from "./geo.js";
import { cellSizePx, density, dots, pick, show } from "./raster.js";
import { Sliced, Surface, inBlocks, ring } from "./surface.js";

const MARGINS = [10, 20, 26, 44];
const LEAST_RANGE_KM = 20;

/**
 * Each epicentre's distance along the great circle through the centre of the tremor.
 * With no azimuth given, that is the direction in which the tremor spreads most, taken northwards.
 */
export function* alongStrike({ n, latitude, x, status }, azimuth) {
  // Stray solutions would swing the line, so they count only where there is nothing else.
  const counts = status.subarray(0, n).includes(0) ? (i) => status[i] === 0 : () => true;
  const sums = new Float64Array(3);
  yield* inBlocks(n, (from, to) => {
    for (let i = from; i < to; i++) {
      if (!counts(i)) continue;
      sums[0] += latitude[i];
      sums[1] += x[i];
      sums[2] += 1;
    }
  });
  const [centreLatitude, centreX] = [sums[0] / (sums[2] || 1), sums[1] / (sums[2] || 1)];

  const [sin0, cos0] = [Math.sin(centreLatitude * RADIAN), Math.cos(centreLatitude * RADIAN)];
  const [east, north, up] = [0, 1, 2].map(() => new Float32Array(n));
  const spread = new Float64Array(2);
  yield* inBlocks(n, (from, to) => {
    for (let i = from; i < to; i++) {
      const sin = Math.sin(latitude[i] * RADIAN);
      const cos = Math.cos(latitude[i] * RADIAN);
      const towards = cos * Math.cos((x[i] - centreX) * RADIAN);
      east[i] = cos * Math.sin((x[i] - centreX) * RADIAN);
      north[i] = cos0 * sin - sin0 * towards;
      up[i] = sin0 * sin + cos0 * towards;
      if (!counts(i)) continue;
      spread[0] += 2 * east[i] * north[i];
      spread[1] += north[i] ** 2 - east[i] ** 2;
    }
  });
  azimuth ??= (Math.round(Math.atan2(spread[0], spread[1]) / 2 / RADIAN) + 360) % 360;

  const [km, sin, cos] = [new Float32Array(n), Math.sin(azimuth * RADIAN), Math.cos(azimuth * RADIAN)];
  const ends = new Float64Array(2);
  yield* inBlocks(n, (from, to) => {
    for (let i = from; i < to; i++) {
      km[i] = EARTH_KM * Math.atan2(east[i] * sin + north[i] * cos, up[i]);
      ends[0] = Math.min(ends[0], km[i]);
      ends[1] = Math.max(ends[1], km[i]);
    }
  });
  const margin = Math.max(0.04 * (ends[1] - ends[0]), (LEAST_RANGE_KM - ends[1] + ends[0]) / 2);
  return {
    km,
    azimuth,
    latitude: centreLatitude,
    longitude: centreX,
    low: ends[0] - margin,
    high: ends[1] + margin,
  };
}

export class Migration {
  #layer = null;
  #picture = null;
  #chosen = -1;
  #work = new Sliced();

  /** `on` holds the handlers pick(index) and hover(index, x, y). */
  constructor(canvas, on) {
    this.surface = new Surface(
      canvas,
      (context) => this.#paint(context),
      () => this.#render(),
    );
    const under = (event) =>
      this.#picture ? pick(this.#picture, this.#frame(), ...this.surface.place(event)) : -1;
    canvas.addEventListener("click", (event) => on.pick(under(event)));
    canvas.addEventListener("pointermove", (event) => on.hover(under(event), ...this.surface.place(event)));
    canvas.addEventListener("pointerleave", () => on.hover(-1));
  }

  async showPoints(points, shades, colour, strike, times) {
    this.#layer = {
      n: points.n,
      x: points.time,
      y: strike.km,
      status: points.status,
      shades,
      colour,
      strike,
      times,
    };
    if (this.#picture) this.#picture.owner = [];
    await this.#render();
  }

  choose(index) {
    this.#chosen = index;
    this.surface.redraw();
  }

  #chart() {
    const {
      times: [start, end],
      strike,
    } = this.#layer;
    const margin = (end - start) * 0.015;
    return new Chart(this.surface, MARGINS, [start - margin, end + margin], [strike.low, strike.high]);
  }

  #frame() {
    const [
      chart,
      {
        ratio,
        canvas: { width, height },
      },
    ] = [this.#chart(), this.surface];
    const gainX = (ratio * chart.width) / (chart.end - chart.start);
    const gainY = (-ratio * chart.height) / (chart.high - chart.low);
    return { width, height, ratio, gainX, gainY, offsetX: chart.x(0) * ratio, offsetY: chart.y(0) * ratio };
  }

  async #render() {
    const layer = this.#layer;
    if (!layer || !this.surface.width || !this.surface.height) return;
    const [frame, draw] = [this.#frame(), layer.colour === "density" ? density : dots];
    const cellPx = Math.round(cellSizePx(layer.n) * frame.ratio);
    this.#picture = await this.#work.run(draw(layer, frame, RAMPS[layer.colour], cellPx));
    this.surface.redraw();
  }

  #paint(context) {
    if (!this.#layer?.n) {
      Object.assign(context, { fillStyle: INK.muted, textAlign: "center" });
      return context.fillText(
        "Migrating tremor shows here as a slope.",
        this.surface.width / 2,
        this.surface.height / 2,
      );
    }
    const [chart, { x, y }] = [this.#chart(), this.#layer];
    chart.drawAxes(context, Math.min(44, chart.height / 6));
    if (this.#picture) show(context, this.#picture, this.#frame());
    if (this.#chosen >= 0) ring(context, chart.x(x[this.#chosen]), chart.y(y[this.#chosen]), INK.chosen);
  }
}
