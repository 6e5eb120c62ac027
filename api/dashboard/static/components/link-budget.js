// How many samples a second all devices may send together, and how many they do.

import { isAdmin } from "../api.js";
import { card, facts, h } from "../dom.js";
import { editor } from "../edits.js";
import { amount } from "../format.js";
import { ask, field, input, numberOrNull } from "./dialog.js";

const rate = (samples) => `${amount(samples)} samples/s`;

function changeBudget(link, done) {
  const save = editor("v1/link", link, "PUT");
  const budget = input("samples_per_s", { type: "number", min: 0, step: "any", value: link.samples_per_s });
  ask({
    title: "Link budget",
    body: [
      field("Samples a second", budget, "From all devices together, over a minute. Empty, the default, sets no limit."),
      h("p.muted", "Under a budget, shoes get shorter plans and their estimates are less exact."),
    ],
    confirm: "Save",
    submit: async (fields) => {
      await save({ samples_per_s: numberOrNull(fields.samples_per_s) });
      done();
    },
  });
}

export function linkBudgetCard(link, done) {
  return card(
    "Link budget",
    isAdmin() && h("button", { onclick: () => changeBudget(link, done) }, "Change the budget"),
    facts([
      ["Budget", link.samples_per_s === null ? "No limit" : rate(link.samples_per_s)],
      link.limit !== null && link.limit !== link.samples_per_s && ["What the link can carry", rate(link.limit)],
      ["Planned now", rate(link.planned + link.extras)],
    ]),
    h("p.basis", link.reason),
  );
}
