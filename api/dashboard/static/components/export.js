// The dialog that exports a patient's data.

import { download, path } from "../api.js";
import { action, h } from "../dom.js";
import { showCopies } from "./copies.js";
import { tell } from "./dialog.js";

export function exportPatient(patient, since) {
  const { id } = patient;
  const choices = [
    ["Days, as CSV", "days.csv", "days.csv"],
    ["Walks, as CSV", "walks.csv", "walks.csv"],
    ["Strides, as CSV", "strides.csv", "strides.csv"],
    ["Sustained pressure, as CSV", "sustained.csv", "sustained.csv"],
    ["FHIR R4 Bundle of the last year", `fhir?since=${since}`, "fhir.json"],
    ["The whole record, as JSON", "export", "record.json"],
  ];
  const buttons = choices.map(([label, route, name]) =>
    action("button", label, () => download(path`v1/patients/${id}/` + route, `${id}-${name}`)),
  );
  tell(
    "Export",
    h(
      "div.choices",
      buttons,
      action("button", "Copies that were shared…", () => showCopies(patient)),
    ),
  );
}
