// Forms in a modal dialog. It shows the gateway's error, and stays open until a submit succeeds.

import { fill, h } from "../dom.js";
import { clearErrors, showErrors } from "./field-errors.js";

export function field(label, control, hint) {
  return h("label.field", h("span", label), control, hint && h("small", hint));
}

export const input = (name, attributes = {}) => h("input", { name, autocomplete: "off", ...attributes });

/** What a field for an optional number holds. */
export const numberOrNull = (text) => (text === "" ? null : Number(text));

/** `options` are values, or pairs of a value and its label. */
export function select(name, options, chosen, attributes = {}) {
  const option = (one) => {
    const [value, label = value] = [one].flat();
    return h("option", { value, selected: value === chosen }, label);
  };
  return h("select", { name, ...attributes }, options.map(option));
}

/** A choice of foot, whose first option is empty and labelled `neither`. */
export const footField = (neither) =>
  field(
    "Foot",
    select("foot", [
      ["", neither],
      ["left", "Left"],
      ["right", "Right"],
    ]),
  );

export const checkbox = (name, label, checked = false) =>
  h("label.check", input(name, { type: "checkbox", checked }), label);

export const fileField = (hint) => field("File", input("file", { type: "file", required: true }), hint);

export const ID = {
  required: true,
  maxlength: 64,
  pattern: "[A-Za-z0-9][A-Za-z0-9._:\\-]*",
  title: "Letters, digits and . _ : -",
  spellcheck: "false",
};

function open(title, ...body) {
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() });
  document.body.append(dialog);
  fill(dialog, h("h2", title), body).showModal();
  return dialog;
}

/**
 * `submit` gets the fields by name, and a signal that aborts when the dialog closes.
 * An error that it throws shows beside its field, or else above the buttons.
 */
export function ask({ title, body, confirm, danger = false, submit }) {
  const problem = h("p.problem", { role: "alert" });
  const button = h(danger ? "button.danger" : "button.primary", confirm);
  const closed = new AbortController();
  const onsubmit = async (event) => {
    event.preventDefault();
    if (button.ariaBusy) return;
    button.ariaBusy = "true";
    problem.replaceChildren();
    clearErrors(event.target);
    try {
      await submit(Object.fromEntries(new FormData(event.target)), closed.signal);
      dialog.close();
    } catch (error) {
      problem.textContent = showErrors(event.target, error);
    }
    button.ariaBusy = null;
  };
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const dialog = open(title, h("form", { onsubmit }, body, problem, h("div.controls", cancel, button)));
  dialog.addEventListener("close", () => closed.abort());
  return dialog;
}

export function tell(title, ...body) {
  const dialog = open(title, body, h("div.controls", h("button.primary", { onclick: () => dialog.close() }, "Done")));
}

/** Text to copy, which is selected as soon as it has the focus. */
export function secret(label, value) {
  return field(label, h("input.secret", { readonly: true, value, onfocus: ({ target }) => target.select() }));
}
