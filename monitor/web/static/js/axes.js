// @ts-nocheck
// Where to put ticks, and how to draw the two axes of a chart against time.

import { DAY, HOUR, MONTHS, iso } from "./format.js";
import { INK } from "./colours.js";

const STEPS_S = [60, 300, 900, 1800, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, 7 * DAY, 14 * DAY];
const STEPS_MONTHS = [1, 2, 3, 6, 12, 24, 60, 120, 600, 6000, 60000];

/** The least of 1, 2 or 5 times a power of ten that is at least `size`. */
export function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= size * 0.999);
}

export function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.max(0, Math.floor(high / step + 1e-9) - first + 1);
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(12)) + 0);
}

export function numberTicks(low, high, most) {
  const ticks = multiples(low, high, roundStep((high - low) / Math.max(most, 1)));
  return ticks.map((value) => [value, String(value).replace("-", "−")]);
}

/** At most `most` round times, as [time, label]. */
export function timeTicks(start, end, most) {
  const least = (end - start) / Math.max(most, 1);
  const step = STEPS_S.find((seconds) => seconds >= least);
  if (step) {
    return multiples(start, end, step).map((time) => {
      const date = new Date(time * 1000);
      return [
        time,
        time % DAY ? iso(time).slice(11, 16) : `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`,
      ];
    });
  }
  const monthOf = (time) => new Date(time * 1000).getUTCFullYear() * 12 + new Date(time * 1000).getUTCMonth();
  const months = STEPS_MONTHS.find((n) => n * 30.5 * DAY >= least) ?? STEPS_MONTHS.at(-1);
  return multiples(monthOf(start), monthOf(end), months)
    .map((n) => [Date.UTC(Math.floor(n / 12), n % 12) / 1000, n % 12 ? MONTHS[n % 12] : String(n / 12)])
    .filter(([time]) => time >= start);
}

/** A rectangle of the canvas that maps time to x and a value to y. */
export class Chart {
  constructor(surface, margins, [start, end], [low, high]) {
    const [top, right, bottom, left] = margins;
    Object.assign(this, { left, top, start, end, low, high });
    this.width = Math.max(1, surface.width - left - right);
    this.height = Math.max(1, surface.height - top - bottom);
  }

  x = (time) => this.left + ((time - this.start) / (this.end - this.start)) * this.width;
  y = (value) => this.top + ((this.high - value) / (this.high - this.low)) * this.height;
  time = (x) => this.start + ((x - this.left) / this.width) * (this.end - this.start);

  clip(context) {
    context.beginPath();
    context.rect(this.left, this.top, this.width, this.height);
    context.clip();
  }

  drawAxes(context, tickGap) {
    const bottom = this.top + this.height;
    Object.assign(context, { textAlign: "right", textBaseline: "middle" });
    for (const [value, label] of numberTicks(this.low, this.high, this.height / tickGap)) {
      context.fillStyle = INK.grid;
      context.fillRect(this.left, Math.round(this.y(value)), this.width, 1);
      context.fillStyle = INK.muted;
      context.fillText(label, this.left - 6, this.y(value));
    }
    Object.assign(context, { textAlign: "center", textBaseline: "top" });
    for (const [time, label] of timeTicks(this.start, this.end, this.width / 56)) {
      context.fillRect(Math.round(this.x(time)), bottom, 1, 4);
      context.fillText(label, this.x(time), bottom + 7);
    }
    context.fillRect(this.left, bottom, this.width, 1);
  }
}
