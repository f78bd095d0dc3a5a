// @ts-nocheck
// The strip of tremor hours, on which the dates are chosen.

import { Chart } from "./axes.js";
import { INK } from "./colours.js";
import { DAY, HOUR, clamp, duration, fixed, moment } from "./format.js";
import { wheelFactor } from "./gestures.js";
import { Surface } from "./surface.js";

const MARGINS = [8, 20, 24, 44];
const GRIP_PX = 7;
const BINS_S = [300, 600, 1800, HOUR];
const MOST_FINE_BINS = 170;

function hatching(context) {
  const tile = Object.assign(document.createElement("canvas"), { width: 6, height: 6 });
  const pen = tile.getContext("2d");
  Object.assign(pen, { fillStyle: "#eef0f2", strokeStyle: "#b4bcc4" }).fillRect(0, 0, 6, 6);
  pen.stroke(new Path2D("M-1 7L7 -1M-1 1L1 -1M5 7L7 5"));
  return context.createPattern(tile, "repeat");
}

/** The detectable magnitude as a line that breaks where it is unknown, on a scale of its own at the right. */
function drawMagnitudes(context, chart, bins, binS) {
  const known = bins.filter((bin) => bin[4] != null);
  if (!known.length) return;
  const low = Math.floor(Math.min(...known.map((bin) => bin[4])));
  const high = Math.max(low + 2, Math.ceil(Math.max(...known.map((bin) => bin[4]))));
  const y = (magnitude) => chart.top + (chart.height * (high - magnitude)) / (high - low);
  const x = (time) => chart.x(clamp(time, chart.start, chart.end));
  context.beginPath();
  known.forEach(([start, , , , magnitude], index) => {
    context[known[index - 1]?.[0] === start - binS ? "lineTo" : "moveTo"](x(start), y(magnitude));
    context.lineTo(x(start + binS), y(magnitude));
  });
  Object.assign(context, { strokeStyle: "rgb(255 255 255 / 0.85)", lineWidth: 3.5 }).stroke();
  Object.assign(context, { strokeStyle: INK.hearing, lineWidth: 1.5 }).stroke();
  Object.assign(context, { fillStyle: INK.hearing, textAlign: "right", textBaseline: "middle" });
  for (let tick = low; tick <= high; tick++) context.fillText(fixed(tick, 0), x(chart.end) + 18, y(tick));
}

export class Strip {
  whole = [0, DAY];
  chosen = [0, DAY];
  #zoomed = null;
  #bins = [];
  #binS = DAY;
  #drag = null;
  #chart = null;

  /** `on` holds the handlers choose(start, end), zoom() and hover(text, x, y). */
  constructor(canvas, on) {
    this.on = on;
    this.surface = new Surface(canvas, (context) => this.#paint(context));
    const timeAt = (event) => clamp(this.#chart.time(this.surface.place(event)[0]), ...this.span);
    canvas.addEventListener("pointerdown", (event) => {
      if (event.button || !this.#chart) return;
      canvas.setPointerCapture(event.pointerId);
      this.#drag = { grip: this.#grip(timeAt(event)), from: timeAt(event), range: this.chosen };
      this.#dragTo(timeAt(event));
    });
    canvas.addEventListener("pointermove", (event) => {
      if (this.#drag) this.#dragTo(timeAt(event));
      if (this.#chart) this.#hover(timeAt(event), this.surface.place(event)[0]);
    });
    canvas.addEventListener("pointerup", () => this.#release(true));
    canvas.addEventListener("pointercancel", () => this.#release(false));
    canvas.addEventListener("pointerleave", () => on.hover(null));
    canvas.addEventListener("keydown", (event) => this.#key(event));
    const onWheel = (event) => {
      event.preventDefault();
      if (this.#chart) this.zoom(wheelFactor(event), timeAt(event));
    };
    canvas.addEventListener("wheel", onWheel, { passive: false });
  }

  /** The width of a bar: a day, or less where only a few days are in sight. */
  get binS() {
    const [start, end] = this.#zoomed ?? this.whole;
    return BINS_S.find((seconds) => (end - start) / seconds <= MOST_FINE_BINS) ?? DAY;
  }

  /** The times in sight, in whole bars. */
  get span() {
    const [[start, end], { binS }] = [this.#zoomed ?? this.whole, this];
    return [binS * Math.floor(start / binS), binS * Math.ceil(end / binS)];
  }

  /**
   * Bins are [start, hours of tremor, hours of data, hours deaf, detectable magnitude, noise over usual], with null
   * for what is unknown. A time with no bin had no data.
   */
  showBins(bins, binS) {
    [this.#bins, this.#binS] = [bins, binS];
    this.surface.redraw();
  }

  showChosen(start, end) {
    this.chosen = [start, end];
    if (this.#zoomed && (end <= this.span[0] || start >= this.span[1])) this.zoom(1);
    this.surface.redraw();
  }

  /** Zoom about a time that keeps its place, or else centre on the chosen dates. */
  zoom(factor, about) {
    const [[start, end], [first, last]] = [this.#zoomed ?? this.whole, this.whole];
    const length = Math.max(2 * HOUR, (end - start) / factor);
    const middle = (this.chosen[0] + this.chosen[1]) / 2;
    const from =
      about === undefined ? middle - length / 2 : about - ((about - start) * length) / (end - start);
    this.#zoomed =
      length < last - first ? [0, length].map((offset) => clamp(from, first, last - length) + offset) : null;
    this.surface.redraw();
    this.on.zoom();
  }

  #grip(time) {
    const [at, start, end] = [time, ...this.chosen].map(this.#chart.x);
    if (end - start < 3 * GRIP_PX) return "new";
    if (Math.abs(at - start) < GRIP_PX) return "start";
    if (Math.abs(at - end) < GRIP_PX) return "end";
    return at > start && at < end && end - start < this.#chart.width / 2 ? "both" : "new";
  }

  #dragTo(time) {
    const [{ grip, from }, [start, end], { binS }] = [this.#drag, this.chosen, this];
    if (grip === "both") {
      const shift = binS * Math.round((time - from) / binS);
      this.#drag.range = [start + shift, end + shift];
    } else {
      const anchor = { start: end, end: start, new: from }[grip];
      const low = Math.min(binS * Math.floor(Math.min(anchor, time) / binS), this.span[1] - binS);
      this.#drag.range = [low, Math.max(low + binS, binS * Math.ceil(Math.max(anchor, time) / binS))];
    }
    this.surface.redraw();
  }

  #release(keep) {
    const range = this.#drag?.range;
    this.#drag = null;
    if (range && keep) this.on.choose(...range);
    this.surface.redraw();
  }

  #key(event) {
    const [[start, end], { binS }] = [this.chosen, this];
    const step = { ArrowLeft: -binS, ArrowRight: binS, PageUp: start - end, PageDown: end - start }[
      event.key
    ];
    const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(step || factor)) return;
    event.preventDefault();
    if (factor) this.zoom(factor);
    else if (event.shiftKey) this.on.choose(start, Math.max(start + binS, end + step));
    else this.on.choose(start + step, end + step);
  }

  #hover(time, x) {
    const start = this.#binS * Math.floor(Math.min(time, this.span[1] - 1) / this.#binS);
    const [, tremor, data, deaf, magnitude, ratio] = this.#bins.find((bin) => bin[0] === start) ?? [start, 0, 0];
    const amount = tremor ? `${duration(tremor * HOUR)} of tremor` : "no tremor";
    const text = [
      data === 0 ? "no data" : data == null ? amount : `${amount} in ${duration(data * HOUR)} of data`,
      deaf && `deaf for ${duration(deaf * HOUR)}`,
      magnitude != null ? `detectable Me ${fixed(magnitude, 1)}` : ratio && `noise ${fixed(ratio, 1)} × usual`,
    ]
      .filter(Boolean)
      .join("; ");
    this.on.hover(this.#drag ? this.#drag.range.map(moment).join(" to ") : `${moment(start)}: ${text}`, x, 0);
    this.surface.canvas.dataset.grip = this.#drag?.grip ?? this.#grip(time);
  }

  #paint(context) {
    const [[first, last], binS] = [this.span, this.#binS];
    const bins = this.#bins.filter(([start]) => start + binS > first && start < last);
    const unit = binS === DAY ? 1 : 60;
    const most = bins.reduce((high, [, tremor]) => Math.max(high, tremor * unit), 1);
    const chart = (this.#chart = new Chart(this.surface, MARGINS, [first, last], [0, most * 1.05]));
    const bar = (from, to, top, gap = 0) => {
      const [left, right] = [Math.floor(chart.x(from)), Math.floor(chart.x(to))];
      context.fillRect(left, top, Math.max(1, right - left - gap), chart.y(0) - top);
    };
    chart.drawAxes(context, 24);
    context.save();
    chart.clip(context);

    // Hatching rises to the share of each bar's time that had no data.
    context.fillStyle = hatching(context);
    let covered = first;
    for (const [start, , data] of [...bins, [last, 0, null]]) {
      if (start > covered) bar(covered, start, chart.top);
      const missing = data == null ? 0 : 1 - (data * HOUR) / binS;
      if (missing > 0.01) bar(start, start + binS, chart.y(missing * chart.high));
      covered = start + binS;
    }

    // Deaf time stands on that.
    context.fillStyle = INK.deaf;
    for (const [start, , data, deaf] of bins.filter((bin) => bin[3])) {
      const [bottom, top] = [0, deaf].map((hours) => chart.y((1 - ((data - hours) * HOUR) / binS) * chart.high));
      const [left, right] = [start, start + binS].map((time) => Math.floor(chart.x(time)));
      context.fillRect(left, bottom, Math.max(1, right - left), Math.min(top - bottom, -2));
    }

    const [from, to] = this.#drag?.range ?? this.chosen;
    const gap = chart.x(first + binS) - chart.left > 4 ? 1 : 0;
    for (const [start, tremor] of bins) {
      context.fillStyle = start + binS > from && start < to ? INK.accent : INK.faded;
      if (tremor) bar(start, start + binS, Math.min(chart.y(tremor * unit), chart.y(0) - 1.5), gap);
    }
    context.fillStyle = "rgb(28 93 153 / 0.1)";
    bar(from, to, chart.top);
    context.restore();
    drawMagnitudes(context, chart, bins, binS);

    context.fillStyle = INK.text;
    for (const time of [from, to].filter((edge) => edge >= first && edge <= last)) {
      context.fillRect(Math.floor(chart.x(time)) - 0.5, chart.top, 1, chart.height);
      context.beginPath();
      context.roundRect(Math.floor(chart.x(time)) - 2.5, chart.top + chart.height / 2 - 9, 5, 18, 2);
      context.fill();
    }
  }
}
