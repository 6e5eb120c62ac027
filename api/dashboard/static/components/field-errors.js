// Showing an error beside the form's field that caused it.
//
// The gateway names a field by its path, such as limits[0].above. That belongs to the control whose
// `name`, or one of whose `data-field` words, is the longest ending of the path.

import { h } from "../dom.js";
import { inPlainWords } from "../wording.js";

let notes = 0;

/** An error that a form's own check throws, to be shown beside the control of this name. */
export const fieldError = (field, message) => Object.assign(new Error(message), { errors: [{ field, message }] });

function controlFor(form, path) {
  const shown = [...form.elements].filter((control) => control.type !== "hidden" && !control.closest("[hidden]"));
  const steps = path.split(".");
  const endings = steps.map((_, at) => steps.slice(at).join("."));
  const names = [...endings, ...steps.toReversed().map((step) => step.replace(/\[.*/, ""))];
  const named = (name) => shown.find((one) => one.name === name || one.dataset.field?.split(" ").includes(name));
  return names.filter(Boolean).map(named).find(Boolean);
}

const labelOf = (control) => control?.closest(".field")?.firstChild.textContent ?? control?.ariaLabel;

export function clearErrors(form) {
  for (const note of form.querySelectorAll(".problem.beside")) note.remove();
  for (const control of form.querySelectorAll("[aria-invalid]")) {
    control.removeAttribute("aria-invalid");
    control.removeAttribute("aria-describedby");
  }
}

/** Put each of an error's sentences beside its control, and return what is left to say. */
export function showErrors(form, error) {
  const plain = (sentence) => inPlainWords(sentence, (name) => labelOf(controlFor(form, name)));
  const mentioned = (message) => controlFor(form, /`([^`]+)`/.exec(message)?.[1] ?? "");
  const place = ({ field, message }) => [controlFor(form, field) ?? mentioned(message), message];
  const placed = (error.errors ?? []).map(place);
  for (const [control, message] of placed.filter(([control]) => control).toReversed()) {
    const id = `problem-${++notes}`;
    const named = message.replace(/^This(?= must| is| holds| cannot)/, (word) => labelOf(control) ?? word);
    const note = h("small.problem.beside", { id, role: "alert" }, plain(named));
    // Inside the label, it would become part of the control's name. A grid's cell has no room for it.
    (control.closest(".row, .weeks") ?? control.closest("label") ?? control).after(note);
    control.setAttribute("aria-invalid", "true");
    control.setAttribute("aria-describedby", id);
    control.closest("details")?.setAttribute("open", "");
    control.focus();
  }
  return placed.length && placed.every(([control]) => control) ? "" : plain(error.message);
}
