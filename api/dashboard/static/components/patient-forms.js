// The dialogs that add, edit and erase a patient.

import { call, isAdmin, path } from "../api.js";
import { h, toast } from "../dom.js";
import { editor } from "../edits.js";
import { ask, field, ID, input, numberOrNull, select } from "./dialog.js";
import { fieldError } from "./field-errors.js";
import { identifierFields, withIdentifier } from "./identifier.js";

function zoneField(chosen) {
  const zones = [...new Set([chosen, "UTC", ...Intl.supportedValuesOf("timeZone")])];
  return field("Time zone", select("timezone", zones, chosen), "Their days begin at its midnight.");
}

export function addPatient() {
  ask({
    title: "Add a patient",
    body: [
      field("Name", input("name", { required: true, maxlength: 200 })),
      field("ID", input("id", ID), "It appears in links, exports and webhooks, so leave the name out of it."),
      zoneField(Intl.DateTimeFormat().resolvedOptions().timeZone),
      identifierFields(null),
    ],
    confirm: "Add patient",
    submit: async (fields) => {
      await call("POST", "v1/patients", withIdentifier(fields)).catch((error) => {
        throw error.status === 409 ? fieldError("id", error.message) : error;
      });
      location.hash = path`#/patients/${fields.id}`;
    },
  });
}

export function editPatient(patient, done) {
  const save = editor(path`v1/patients/${patient.id}`, patient);
  const erase = h(
    "button.quiet.danger",
    { type: "button", onclick: () => erasePatient(patient) },
    "Erase this patient…",
  );
  ask({
    title: "Patient's settings",
    body: [
      field("Name", input("name", { required: true, maxlength: 200, value: patient.name })),
      zoneField(patient.timezone),
      field(
        "Hours of silence before an alert",
        input("silent_hours", { type: "number", min: 0, step: "any", value: patient.silent_hours }),
        "Leave it empty for no such alert.",
      ),
      field(
        "Baseline from",
        input("baseline_from", { type: "date", value: patient.baseline_from }),
        "Days are compared with the first seven from this date. Empty means from the start.",
      ),
      identifierFields(patient.identifier),
      isAdmin() && h("p", erase),
    ],
    confirm: "Save",
    submit: (fields) =>
      save({
        ...withIdentifier(fields),
        silent_hours: numberOrNull(fields.silent_hours),
        baseline_from: fields.baseline_from || null,
      }).then(done),
  });
}

function erasePatient(patient) {
  ask({
    title: "Erase this patient",
    body: [
      h(
        "p",
        `All that is kept of ${patient.name} is deleted for good: strides, walks, alerts and trained models. Copies that were shared can no longer be traced to them.`,
      ),
      field(`Type ${patient.id} to confirm`, input("id", { required: true })),
    ],
    confirm: "Erase for good",
    danger: true,
    submit: async ({ id }) => {
      if (id !== patient.id) throw fieldError("id", `That is not ${patient.id}.`);
      await call("DELETE", path`v1/patients/${id}`);
      location.hash = "#/";
      toast("The patient is erased.");
    },
  });
}
