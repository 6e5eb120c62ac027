// A patient's uploaded recordings: what each holds, and correcting or erasing one.

import { call, mayChange, path } from "../api.js";
import { h } from "../dom.js";
import { count, moment } from "../format.js";
import { ask } from "./dialog.js";

function dropRecording(patient, upload, done) {
  ask({
    title: "Erase this recording",
    body: h("p", `${upload.name} and its ${count(upload.strides, "stride")} are deleted from this patient for good.`),
    confirm: "Erase",
    danger: true,
    submit: () => call("DELETE", path`v1/patients/${patient.id}/recordings/${upload.id}`).then(done),
  });
}

/** A recording as an item of a list. `refresh` is called once it has changed. */
export function recordingItem(patient, upload, refresh) {
  const time = upload.time_uncertain ? "Time unknown" : moment(upload.start, patient.timezone);
  return h(
    "li",
    h("div", h("span", upload.name), h("small", `${count(upload.strides, "stride")} · ${time}`)),
    mayChange() && h("button.quiet", { onclick: () => dropRecording(patient, upload, refresh) }, "Erase"),
  );
}
