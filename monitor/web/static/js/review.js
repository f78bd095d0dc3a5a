// Reviews on the map: the list, the buttons of an epicentre, and the form that sends a decision.

import { getJson, request } from "./api.js";
import { element } from "./dom.js";
import { latitude, longitude, minute, moment, parseTime, plural } from "./format.js";
import { catalog, settings } from "./header.js";
import { required } from "./typed.js";

/**
 * @typedef {{south: number, north: number, west: number, east: number}} Box
 * @typedef {object} Review
 * @property {number} id
 * @property {string} verdict
 * @property {string} start
 * @property {string} end
 * @property {number} n_epicentres
 * @property {string} note
 * @property {string} reviewer
 * @property {string} reviewed_at
 * @property {string | null} undone_by
 * @property {string | null} undone_at
 * @typedef {object} Epicentre
 * @property {number} id
 * @property {string} window_start
 * @property {string | null} review
 * @property {number | null} review_id
 * @property {string | null} reviewer
 * @property {string | null} reviewed_at
 * @property {string | null} review_note
 */

const TOKEN_KEY = "reviewer's token";
const MOST_LISTED = 100;
const dialog = required("review", HTMLDialogElement);
const form = required("review-form", HTMLFormElement);
const note = required("review-note", HTMLInputElement);
const token = required("review-token", HTMLInputElement);
const problem = required("review-problem", HTMLElement);

/** @param {string | null} time */
const when = (time) => `${minute(parseTime(time))} UTC`;

/** @param {string} text @param {() => void} onclick */
const button = (text, onclick) => element("button", { type: "button", onclick }, text);

/** The token lasts as long as the tab. A frame on another site may be denied storage, and then asks each time. */
function storage() {
  try {
    return sessionStorage;
  } catch {
    return null;
  }
}

/**
 * Open the form, which posts to `path`: a decision on `subject`, or with none an undoing.
 * @param {string} title @param {string} scope @param {string} path @param {object | null} subject
 */
function ask(title, scope, path, subject) {
  required("review-title", HTMLElement).textContent = title;
  required("review-scope", HTMLElement).textContent = scope;
  form.classList.toggle("undoing", !subject);
  [note.value, note.disabled, problem.textContent] = ["", !subject, ""];
  token.value ||= storage()?.getItem(TOKEN_KEY) ?? "";
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.ariaBusy === "true") return;
    form.ariaBusy = "true";
    try {
      await request(path, { catalog }, null, {
        method: "POST",
        headers: { Authorization: `Bearer ${token.value.trim()}`, "Content-Type": "application/json" },
        body: subject && JSON.stringify({ ...subject, note: note.value }),
      });
      storage()?.setItem(TOKEN_KEY, token.value);
      dialog.close();
      dispatchEvent(new Event("reviewed"));
    } catch (error) {
      problem.textContent = error instanceof Error ? error.message : String(error);
    } finally {
      form.ariaBusy = "false";
    }
  };
  required("review-send", HTMLElement).textContent = title.split(" ")[0];
  dialog.showModal();
}

/** @param {"Accept" | "Reject"} verb @param {string} what @param {string} scope @param {object} subject */
function decide(verb, what, scope, subject) {
  ask(`${verb} ${what}`, scope, "api/v1/reviews", { ...subject, verdict: `${verb.toLowerCase()}ed` });
}

/** @param {number | null} id @param {string | null} text */
function undoButton(id, text) {
  const scope = `“${text}” stays in the list, but no longer decides any epicentre.`;
  return settings.can_review && button("Undo", () => ask(`Undo review ${id}`, scope, `api/v1/reviews/${id}/undo`, null));
}

/** What has been decided of an epicentre, and the means to decide. @param {Epicentre} row */
export function reviewOf(row) {
  const scope = `The source in the window of ${when(row.window_start)}. Nothing is deleted, and this can be undone.`;
  /** @param {"Accept" | "Reject"} verb */
  const deciding = (verb) =>
    settings.can_review &&
    row.review !== `${verb.toLowerCase()}ed` &&
    button(verb, () => decide(verb, "this epicentre", scope, { epicentre: row.id }));
  return element(
    "div",
    { className: "verdict" },
    row.review &&
      element("p", {}, `${row.reviewer} ${row.review} it on ${when(row.reviewed_at)}: `, element("q", {}, row.review_note)),
    deciding("Accept"),
    deciding("Reject"),
    row.review && undoButton(row.review_id, row.review_note),
  );
}

/** @param {() => {times: number[], box: Box | null}} chosen the dates and the box that are chosen now */
export function listenToReviews(chosen) {
  required("review-cancel", HTMLElement).onclick = () => dialog.close();
  required("review-span", HTMLElement).hidden = !settings.can_review;
  for (const verb of /** @type {const} */ (["Accept", "Reject"])) {
    required(`${verb.toLowerCase()}-span`, HTMLElement).onclick = () => {
      const { times, box } = chosen();
      const [start, end] = times.map(moment);
      const where = box
        ? `in the box ${latitude(box.south, 2)} to ${latitude(box.north, 2)}, ${longitude(box.west, 2)} to ${longitude(box.east, 2)}`
        : "everywhere";
      const scope = `Every source from ${start} up to ${end} UTC, ${where}, also those that the filters hide`;
      const more = verb === "Accept" ? " and those that the program rejected." : ".";
      decide(verb, "these dates", scope + more, { start, end, ...box });
    };
  }
}

/** @param {Review} review */
function listItem(review) {
  const [start, end] = [parseTime(review.start) ?? 0, parseTime(review.end) ?? 0];
  const span = end - start > 1 ? `${moment(start)} to ${moment(end)}` : moment(start);
  const href = `#start=${review.start}&end=${review.end}&status=tremor,preliminary,isolated,rejected`;
  const outcome = review.undone_at
    ? `undone by ${review.undone_by}, ${when(review.undone_at)}`
    : plural(review.n_epicentres, "epicentre");
  return element(
    "li",
    { className: review.undone_at ? "undone" : "" },
    element("p", {}, element("strong", {}, review.verdict), " ", element("a", { href }, span)),
    element("q", {}, review.note),
    element("small", {}, `${review.reviewer}, ${when(review.reviewed_at)} · ${outcome}`),
    !review.undone_at && undoButton(review.id, review.note),
  );
}

/** List the newest reviews. */
export async function loadReviews() {
  /** @type {Review[]} */
  const reviews = await getJson("api/v1/reviews", { catalog });
  const list = required("reviews", HTMLElement);
  required("review-pane", HTMLElement).hidden = !reviews.length && !settings.can_review;
  required("reviews-title", HTMLElement).textContent = reviews.length ? `Reviews (${reviews.length})` : "Reviews";
  if (list.dataset.shown === JSON.stringify(reviews)) return;
  list.dataset.shown = JSON.stringify(reviews);
  list.replaceChildren(...reviews.slice(-MOST_LISTED).toReversed().map(listItem));
}
