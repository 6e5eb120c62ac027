// Sending a recording's file: the options for reading it, its progress, and the reader's notes.

import { ApiError, credentials, query, session } from "../api.js";
import { caveats, h } from "../dom.js";
import { inPlainWords } from "../wording.js";
import { field, footField, input, select } from "./dialog.js";
import { fieldError } from "./field-errors.js";
import { curveField, curveOf } from "./readings.js";

const LARGEST_BYTES = 256 * 2 ** 20;
const LABELS = {
  layout: "Layout",
  unit: "Unit",
  rate_hz: "Frames a second",
  foot: "Foot",
  columns: "The sensors' columns",
  invert: "Under load, the readings",
  curve: "Calibration curve",
};
const DIRECTIONS = [
  ["", "From the file"],
  ["false", "Rise"],
  ["true", "Fall"],
];

/** What a recording's file may lack. `sendRecording` takes these fields. */
export function readingFields() {
  const { layouts, sized_layouts = [] } = /** @type {any} */ (session.catalog);
  return h(
    "details",
    h("summary", "If the file does not say"),
    h(
      "div.row",
      field(LABELS.layout, select("layout", [["", "From the file"], ...layouts, ...sized_layouts])),
      field(LABELS.unit, input("unit", { placeholder: "kPa, psi, N, raw…" })),
    ),
    field("Your own layout", input("own_layout", { type: "file", accept: ".json" }), "It says where the sensors are."),
    h(
      "div.row",
      field(LABELS.rate_hz, input("rate_hz", { type: "number", min: 1, step: "any" })),
      footField("From the file"),
    ),
    field(LABELS.columns, input("columns"), "In order: names, or numbers from 1, such as 1-4."),
    field(LABELS.invert, select("invert", DIRECTIONS)),
    curveField("For raw counts. Give the unit of its values above."),
  );
}

/** The reader names the command line's flags or the query's parameters, and people get the fields. */
function withLabels(sentence) {
  const named = sentence
    .replace(/--no-invert|`invert=false`/g, "“Rise”")
    .replace(/--invert|`invert`/g, "“Fall”")
    .replace(/--([a-z-]+)/g, (flag, name) =>
      name.replace("-", "_") in LABELS ? `\`${name.replace("-", "_")}\`` : flag,
    )
    .replace("the path of a layout file", "your own layout");
  return inPlainWords(named, (name) => LABELS[name]);
}

export const readerNotes = (notes) => caveats(notes.map(withLabels));

/** The place in a form where `sendRecording` shows how far it is. */
export const progressView = () => h("div.progress", { hidden: true, role: "status" });

/** Only XMLHttpRequest tells how much of a body has left. */
function send(route, body, view, signal) {
  const [text, bar] = [h("span", "Sending…"), h("progress", { max: 1, value: 0, "aria-label": "Progress" })];
  view.replaceChildren(text, bar);
  view.hidden = false;
  view.scrollIntoView({ block: "nearest" });
  return new Promise((resolve, reject) => {
    const sent = new XMLHttpRequest();
    sent.open("POST", route);
    sent.responseType = "json";
    for (const [name, value] of Object.entries(credentials())) sent.setRequestHeader(name, value);
    sent.upload.onprogress = ({ loaded, total }) => bar.setAttribute("value", String(loaded / total));
    sent.upload.onload = () => {
      text.textContent = `Reading the file…${body.size > 2e7 ? " One this large may take minutes." : ""}`;
      bar.removeAttribute("value");
    };
    sent.onload = () => resolve(sent);
    sent.onerror = () => reject(new ApiError("The gateway cannot be reached.", 0));
    sent.onabort = () => reject(new ApiError("It was cancelled.", 0));
    if (signal.aborted) return reject(new ApiError("It was cancelled.", 0));
    signal.addEventListener("abort", () => sent.abort());
    sent.send(body);
  }).finally(() => {
    view.hidden = true;
  });
}

/**
 * Post a form's `file` with its `readingFields`, and any other fields as the query. Return the answer and
 * its status. When `signal` aborts, the request ends, and the gateway stops its work and keeps nothing.
 * @param {Record<string, any>} fields
 */
export async function sendRecording(route, fields, view, signal) {
  const { file, curve, own_layout, ...options } = fields;
  if (own_layout.name && options.layout) throw fieldError("own_layout", "Choose a layout or your own, but not both.");
  if (own_layout.name && !own_layout.size) throw fieldError("own_layout", `${own_layout.name} is empty.`);
  const points = new Blob(curve.name ? [JSON.stringify(await curveOf(curve))] : []);
  const body = new Blob([points, own_layout, file]);
  if (body.size > LARGEST_BYTES) throw fieldError("file", "It is over the limit of 256 MiB. Export it in parts.");
  const sizes = { curve_bytes: points.size || "", layout_bytes: own_layout.size || "" };
  const { status, response } = await send(route + query({ ...options, ...sizes }), body, view, signal);
  if (status < 300) return [response, status];
  if (status === 401) session.onSignedOut();
  const detail = response?.detail ?? `The gateway answered ${status}.`;
  const form = view.closest("form");
  if (/`/.test(detail)) form.querySelector("details").open = true;
  if (!response?.errors) setTimeout(() => form.lastElementChild.scrollIntoView({ block: "nearest" }));
  throw new ApiError(response?.errors ? detail : withLabels(detail), status, response?.errors);
}
