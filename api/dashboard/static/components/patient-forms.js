// The dialogs that add, edit, export and erase a patient, and their recordings.

import { call, isAdmin, path, query, request } from "../api.js";
import { h, toast } from "../dom.js";
import { count } from "../format.js";
import { ask, field, fileField, ID, input, recordingFields, select } from "./dialog.js";
import { labelField } from "./footwear.js";
import { curveField, curveOf } from "./readings.js";

const change = (patient, fields) => call("PATCH", path`v1/patients/${patient.id}`, fields);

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
    ],
    confirm: "Add patient",
    submit: async (fields) => {
      await call("POST", "v1/patients", fields);
      location.hash = path`#/patients/${fields.id}`;
    },
  });
}

export function editPatient(patient, done) {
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
      isAdmin() && h("p", erase),
    ],
    confirm: "Save",
    submit: (fields) =>
      change(patient, {
        ...fields,
        silent_hours: Number(fields.silent_hours) || null,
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
      if (id !== patient.id) throw new Error(`That is not ${patient.id}.`);
      await call("DELETE", path`v1/patients/${id}`);
      location.hash = "#/";
      toast("The patient is erased.");
    },
  });
}

export function uploadRecording(patient, done) {
  ask({
    title: "Upload a recording",
    body: [
      fileField("Pedar, Moticon, Tekscan, XSENSOR, stappone, or a table."),
      field(
        "When it began",
        input("start", { type: "datetime-local" }),
        `In ${patient.timezone}. Leave it empty to go by the file.`,
      ),
      labelField(patient, "What was worn, if you mean to compare footwear."),
      recordingFields(field("Unit", input("unit", { placeholder: "kPa, psi, N, raw…" }))),
      h("details", h("summary", "If it holds raw counts"), curveField("Give the unit of its values above.")),
    ],
    confirm: "Upload",
    submit: async ({ file, curve, ...options }) => {
      const before = new Blob(curve.name ? [JSON.stringify(await curveOf(curve))] : []);
      options.curve_bytes = before.size || "";
      const route = path`v1/patients/${patient.id}/recordings` + query({ ...options, name: file.name.slice(-200) });
      const read = async (response) => [await response.json(), response.status === 201];
      const [upload, isNew] = await request(route, { method: "POST", body: new Blob([before, file]) }, read);
      const said = isNew
        ? `Added ${count(upload.strides, "stride")}.`
        : "This recording was uploaded before. Nothing was added.";
      toast([said, ...(upload.warnings ?? [])].join(" "));
      done(upload);
    },
  });
}

export function dropRecording(patient, upload, done) {
  ask({
    title: "Erase this recording",
    body: h("p", `${upload.name} and its ${count(upload.strides, "stride")} are deleted from this patient for good.`),
    confirm: "Erase",
    danger: true,
    submit: () => call("DELETE", path`v1/patients/${patient.id}/recordings/${upload.id}`).then(done),
  });
}
