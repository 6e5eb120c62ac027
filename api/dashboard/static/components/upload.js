// The dialog that uploads a recording to a patient.

import { path, query, request } from "../api.js";
import { h, toast } from "../dom.js";
import { count } from "../format.js";
import { ask, field, fileField, input, recordingFields } from "./dialog.js";
import { labelField } from "./footwear.js";
import { curveField, curveOf } from "./readings.js";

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
