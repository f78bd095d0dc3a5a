// @ts-nocheck
// The selected epicentres as columns, in order of time, read from the server's 16-byte records.

import { request } from "./api.js";
import { UNKNOWN_SHADE } from "./colours.js";
import { parseTime } from "./format.js";
import { near, toY } from "./geo.js";
import { inBlocks } from "./surface.js";

export const STATUSES = ["tremor", "preliminary", "isolated", "rejected"];

const RECORD_BYTES = 16;
const COLUMNS = {
  time: Float64Array,
  latitude: Float32Array,
  x: Float32Array,
  y: Float32Array,
  depth: Int16Array,
  magnitude: Int8Array,
  status: Uint8Array,
};
// Depths and magnitudes come in tenths, and the least number of their type stands for none.
const UNKNOWN = { depth: -32768, magnitude: -128 };

export class Points {
  n = 0;

  constructor(meridian = 0) {
    this.meridian = meridian;
    for (const [name, Type] of Object.entries(COLUMNS)) this[name] = new Type(0);
  }

  /** A copy of the epicentres before `time`. */
  before(time) {
    let [low, high] = [0, this.n];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.time[middle] < time) low = middle + 1;
      else high = middle;
    }
    const kept = new Points(this.meridian);
    kept.#resize(low + 4096, this, low);
    return kept;
  }

  /** Append all that the server has for `filters`; `onProgress` hears the count so far. */
  async load(filters, signal, onProgress) {
    const reader = (await request("map/points", filters, signal)).body.getReader();
    const origin = Math.floor(parseTime(filters.start));
    let rest = new Uint8Array(0);
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      const bytes = new Uint8Array(rest.length + part.value.length);
      bytes.set(rest);
      bytes.set(part.value, rest.length);
      const records = Math.floor(bytes.length / RECORD_BYTES);
      this.#append(new DataView(bytes.buffer), records, origin);
      rest = bytes.subarray(records * RECORD_BYTES);
      onProgress(this.n);
    }
    signal.throwIfAborted();
    return this;
  }

  /** The depth in km or the magnitude of one epicentre, or null. */
  value(name, index) {
    return this[name][index] === UNKNOWN[name] ? null : this[name][index] / 10;
  }

  /** The 1st and 99th percentile of depth or magnitude, or null if no epicentre has one. */
  *range(name) {
    const [values, least, tally] = [this[name], UNKNOWN[name], new Uint32Array(65536)];
    yield* inBlocks(this.n, (from, to) => {
      for (let i = from; i < to; i++) tally[values[i] - least]++;
    });
    const known = this.n - tally[0];
    if (!known) return null;
    const [low, high] = [0.01, 0.99].map((share) => {
      let [bin, seen] = [0, 0];
      while (seen < share * known) seen += tally[++bin];
      return (bin + least) / 10;
    });
    return high > low ? [low, high] : [low - 1, high + 1];
  }

  /** Each epicentre's place on a colour ramp that runs from `low` to `high` of a column. */
  *shades(name, [low, high]) {
    const [values, unknown, shades] = [this[name], UNKNOWN[name] ?? -1, new Uint8ClampedArray(this.n)];
    const unit = name === "time" ? 1 : 10;
    const [offset, gain] = [low * unit, 254 / ((high - low) * unit)];
    yield* inBlocks(this.n, (from, to) => {
      for (let i = from; i < to; i++) {
        shades[i] = values[i] === unknown ? UNKNOWN_SHADE : Math.min(254, (values[i] - offset) * gain);
      }
    });
    return shades;
  }

  #resize(capacity, source, n) {
    for (const [name, Type] of Object.entries(COLUMNS)) {
      const column = new Type(capacity);
      column.set(source[name].subarray(0, n));
      this[name] = column;
    }
    this.n = n;
  }

  #append(view, records, origin) {
    if (this.n + records > this.time.length) this.#resize(2 * (this.n + records), this, this.n);
    const { time, latitude, x, y, depth, magnitude, status, meridian } = this;
    for (let at = 0, i = this.n; i < this.n + records; i++, at += RECORD_BYTES) {
      time[i] = origin + view.getUint32(at);
      latitude[i] = view.getFloat32(at + 4);
      x[i] = near(view.getFloat32(at + 8), meridian);
      y[i] = toY(latitude[i]);
      depth[i] = view.getInt16(at + 12);
      magnitude[i] = view.getInt8(at + 14);
      status[i] = view.getUint8(at + 15);
    }
    this.n += records;
  }
}
