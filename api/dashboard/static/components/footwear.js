// Labels, which say what was worn: for a walk, for an upload, and for the walks to come.

import { call, get, mayChange, path, query } from "../api.js";
import { action, h } from "../dom.js";
import { editor } from "../edits.js";
import { clock, moment } from "../format.js";
import { ask, field, input } from "./dialog.js";

const labelsOf = (patient) => get(path`v1/patients/${patient.id}/labels`);

/** A field that suggests the patient's labels, since two spellings would be two labels. */
export function labelField(patient, hint, value = "") {
  const list = h("datalist", { id: "labels" });
  labelsOf(patient)
    .then(({ labels }) => list.append(...labels.map(({ label }) => h("option", { value: label }))))
    .catch(() => {}); // The field works without suggestions.
  const control = input("label", { value, maxlength: 200, list: "labels", placeholder: "Such as: new insoles" });
  return [field("Label", control, [hint, "The patient can read it."].filter(Boolean).join(" ")), list];
}

export function labelWalk(patient, walk, done) {
  const seconds = Math.floor(walk.walking_s);
  const route = path`v1/patients/${patient.id}/walks/${walk.id}`;
  const save = editor(route, walk);
  const from = input("after_s", { type: "number", min: 1, max: seconds, step: "any", "data-field": "since" });
  ask({
    title: `Label the walk at ${clock(walk.start, patient.timezone)}`,
    body: [
      labelField(patient, "What was worn. Leave it empty for no label.", walk.label ?? ""),
      h(
        "details",
        h("summary", "If the footwear changed during the walk"),
        field("Seconds into the walk", from, `It took ${seconds} s. The rest becomes a walk with this label.`),
      ),
    ],
    confirm: "Save",
    submit: async ({ label, after_s }) => {
      if (!after_s) return done(await save({ label: label || null }));
      const since = new Date(Date.parse(walk.start) + 1000 * after_s).toISOString();
      done(await call("PATCH", route, { label, since }));
    },
  });
}

export async function labelNextWalks(patient, done) {
  const { current, since } = await labelsOf(patient);
  const save = editor(path`v1/patients/${patient.id}/label`, { label: current }, "PUT");
  const hint = current ? `Set on ${moment(since, patient.timezone)}. Empty it to stop.` : "What is worn from now on.";
  ask({
    title: "Label the next walks",
    body: [
      labelField(patient, hint, current ?? ""),
      h("p.basis", "It holds until you change it. A walk that is under way is divided here."),
    ],
    confirm: "Save",
    submit: async ({ label }) => {
      await save({ label: label || null });
      done();
    },
  });
}

export const comparisonLink = (patient, chosen = {}) => path`#/patients/${patient.id}/comparison` + query(chosen);

/** The label of the `walk` on show and of those to come, and the ways to change and compare them. */
export async function footwearBar(patient, walk, relabel, refresh) {
  const { current } = await labelsOf(patient);
  const named = (text, label) => label && h("span.muted", text, h("b", h("bdi", label)));
  const worn = mayChange() && patient.devices.length > 0;
  return h(
    "div.controls.footwear",
    named("Label: ", walk?.label),
    named("Next walks: ", current),
    walk && mayChange() && h("button.quiet", { onclick: relabel }, "Label this walk"),
    worn && action("button.quiet", "Label the next walks", () => labelNextWalks(patient, refresh)),
    patient.last_walk && h("a", { href: comparisonLink(patient) }, "Compare footwear"),
  );
}
