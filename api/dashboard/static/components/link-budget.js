// How many samples a second all devices may send together, and how many they do.

import { call, isAdmin } from "../api.js";
import { card, facts, h } from "../dom.js";
import { amount } from "../format.js";
import { ask, field, input } from "./dialog.js";

const rate = (samples) => `${amount(samples)} samples/s`;

function changeBudget(link, done) {
  const budget = input("samples_per_s", { type: "number", min: 0, step: "any", value: link.samples_per_s });
  ask({
    title: "Link budget",
    body: [
      field("Samples a second", budget, "From all devices together, over a minute. Empty, the default, sets no limit."),
      h("p.muted", "Under a budget, shoes get shorter plans and their estimates are less exact."),
    ],
    confirm: "Save",
    submit: async (fields) => {
      const samples_per_s = fields.samples_per_s ? Number(fields.samples_per_s) : null;
      if (samples_per_s !== link.samples_per_s) await call("PUT", "v1/link", { samples_per_s });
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
