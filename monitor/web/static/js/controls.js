// @ts-nocheck
// The form beside the map: it turns what is typed into changes of the state, and shows the state back.

import { byId } from "./dom.js";
import { moment } from "./format.js";
import { readField } from "./state.js";

const NUMBERS = ["min_depth_km", "max_depth_km", "min_magnitude", "max_radius90_km", "strike"];
const SIDES = ["south", "north", "west", "east"];
const named = (name) => [...document.getElementsByName(name)];
const ticked = (name) =>
  named(name)
    .filter((input) => input.checked)
    .map((input) => input.value)
    .join();
const typed = (name) => byId(name).value.trim().replace("−", "-").replace(",", ".");

/** Mark an input as wrong, or with an empty complaint as right. Gives whether it is right. */
function check(input, complaint) {
  input.setCustomValidity(complaint || "");
  return input.reportValidity();
}

/** `change` takes the fields that differ; `times` gives the start and end now in force. */
export function listenToControls(change, times) {
  for (const name of ["start", "end"]) {
    byId(name).onchange = () => {
      const time = readField(name, typed(name));
      const unread = typed(name) && time == null && "Write it like 2020-05-24 or 2020-05-24 02:00.";
      if (!check(byId(name), unread)) return;
      // A date past the other one takes that one along, so that the two can be typed in either order.
      const [start, end] = times();
      if (name === "start")
        change(time != null && time >= end ? { start: time, end: time + end - start } : { start: time });
      else change({ start: time != null && time <= start ? time - (end - start) : start, end: time });
    };
  }
  for (const name of NUMBERS) {
    byId(name).onchange = () => {
      const value = readField(name, typed(name));
      if (check(byId(name), typed(name) && value == null && "This is not a number in range."))
        change({ [name]: value });
    };
  }
  for (const name of SIDES) {
    byId(name).onchange = () => {
      const [texts, input] = [SIDES.map(typed), byId(name)];
      const box = readField("box", texts.join());
      for (const side of SIDES) byId(side).setCustomValidity("");
      if (box || !texts.some(Boolean)) change({ box });
      else if (texts.every(Boolean)) check(input, "Give degrees, with south below north.");
    };
  }
  for (const name of ["colour", "status", "layers"]) {
    for (const input of named(name)) {
      input.onchange = () => {
        if (name === "status" && !ticked(name)) input.checked = true;
        change({ [name]: ticked(name) });
      };
    }
  }
}

export function showState(state, [start, end]) {
  const texts = { start: moment(start), end: state.end == null ? "" : moment(end) };
  for (const name of NUMBERS) texts[name] = String(state[name] ?? "");
  for (const name of SIDES) texts[name] = String(state.box?.[name] ?? "");
  for (const [name, text] of Object.entries(texts)) {
    const input = byId(name);
    // A live update leaves alone what is being typed.
    if (input.dataset.shown === text && (input === document.activeElement || SIDES.includes(name))) continue;
    input.value = input.dataset.shown = text;
    input.setCustomValidity("");
  }
  for (const name of ["colour", "status", "layers"]) {
    for (const input of named(name)) input.checked = state[name].split(",").includes(input.value);
  }
  byId("clear-box").hidden = !state.box;
}

export function showBoxing(on) {
  byId("draw-box").ariaPressed = on;
  byId("map").classList.toggle("boxing", on);
}

export async function copyLink(hash) {
  const [link, button] = [new URL(hash, location.href).href, byId("copy-link")];
  try {
    await navigator.clipboard.writeText(link);
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = "Copy link"), 1500);
  } catch {
    prompt("A link to this view", link); // plain HTTP has no clipboard
  }
}
