// @ts-nocheck
// Mouse, touch and keyboard on the map, turned into pans, zooms, clicks and boxes.

const CLICK_PX = 5;
const KEY_PANS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const KEY_ZOOMS = { "+": 2, "=": 2, "-": 0.5 };

/** `map` has pan(dx, dy), zoom(factor, x, y), click(x, y, reach), hover(x, y), sketch(from, to, done) and boxing. */
export function listen(surface, map) {
  const { canvas } = surface;
  const pointers = new Map();
  let press = null;

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    const at = surface.place(event);
    pointers.set(event.pointerId, at);
    press = { at, moved: pointers.size > 1, boxing: pointers.size === 1 && (map.boxing || event.shiftKey) };
  });

  canvas.addEventListener("pointermove", (event) => {
    const [at, last] = [surface.place(event), pointers.get(event.pointerId)];
    if (!last) return map.hover(...at);
    press.moved ||= Math.hypot(at[0] - press.at[0], at[1] - press.at[1]) > CLICK_PX;
    if (!press.moved) return;
    pointers.set(event.pointerId, at);
    if (press.boxing) return map.sketch(press.at, at, false);
    map.pan((at[0] - last[0]) / pointers.size, (at[1] - last[1]) / pointers.size);
    const other = [...pointers.values()].find((place) => place !== at);
    if (other) {
      const spread = ([x, y]) => Math.max(1, Math.hypot(x - other[0], y - other[1]));
      map.zoom(spread(at) / spread(last), (at[0] + other[0]) / 2, (at[1] + other[1]) / 2);
    }
  });

  canvas.addEventListener("pointerup", (event) => {
    if (!pointers.delete(event.pointerId)) return;
    if (!press.moved) map.click(...press.at, event.pointerType === "touch" ? 24 : undefined);
    else if (press.boxing) map.sketch(press.at, surface.place(event), true);
  });
  canvas.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  canvas.addEventListener("pointerleave", () => map.hover());
  canvas.addEventListener("dblclick", (event) => map.zoom(2, ...surface.place(event)));

  const onWheel = (event) => {
    event.preventDefault();
    map.zoom(wheelFactor(event), ...surface.place(event));
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });

  canvas.addEventListener("keydown", (event) => {
    const { key, shiftKey } = event;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (key in KEY_PANS) map.pan(...KEY_PANS[key].map((sign) => sign * (shiftKey ? 8 : 64)));
    else if (key in KEY_ZOOMS) map.zoom(KEY_ZOOMS[key]);
    else if (key === "Enter")
      map.click(surface.width / 2, surface.height / 2, surface.width + surface.height);
    else return;
    event.preventDefault();
  });
}

export function wheelFactor({ deltaY, deltaMode }) {
  return 2 ** (-Math.max(-300, Math.min(300, deltaY * (deltaMode ? 33 : 1))) / 300);
}
