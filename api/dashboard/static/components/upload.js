// The dialog that uploads a recording to a patient.

import { path } from "../api.js";
import { h, toast } from "../dom.js";
import { count } from "../format.js";
import { ask, field, fileField, input, tell } from "./dialog.js";
import { labelField } from "./footwear.js";
import { progressView, readerNotes, readingFields, sendRecording } from "./reading-options.js";

export function uploadRecording(patient, done) {
  const progress = progressView();
  ask({
    title: "Upload a recording",
    body: [
      fileField("Pedar, Moticon, Tekscan, XSENSOR, loadsol, stappone, or a table."),
      field(
        "When it began",
        input("start", { type: "datetime-local" }),
        `In ${patient.timezone}. Leave it empty to go by the file.`,
      ),
      labelField(patient, "What was worn, if you mean to compare footwear."),
      readingFields(),
      progress,
    ],
    confirm: "Upload",
    submit: async (fields, signal) => {
      const [route, name] = [path`v1/patients/${patient.id}/recordings`, fields.file.name.slice(-200)];
      const [upload, status] = await sendRecording(route, { ...fields, name }, progress, signal);
      const notes = status === 201 ? [...(upload.warnings ?? []), ...upload.notes] : [];
      const added = `Added ${count(upload.strides, "stride")}.`;
      if (status !== 201) toast("This walk was uploaded before. Nothing was added.");
      else if (!notes.length) toast(added);
      else {
        const later = "If it was misread, erase it and upload it again. These notes stay with the recording.";
        tell("How the file was read", h("p", added), readerNotes(notes), h("p.muted", later));
      }
      done(upload);
    },
  });
}
