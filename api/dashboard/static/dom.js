// Building elements. A string always becomes a text node, so nothing from a user is ever markup.

import { childFor, onScreen, redraw, setHandlers } from "./redraw.js";
import { inPlainWords } from "./wording.js";

const SVG = "http://www.w3.org/2000/svg";

function build(element, classes, parts) {
  element.classList.add(...classes);
  const attributes = parts[0]?.constructor === Object ? parts.shift() : {};
  const handlers = {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) handlers[name.slice(2)] = value;
    else if (name === "style") Object.assign(element.style, value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  setHandlers(element, handlers);
  element.append(...nodes(parts));
  return element;
}

function nodes(parts) {
  return parts
    .flat(Infinity)
    .filter((part) => part != null && part !== false && part !== "")
    .map(childFor);
}

/** h("p.note", {title: "x"}, "text", child, [more]) */
export function h(selector, ...parts) {
  const [tag, ...classes] = selector.split(".").filter(Boolean);
  return build(document.createElement(tag), classes, parts);
}

/** The same for SVG. */
export function s(selector, ...parts) {
  const [tag, ...classes] = selector.split(".").filter(Boolean);
  return build(document.createElementNS(SVG, tag), classes, parts);
}

/** Return an element of index.html. */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** Give an element new content. Whatever of the old content is still there stays undisturbed: see redraw.js. */
export function fill(element, ...parts) {
  const shown = onScreen(element);
  redraw(shown, nodes(parts));
  return shown;
}

/** A card with a heading, and maybe controls beside it. */
export function card(title, controls, ...body) {
  const header = h("header", h("h2", title), controls && h("div.controls", controls));
  return h("section.card", { "data-key": typeof title === "string" && title }, header, body);
}

export function empty(title, hint, action) {
  return h("div.empty", h("strong", title), hint && h("p", hint), action);
}

export function loading() {
  return h("div.loading", { role: "status", "aria-label": "Loading" }, h("i"), h("i"), h("i"));
}

/** Pairs of a name and a value. */
export function facts(pairs) {
  return h(
    "dl.facts",
    pairs.filter(Boolean).map(([name, value]) => h("div", h("dt", name), h("dd", value))),
  );
}

/** Warnings about what is shown, if there are any. */
export const caveats = (lines) =>
  lines.length > 0 &&
  h(
    "ul.caveats",
    lines.map((line) => h("li", line)),
  );

export function table(headings, rows) {
  const head = h(
    "thead",
    h(
      "tr",
      headings.map((heading) => h("th", { scope: "col" }, heading)),
    ),
  );
  return h(
    "div.scroll",
    h(
      "table",
      head,
      h(
        "tbody",
        rows.map((row) =>
          h(
            "tr",
            row.map((cell) => h("td", cell)),
          ),
        ),
      ),
    ),
  );
}

let toastTimer;

export function toast(text) {
  const element = byId("toast");
  element.textContent = inPlainWords(text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => element.replaceChildren(), 7000);
}

export const toastError = (error) => toast(error.message);

/** A button whose work may take a while, and may fail. */
export function action(selector, label, work) {
  const onclick = async ({ currentTarget }) => {
    if (currentTarget.ariaBusy) return;
    currentTarget.ariaBusy = "true";
    try {
      await work();
    } catch (error) {
      toastError(error);
    } finally {
      currentTarget.ariaBusy = null;
    }
  };
  return h(selector, { type: "button", onclick }, label);
}
