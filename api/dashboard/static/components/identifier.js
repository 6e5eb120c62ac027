// The fields for a patient's number in the hospital's own records, which FHIR exports carry.

import { h } from "../dom.js";
import { field, input } from "./dialog.js";
import { fieldError } from "./field-errors.js";

const LAST_SYSTEM = "solebase-identifier-system";

/** The system is the same for most patients, so the one last typed in this browser is offered. */
export function identifierFields(identifier) {
  const system = identifier?.system ?? localStorage.getItem(LAST_SYSTEM);
  return h(
    "details",
    { open: Boolean(identifier) },
    h("summary", "The hospital's identifier"),
    field(
      "Hospital number",
      input("value", { maxlength: 100, value: identifier?.value }),
      "FHIR exports carry it, so that the hospital can match the patient.",
    ),
    field(
      "Identifier system",
      input("system", { maxlength: 200, spellcheck: "false", value: system }),
      "The hospital's IT staff know it. It is like https://hospital.example/mrn or urn:oid:1.2.3.",
    ),
  );
}

/** Return a form's fields with `identifier` in place of its two parts. No number means none. */
export function withIdentifier({ system, value, ...others }) {
  const identifier = { system: system.trim(), value: value.trim() };
  if (!identifier.value) return { ...others, identifier: null };
  if (!identifier.system) throw fieldError("system", "A hospital number needs its identifier system.");
  localStorage.setItem(LAST_SYSTEM, identifier.system);
  return { ...others, identifier };
}
