// @ts-nocheck
// The part of the Mercator plane that the map shows: its centre, its scale in pixels a degree, and its size.

import { clamp } from "./format.js";
import { near, toLatitude, toY, widthOf, wrap } from "./geo.js";

const MOST_SCALE = 20000;
const ZOOM_0_SCALE = 256 / 360;

export class View {
  x = 0;
  y = 0;
  scale = 2;
  meridian = 0;

  constructor(surface) {
    this.surface = surface;
  }

  get width() {
    return this.surface.width;
  }
  get height() {
    return this.surface.height;
  }
  get left() {
    return this.x - this.width / 2 / this.scale;
  }
  get right() {
    return this.x + this.width / 2 / this.scale;
  }
  get top() {
    return this.y + this.height / 2 / this.scale;
  }
  get bottom() {
    return this.y - this.height / 2 / this.scale;
  }

  /** The mapping to device pixels that raster.js takes. */
  get frame() {
    const {
      ratio,
      canvas: { width, height },
    } = this.surface;
    const [gainX, gainY] = [this.scale * ratio, -this.scale * ratio];
    return {
      width,
      height,
      ratio,
      gainX,
      gainY,
      offsetX: this.column(0) * ratio,
      offsetY: this.row(0) * ratio,
    };
  }

  /** [latitude, longitude, zoom], with zoom counted as web maps do. */
  get position() {
    const zoom = Math.log2(this.scale / ZOOM_0_SCALE);
    return [toLatitude(this.y).toFixed(4), wrap(this.x).toFixed(4), zoom.toFixed(2)].map(Number);
  }

  set position([latitude, longitude, zoom]) {
    this.move(near(longitude, this.meridian), toY(latitude), ZOOM_0_SCALE * 2 ** zoom);
  }

  column = (x) => this.width / 2 + (x - this.x) * this.scale;
  row = (y) => this.height / 2 - (y - this.y) * this.scale;
  pixel = (latitude, longitude) => [this.column(near(longitude, this.meridian)), this.row(toY(latitude))];

  move(x, y, scale = this.scale) {
    this.scale = clamp(scale, Math.max(this.width, this.height, 256) / 360, MOST_SCALE);
    this.x = clamp(x, this.meridian - 180, this.meridian + 180);
    const limit = Math.max(0, 200 - this.height / 2 / this.scale);
    this.y = clamp(y, -limit, limit);
  }

  zoom(factor, column, row) {
    const [right, down, before] = [column - this.width / 2, row - this.height / 2, this.scale];
    this.move(this.x, this.y, before * factor);
    const shift = 1 / before - 1 / this.scale;
    this.move(this.x + right * shift, this.y - down * shift);
  }

  fit(region, leastDegrees = 0.2) {
    const [width, bottom, top] = [widthOf(region), toY(region.south), toY(region.north)];
    const scale =
      0.82 *
      Math.min(
        this.width / Math.max(width, leastDegrees),
        this.height / Math.max(top - bottom, leastDegrees),
      );
    this.move(near(region.west + width / 2, this.meridian), (bottom + top) / 2, scale);
  }

  /** The region between two corners given in pixels. */
  region([x0, y0], [x1, y1]) {
    const round = (degrees) => Number(degrees.toFixed(3));
    const [west, east] = [Math.min(x0, x1), Math.max(x0, x1)].map((x) => this.left + x / this.scale);
    const [north, south] = [Math.min(y0, y1), Math.max(y0, y1)].map((y) =>
      round(toLatitude(this.top - y / this.scale)),
    );
    if (east - west > 359) return { south, north, west: -180, east: 180 };
    return { south, north, west: round(wrap(west)), east: round(wrap(east)) };
  }
}
