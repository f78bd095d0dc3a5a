// @ts-nocheck
// A canvas that follows its element's size, and long work cut into slices that leave the page responsive.

const SLICE_MS = 8;

export class Surface {
  width = 0;
  height = 0;
  ratio = 1;
  #due = false;

  constructor(canvas, paint, onResize = () => {}) {
    Object.assign(this, { canvas, paint, context: canvas.getContext("2d") });
    new ResizeObserver(() => {
      this.ratio = Math.min(devicePixelRatio, 2);
      [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
      [canvas.width, canvas.height] = [
        Math.round(this.width * this.ratio),
        Math.round(this.height * this.ratio),
      ];
      if (this.width && this.height) onResize();
      this.#paint();
    }).observe(canvas);
  }

  redraw() {
    if (!this.#due) requestAnimationFrame(() => this.#paint());
    this.#due = true;
  }

  /** Where a pointer event fell, in CSS pixels of the canvas. */
  place(event) {
    const { left, top } = this.canvas.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  #paint() {
    this.#due = false;
    if (!this.width || !this.height) return;
    const { context } = this;
    context.save();
    context.scale(this.ratio, this.ratio);
    context.clearRect(0, 0, this.width, this.height);
    this.paint(Object.assign(context, { font: "11px system-ui, sans-serif", lineJoin: "round" }));
    context.restore();
  }
}

/** Runs one generator at a time, a slice at a go; starting another abandons the last. */
export class Sliced {
  #current = null;

  cancel() {
    this.#current = null;
  }

  /** Resolves with the generator's result; never, if it is abandoned. */
  run(generator) {
    this.#current = generator;
    return new Promise((resolve) => {
      const slice = () => {
        const deadline = performance.now() + SLICE_MS;
        while (this.#current === generator) {
          const { done, value } = generator.next();
          if (done) return resolve(value);
          if (performance.now() > deadline) return setTimeout(slice);
        }
      };
      slice();
    });
  }
}

/** Call `step(from, to)` over 0 to `n` in blocks, yielding between them. */
export function* inBlocks(n, step, size = 32768) {
  for (let from = 0; from < n; from += size) {
    step(from, Math.min(n, from + size));
    yield;
  }
}

/** Text with a pale outline, which stays legible over anything. */
export function label(context, text, x, y) {
  context.save();
  Object.assign(context, { strokeStyle: "rgb(255 255 255 / 0.8)", lineWidth: 3 });
  context.setLineDash([]);
  context.strokeText(text, x, y);
  context.restore();
  context.fillText(text, x, y);
}

export function ring(context, x, y, colour) {
  context.beginPath();
  context.arc(x, y, 7, 0, 2 * Math.PI);
  for (const [strokeStyle, lineWidth] of [
    ["#fff", 5],
    [colour, 2.5],
  ]) {
    Object.assign(context, { strokeStyle, lineWidth }).stroke();
  }
}
