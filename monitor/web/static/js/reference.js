// @ts-nocheck
// The API reference, drawn from the server's OpenAPI description, with a form to try each route.

import { address, getJson } from "./api.js";
import { byId, element, poll, report, table } from "./dom.js";
import { loadSummary, settings } from "./header.js";

/** Text with its `code` spans set as code. */
const prose = (text = "") =>
  element(
    "span",
    {},
    text.split("`").map((part, at) => (at % 2 ? element("code", {}, part) : part)),
  );

function resolve(schema, models) {
  const chosen = schema.anyOf?.find((option) => option.type !== "null") ?? schema;
  return chosen.$ref ? models[chosen.$ref.split("/").at(-1)] : chosen;
}

function kind(schema, models) {
  const { type, format, items, minimum, maximum, enum: choices, properties, title } = resolve(schema, models);
  if (items) return `list of ${kind(items, models)}`;
  const bounds = minimum != null && maximum < 1e9 ? `, ${minimum} to ${maximum}` : "";
  return properties ? title : (choices?.join(" | ") ?? `${format ?? type ?? "any"}${bounds}`);
}

/** A table of fields for each object in a schema. */
function fields(schema, models) {
  const { items, properties, title } = resolve(schema, models);
  if (!properties) return items ? fields(items, models) : [];
  const entries = Object.entries(properties);
  const rows = entries.map(([name, field]) => [
    element("code", {}, name),
    kind(field, models),
    prose(field.description),
  ]);
  const inner = entries.flatMap(([, field]) => fields(field, models));
  return [element("h3", {}, title), table(["Field", "Type", "Meaning"], rows), ...inner];
}

function trial(path, parameters, models) {
  const input = ({ name, required, schema }) =>
    element("input", { name, required, ariaLabel: name, placeholder: schema.default ?? "" });
  const rows = parameters.map((one) => [
    element("code", {}, one.name),
    input(one),
    kind(one.schema, models),
    prose(one.description),
  ]);
  const onsubmit = (event) => {
    event.preventDefault();
    const values = Object.fromEntries(new FormData(event.target));
    const filled = path.slice(1).replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(values[name]));
    for (const one of parameters) if (one.in === "path") delete values[one.name];
    open(address(filled, values));
  };
  return element(
    "form",
    { onsubmit },
    rows.length > 0 && table(["Parameter", "Value", "Type", "Meaning"], rows),
    element("button", {}, "Try it"),
  );
}

function route(path, method, { summary, description, parameters = [], requestBody, responses }, models) {
  const body = (holder) => fields(holder?.content?.["application/json"]?.schema ?? {}, models);
  return element(
    "details",
    {},
    element("summary", {}, element("code", {}, method === "get" ? path : `POST ${path}`), summary),
    element("p", {}, prose(description)),
    method === "get" ? trial(path, parameters, models) : body(requestBody),
    body(responses[200] ?? responses[201]),
  );
}

async function show() {
  const { info, paths, components } = await getJson("openapi.json");
  byId("introduction").append(prose(info.description));
  let heading;
  for (const [path, methods] of Object.entries(paths)) {
    for (const [method, one] of Object.entries(methods)) {
      if (one.tags[0] !== heading) byId("routes").append(element("h2", {}, (heading = one.tags[0])));
      byId("routes").append(route(path, method, one, components.schemas));
    }
  }
}

show().catch(report);
poll(loadSummary, settings.refresh_s);
