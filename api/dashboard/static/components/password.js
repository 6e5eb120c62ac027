// Fields for names and passwords, and a form that stands on a page.

import { h } from "../dom.js";
import { field, input } from "./dialog.js";
import { clearErrors, fieldError, showErrors } from "./field-errors.js";

const SHORTEST = 15;

export const nameInput = (attributes = {}) =>
  input("name", { required: true, maxlength: 100, autocapitalize: "none", spellcheck: "false", ...attributes });

export function newPasswordFields(label) {
  const attributes = { type: "password", required: true, autocomplete: "new-password" };
  return [
    field(
      label,
      input("password", { ...attributes, minlength: SHORTEST }),
      `At least ${SHORTEST} characters. A few unrelated words make a good one.`,
    ),
    field("Once more", input("again", attributes)),
  ];
}

/** Return the new password, if it was typed the same twice. */
export function repeatedPassword({ password, again }) {
  if (password !== again) throw fieldError("again", "The two passwords differ.");
  return password;
}

/** As `ask`, without the dialog. */
export function pageForm({ body, confirm, primary = true, submit }) {
  const onsubmit = async (event) => {
    event.preventDefault();
    const [problem, button] = [...event.target.children].slice(-2);
    if (button.ariaBusy) return;
    button.ariaBusy = "true";
    problem.replaceChildren();
    clearErrors(event.target);
    try {
      await submit(Object.fromEntries(new FormData(event.target)));
    } catch (error) {
      problem.textContent = showErrors(event.target, error);
    }
    button.ariaBusy = null;
  };
  return h(
    "form",
    { onsubmit },
    body,
    h("p.problem", { role: "alert" }),
    h(primary ? "button.primary" : "button", confirm),
  );
}
