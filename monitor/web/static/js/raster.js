// @ts-nocheck
// Pictures of up to millions of points. None is left out: of those in one pixel, the latest lies on top.
// A frame is a size in device pixels and the mapping to them: column = x * gainX + offsetX, and so for rows.

import { clamp } from "./format.js";
import { inBlocks } from "./surface.js";

const REACH_PX = 14;
const PATCH_PX = 16;

/** The pixels of a symbol as (column, row, opacity, brightness): a disc, two kinds of ring, or a cross. */
function symbol(status, radius, ratio) {
  const [reach, pixels] = [Math.ceil(radius + 1), []];
  const rim = radius > 2.2 * ratio ? 0.45 : 0.1;
  for (let row = -reach; row <= reach; row++) {
    for (let column = -reach; column <= reach; column++) {
      const distance = Math.hypot(column, row);
      let opacity = clamp(radius + 0.5 - distance, 0, 1);
      if (status === 3) opacity *= clamp(0.5 + ratio - Math.abs(Math.abs(column) - Math.abs(row)), 0, 1);
      else if (status) opacity *= clamp(distance + 0.5 - radius * (status === 1 ? 0.5 : 0.72), 0, 1);
      if (opacity) pixels.push(column, row, opacity, 1 - rim * clamp(distance + 0.5 + ratio - radius, 0, 1));
    }
  }
  return Float32Array.from(pixels);
}

/** For each pixel, one more than the index of the last point in it. */
function* owners({ n, x, y }, { width, height, gainX, offsetX, gainY, offsetY }) {
  const owner = new Int32Array(width * height);
  yield* inBlocks(n, (from, to) => {
    for (let i = from; i < to; i++) {
      const column = x[i] * gainX + offsetX;
      const row = y[i] * gainY + offsetY;
      if (column >= 0 && column < width && row >= 0 && row < height)
        owner[(row | 0) * width + (column | 0)] = i + 1;
    }
  });
  return owner;
}

function picture(image) {
  const canvas = Object.assign(document.createElement("canvas"), {
    width: image.width,
    height: image.height,
  });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** A symbol for each point, smaller the more there are and the closer they lie. */
export function* dots(layer, frame, ramp) {
  const { width, height, ratio } = frame;
  const owner = yield* owners(layer, frame);
  const pixelOf = new Int32Array(layer.n);
  const [patchPx, patches] = [PATCH_PX * ratio, new Set()];
  let shown = 0;
  yield* inBlocks(owner.length, (from, to) => {
    for (let pixel = from; pixel < to; pixel++) {
      if (owner[pixel]) {
        pixelOf[owner[pixel] - 1] = pixel + 1;
        patches.add(((pixel / width / patchPx) << 12) + (((pixel % width) / patchPx) | 0));
        shown++;
      }
    }
  });

  const [roomEach, crowding] = [
    (width * height) / ratio ** 2 / (shown + 1),
    (shown + 1) / (patches.size + 1),
  ];
  const radius = ratio * clamp(Math.min(0.5 * roomEach ** 0.3, 7 * crowding ** -0.35), 1.2, 5);
  const symbols = [0, 1, 2, 3].map((status) => symbol(status, radius, ratio));
  const image = new ImageData(width, height);
  const [bytes, colours, { shades, status }] = [image.data, ramp.bytes, layer];
  const stamp = (from, to) => {
    for (let i = from; i < to; i++) {
      if (!pixelOf[i]) continue;
      const centreRow = ((pixelOf[i] - 1) / width) | 0;
      const centreColumn = pixelOf[i] - 1 - centreRow * width;
      const pixels = symbols[status[i]];
      const colour = shades[i] * 3;
      for (let k = 0; k < pixels.length; k += 4) {
        const column = centreColumn + pixels[k];
        const row = centreRow + pixels[k + 1];
        if (column < 0 || column >= width || row < 0 || row >= height) continue;
        const at = ((row * width + column) * 4) | 0;
        const opacity = pixels[k + 2] + (bytes[at + 3] / 255) * (1 - pixels[k + 2]);
        const share = pixels[k + 2] / opacity;
        for (let c = 0; c < 3; c++)
          bytes[at + c] += (colours[colour + c] * pixels[k + 3] - bytes[at + c]) * share;
        bytes[at + 3] = opacity * 255;
      }
    }
  };
  yield* inBlocks(layer.n, stamp, 2048);
  return { frame, owner, canvas: picture(image), cellPx: 1, left: 0, top: 0 };
}

/** The side of a density cell in CSS pixels: larger for fewer points, so that cells hold several. */
export const cellSizePx = (n) => clamp(40 / n ** 0.2, 4, 14);

/** Counts in square cells of `cellPx` that keep their place on the ground, on a logarithmic ramp. */
export function* density(layer, frame, ramp, cellPx) {
  const { gainX, offsetX, gainY, offsetY } = frame;
  const [left, top] = [offsetX, offsetY].map((offset) => offset - Math.ceil(offset / cellPx) * cellPx);
  const [columns, rows] = [frame.width - left, frame.height - top].map((size) => Math.ceil(size / cellPx));
  const [counts, { n, x, y }] = [new Uint32Array(columns * rows), layer];
  yield* inBlocks(n, (from, to) => {
    for (let i = from; i < to; i++) {
      const column = (x[i] * gainX + offsetX - left) / cellPx;
      const row = (y[i] * gainY + offsetY - top) / cellPx;
      if (column >= 0 && column < columns && row >= 0 && row < rows)
        counts[(row | 0) * columns + (column | 0)]++;
    }
  });
  const most = counts.reduce((a, b) => Math.max(a, b), 2);
  const image = new ImageData(columns, rows);
  counts.forEach((tally, cell) => {
    if (!tally) return;
    const colour = 3 * Math.round((254 * Math.log(tally)) / Math.log(most));
    image.data.set(ramp.bytes.subarray(colour, colour + 3), cell * 4);
    image.data[cell * 4 + 3] = 235;
  });
  return { frame, owner: yield* owners(layer, frame), canvas: picture(image), cellPx, left, top, most };
}

/** Draw a picture into the present frame, stretched if the view has moved since it was made. */
export function show(context, { frame: old, canvas, cellPx, left, top }, frame) {
  const [zoomX, zoomY] = [frame.gainX / old.gainX, frame.gainY / old.gainY];
  context.save();
  context.setTransform(
    zoomX,
    0,
    0,
    zoomY,
    frame.offsetX - old.offsetX * zoomX,
    frame.offsetY - old.offsetY * zoomY,
  );
  context.imageSmoothingEnabled = false;
  context.drawImage(canvas, left, top, canvas.width * cellPx, canvas.height * cellPx);
  context.restore();
}

/** The index of the point nearest to a place in CSS pixels, or -1 if none is within reach. */
export function pick({ frame: old, owner }, frame, x, y, reachPx = REACH_PX) {
  const column = ((x * frame.ratio - frame.offsetX) / frame.gainX) * old.gainX + old.offsetX;
  const row = ((y * frame.ratio - frame.offsetY) / frame.gainY) * old.gainY + old.offsetY;
  const reach = reachPx * old.ratio;
  let [best, nearest] = [-1, reach ** 2];
  for (let r = Math.max(0, Math.floor(row - reach)); r < Math.min(old.height, row + reach); r++) {
    for (let c = Math.max(0, Math.floor(column - reach)); c < Math.min(old.width, column + reach); c++) {
      const squared = (c + 0.5 - column) ** 2 + (r + 0.5 - row) ** 2;
      if (owner[r * old.width + c] && squared < nearest)
        [best, nearest] = [owner[r * old.width + c] - 1, squared];
    }
  }
  return best;
}
