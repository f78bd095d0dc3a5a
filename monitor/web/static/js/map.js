// @ts-nocheck
// The map. While it moves it stretches its last picture of the epicentres, and makes a new one when it rests.

import { Coasts, drawGraticule, drawPlate, drawScale, kmPerPixel } from "./basemap.js";
import { INK, RAMPS } from "./colours.js";
import { listen } from "./gestures.js";
import { Towns, drawHearing } from "./layers.js";
import { drawBox, drawChosen, drawStations, drawStrike } from "./overlays.js";
import { cellSizePx, density, dots, pick, show } from "./raster.js";
import { Sliced, Surface } from "./surface.js";
import { View } from "./view.js";

const REST_MS = 120;

export class TremorMap {
  boxing = false;
  tiles = null;
  #shown = { stations: [], contours: [], hearing: [], towns: false, box: null, strike: null, chosen: null };
  #layer = null;
  #picture = null;
  #sketched = null;
  #work = new Sliced();
  #timer = 0;

  /** `on` holds the handlers move(), pick(index), hover(index, x, y), box(region) and density(most, cellKm). */
  constructor(canvas, on) {
    this.on = on;
    this.sized = new Promise((resolve) => {
      const onResize = () => {
        resolve();
        this.moved();
      };
      this.surface = new Surface(canvas, (context) => this.#paint(context), onResize);
    });
    this.view = new View(this.surface);
    this.coasts = new Coasts(() => this.surface.redraw());
    this.towns = new Towns(() => this.surface.redraw());
    listen(this.surface, this);
  }

  /** Change any of the stations, contours, hearing, towns, box, strike and chosen epicentre. */
  show(changes) {
    Object.assign(this.#shown, changes);
    this.surface.redraw();
  }

  async showPoints(points, shades, colour) {
    this.#layer = { n: points.n, x: points.x, y: points.y, status: points.status, shades, colour };
    if (this.#picture) this.#picture.owner = [];
    await this.#render();
  }

  moved() {
    this.surface.redraw();
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.coasts.follow(this.view);
      this.towns.follow(this.view);
      this.#render();
    }, REST_MS);
  }

  pan(right, down) {
    const { view } = this;
    view.move(view.x - right / view.scale, view.y + down / view.scale);
    this.#movedByHand();
  }

  zoom(factor, x = this.view.width / 2, y = this.view.height / 2) {
    this.view.zoom(factor, x, y);
    this.#movedByHand();
  }

  click(x, y, reachPx) {
    this.on.pick(this.#pick(x, y, reachPx));
  }

  hover(x, y) {
    this.on.hover(x === undefined || this.boxing ? -1 : this.#pick(x, y), x, y);
  }

  sketch(from, to, done) {
    const region = this.view.region(from, to);
    this.#sketched = done ? null : region;
    if (done && region.south < region.north && region.west !== region.east) this.on.box(region);
    this.surface.redraw();
  }

  #pick(x, y, reachPx) {
    return this.#picture ? pick(this.#picture, this.view.frame, x, y, reachPx) : -1;
  }

  #movedByHand() {
    this.hover();
    this.moved();
    this.on.move();
  }

  async #render() {
    const [layer, { frame, scale }] = [this.#layer, this.view];
    if (!layer || !frame.width || !frame.height) return;
    const cellPx = scale * 2 ** Math.round(Math.log2(cellSizePx(layer.n) / scale));
    const cellKm = cellPx * kmPerPixel(this.view);
    const [draw, ramp] = [layer.colour === "density" ? density : dots, RAMPS[layer.colour]];
    this.#picture = await this.#work.run(draw(layer, frame, ramp, cellPx * frame.ratio));
    this.surface.redraw();
    if (draw === density) this.on.density(this.#picture.most, cellKm);
    this.surface.canvas.dataset.drawn = `${layer.n} by ${layer.colour}`;
  }

  #paint(context) {
    const [{ view }, { stations, contours, hearing, towns, box, strike, chosen }] = [this, this.#shown];
    Object.assign(context, { fillStyle: INK.sea }).fillRect(0, 0, view.width, view.height);
    this.coasts.draw(context, view);
    this.tiles?.draw(context, view);
    drawGraticule(context, view);
    drawHearing(context, view, hearing);
    drawPlate(context, view, contours, view.meridian);
    if (this.#picture) show(context, this.#picture, view.frame);
    if (towns) this.towns.draw(context, view, stations);
    if (strike) drawStrike(context, view, strike);
    if (this.#sketched ?? box) drawBox(context, view, this.#sketched ?? box);
    if (chosen) drawChosen(context, view, chosen);
    drawStations(context, view, stations, chosen?.stations.filter((s) => s.used).map((s) => s.station) ?? []);
    drawScale(context, view);
  }
}
