// @ts-nocheck
// Building the page. Text only ever enters as text nodes, so a name can never become markup.

export const byId = (id) => document.getElementById(id);

/** An element with the given properties and children; null and false children are left out. */
export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

export function table(headings, rows) {
  const head = element(
    "tr",
    {},
    headings.map((text) => element("th", { scope: "col" }, text)),
  );
  const body = rows.map((cells) =>
    element(
      "tr",
      {},
      cells.map((cell) => element("td", {}, cell)),
    ),
  );
  const node = element("table", {}, element("thead", {}, head), element("tbody", {}, body));
  return element("div", { className: "scrolls", tabIndex: 0 }, node);
}

/** Show what went wrong at the top of the page, or with no argument clear it. */
export function report(error) {
  if (error?.name === "AbortError") return;
  byId("problem").textContent = error?.message ?? "";
  byId("problem").hidden = !error;
}

/** Run `task` now, then again `seconds` after each run, resting while the tab is hidden. */
export async function poll(task, seconds) {
  for (let first = true, failed = false; ; first = false) {
    try {
      if (first || !document.hidden) {
        await task();
        if (failed) report();
        failed = false;
      }
    } catch (error) {
      failed = true;
      report(error);
    }
    await new Promise((resume) => setTimeout(resume, seconds * 1000));
  }
}
