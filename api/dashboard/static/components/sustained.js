// Sustained pressure in standing or sitting: the form for its limits, and the latest episodes.

import { get, path } from "../api.js";
import { card, h } from "../dom.js";
import { amend, without } from "../edits.js";
import { amount, capital, moment } from "../format.js";
import { ask, field, footField, input, select } from "./dialog.js";

const MOST_SHOWN = 5;

const changeLimits = (patient, change) =>
  amend(path`v1/patients/${patient.id}`, (stored) => ({ sustained_limits: change(stored.sustained_limits) }));

export const dropSustained = (patient, at) =>
  changeLimits(patient, (limits) => without(limits, patient.sustained_limits[at]));

/** Return each region and site as a pair of its id and its name. */
async function placesOf(patient) {
  const groups = await get(path`dashboard/patients/${patient.id}/metrics`);
  const metrics = Object.values(groups).flat();
  const named = new Set(metrics.map(({ metric }) => metric));
  return metrics
    .filter(({ metric }) => metric.endsWith("_peak") && named.has(metric.replace(/_peak$/, "_contact_s")))
    .map(({ metric, label }) => [metric.replace(/_peak$/, ""), label.replace(/ peak$/, "")]);
}

export async function addSustained(patient, done) {
  const number = (name, min, max) => input(name, { type: "number", min, max, step: "any", required: true });
  ask({
    title: "Add a limit for standing or sitting",
    body: [
      h("div.row", field("Region or site", select("region", await placesOf(patient))), footField("Either")),
      h(
        "div.row",
        field("Alert above, kPa", number("above", 0, 10000)),
        field("For at least, minutes", number("minutes", 0.5, 720)),
      ),
      h("p.muted", "It needs an insole that sends frames while the foot is not walking."),
    ],
    confirm: "Add limit",
    submit: ({ region, foot, above, minutes }) => {
      const limit = { region, foot: foot || null, above: Number(above), minutes: Number(minutes) };
      return changeLimits(patient, (limits) => [...limits, limit]).then(done);
    },
  });
}

/** The card of the latest episodes, or nothing if there never was one. */
export async function episodesCard(patient) {
  const { items, next } = await get(path`v1/patients/${patient.id}/sustained?order=newest&limit=${MOST_SHOWN}`);
  if (!items.length) return null;
  const names = new Map((await placesOf(patient)).map(([id, name]) => [id, name]));
  const item = ({ limit, foot, start, loaded_s, typical, peak }) =>
    h(
      "li",
      h(
        "div",
        h(
          "span",
          `${names.get(limit.region) ?? capital(limit.region)} (${foot}): `,
          h("b", `${(loaded_s / 60).toFixed(1)} min`),
          ` above ${limit.above} kPa`,
        ),
        h(
          "small",
          `From ${moment(start, patient.timezone)} · Typically ${amount(typical, "kPa")} kPa, at most ${amount(peak, "kPa")}`,
        ),
      ),
    );
  return card(
    "Sustained pressure",
    null,
    h("ul.items", items.map(item)),
    h("p.basis", "In standing or sitting. Gaps between frames do not count.", next && " Export has the earlier ones."),
  );
}
