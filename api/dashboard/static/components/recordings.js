// A patient's uploaded recordings: what each holds, and correcting or erasing one.

import { all, call, mayChange, path } from "../api.js";
import { action, facts, h, toast } from "../dom.js";
import { count, duration, moment, wallClock } from "../format.js";
import { ask, field, input, select, tell } from "./dialog.js";
import { readerNotes } from "./reading-options.js";

const routeOf = (patient, upload) => path`v1/patients/${patient.id}/recordings/${upload.id}`;
const began = (patient, upload) => (upload.time_uncertain ? "Time unknown" : moment(upload.start, patient.timezone));

function erase(patient, upload, done) {
  ask({
    title: "Erase this recording",
    body: h("p", `${upload.name} and its ${count(upload.strides, "stride")} are deleted from this patient for good.`),
    confirm: "Erase",
    danger: true,
    submit: () => call("DELETE", routeOf(patient, upload)).then(done),
  });
}

function redate(patient, upload, done) {
  const value = upload.time_uncertain ? "" : wallClock(upload.start, patient.timezone).slice(0, 16);
  ask({
    title: "Correct the date",
    body: field(
      "When it began",
      input("start", { type: "datetime-local", required: true, value }),
      `In ${patient.timezone}. Its walks and alerts move to that day.`,
    ),
    confirm: "Save",
    submit: ({ start }) => call("PATCH", routeOf(patient, upload), start === value ? {} : { start }).then(done),
  });
}

async function move(patient, upload, done) {
  const others = (await all("v1/patients")).filter((one) => one.id !== patient.id);
  if (!others.length) return toast("There is no other patient to move it to.");
  const choices = others
    .toSorted((a, b) => a.name.localeCompare(b.name))
    .map((one) => [one.id, `${one.name} (${one.id})`]);
  ask({
    title: "Move to another patient",
    body: [
      h("p", `${upload.name} leaves ${patient.name}, with its walks, their labels and the copies that were shared.`),
      field(
        "Patient",
        select("patient", [["", "Choose…"], ...choices], "", { required: true }),
        "It is then checked against their limits.",
      ),
    ],
    confirm: "Move",
    submit: async (change) => {
      await call("PATCH", routeOf(patient, upload), change);
      toast(`Moved to ${others.find((one) => one.id === change.patient).name}.`);
      done();
    },
  });
}

async function showRecording(patient, upload, refresh) {
  const walks = await all(path`v1/patients/${patient.id}/walks`, { recording: upload.id, order: "time" });
  const close = () => content.closest("dialog")?.close();
  const link = (walk) =>
    h(
      "li",
      h(
        "a",
        { href: path`#/patients/${patient.id}?walk=${walk.id}`, onclick: close },
        `${walk.time_uncertain ? "Walk" : moment(walk.start, patient.timezone)}: ${count(walk.steps, "step")}`,
        walk.label && `, ${walk.label}`,
      ),
    );
  const change = (selector, label, form) =>
    action(selector, label, () => {
      close();
      return form(patient, upload, refresh);
    });
  const content = h(
    "div.choices",
    facts([
      ["File", h("span", { style: { overflowWrap: "anywhere" } }, upload.name)],
      ["Read as", `${upload.format}, ${count(upload.strides, "stride")}`],
      ["Began", began(patient, upload)],
      ["Length", duration((Date.parse(upload.end) - Date.parse(upload.start)) / 1000)],
      ["Uploaded", moment(upload.uploaded, patient.timezone)],
    ]),
    readerNotes(upload.notes),
    walks.length ? h("ul.items", { "aria-label": "Its walks" }, walks.map(link)) : h("p.muted", "It holds no walk."),
    mayChange() &&
      h(
        "div.controls",
        change("button", "Correct the date", redate),
        change("button", "Move", move),
        change("button.quiet.danger", "Erase", erase),
      ),
  );
  tell("Recording", content);
}

/** A recording as an item of a list. `refresh` is called once it has changed. */
export function recordingItem(patient, upload, refresh) {
  const notes = upload.notes.length > 0 && ` · ${count(upload.notes.length, "note")}`;
  return h(
    "li",
    { "data-key": `recording-${upload.id}` },
    h(
      "div",
      h("span", upload.name),
      h("small", `${count(upload.strides, "stride")} · ${began(patient, upload)}`, notes),
    ),
    action("button.quiet", "Open", () => showRecording(patient, upload, refresh)),
  );
}
