// A shoe's plan, its measured error, and what a plan would have saved one that takes none.

import { card, empty, facts, h, table } from "../dom.js";
import { amount, count, labelOf, percent, unitOf } from "../format.js";
import { aimsNote } from "./aims.js";
import { key, scale, soleDrawing } from "./sole.js";

const PLATFORMS = {
  hermes: "a Bluetooth Classic shoe that never sleeps. For a newer one, choose the board in its settings",
  nrf52840: "an nRF52840 and an assumed day of walking",
  esp32: "an ESP32 and an assumed day of walking",
};
const TINTS = ["#eef5f5", "#0b6e75"];

export function planCard(device, plan, sole, patient) {
  if (!plan) return card("Plan", null, h("p", "It last reported a plan that was not made for its present wearer."));
  const reads = sole.sensors.map(() => 0);
  for (const sensor of plan.schedule.flat()) reads[sensor] += 1 / plan.schedule.length;
  const top = Math.min(1, Math.ceil(Math.max(...reads) * 10 - 1e-6) / 10) || 1;
  const broken = new Set(device.faults.map((fault) => fault.sensor));
  const cell = (sensor) => ({
    fill: `color-mix(in oklab, ${TINTS[1]} ${(100 * reads[sensor]) / top}%, ${TINTS[0]})`,
    mark: broken.has(sensor) ? "broken" : reads[sensor] ? "read" : "rebuilt",
    title: `Sensor ${sensor}: read in ${percent(reads[sensor])} of the frames`,
  });
  const description = plan.plan
    ? `Plan ${plan.plan} takes ${amount(100 * plan.sample_share)} % of the readings, from ${reads.filter(Boolean).length} of ${device.sensors} sensors. Its model was trained on ${count(plan.learned_from, "stride")}${plan.activity ? ` of ${plan.activity}` : ""}.`
    : "Every sensor is read in every frame.";
  const drawing = h("div.pair", h("figure", soleDrawing(sole, device.foot, description, cell)));
  const legend = key(["read", "Read"], ["rebuilt", "Never read"], ["broken", "Faulty"]);
  const unread =
    plan.every > 1 &&
    h("p.basis", `To save its battery it reads one stance in ${plan.every}, and only counts and times the others.`);
  const activities =
    device.activities.length > 0 &&
    h("p.basis", `It follows the wearer's activity, and has a plan for ${device.activities.join(", ")}.`);
  return card(
    "Plan",
    null,
    h("div.footprints", drawing, scale(Math.round(100 * top), "% of frames", TINTS), legend),
    h("p.basis", description),
    aimsNote(device, plan, patient),
    unread,
    activities,
  );
}

/** A table of each metric's error, or null before the first validation stride. */
function errorTable(device, accuracies) {
  const row = ([name, { rmse, coverage, strides }]) => {
    const unit = unitOf(name, device.unit);
    return [labelOf(name), `${amount(rmse, unit)} ${unit}`, percent(coverage), String(strides)];
  };
  const validated = Object.entries(accuracies).filter(([, accuracy]) => accuracy);
  return validated.length ? table(["", "RMS error", "Within the interval", "Strides"], validated.map(row)) : null;
}

export function validationCard(device) {
  const errors = errorTable(device, device.audited);
  const how = "Now and then a validation stride is read in full, and compared with what the plan would have estimated.";
  return card("Validation error", null, errors ? [errors, h("p.basis", how)] : empty("No validation stride yet", how));
}

export function whatIfCard(device) {
  const title = "What a plan would have saved";
  const lead = "This device reads every sensor anyway, so all its strides are measured and nothing is saved.";
  if (!device.what_if) return card(title, null, empty("Not calibrated yet", lead));
  const { sample_share, share_with_audits, platform, energy, error } = device.what_if;
  const { total_mah, full_mah, saving } = energy.day;
  const mah = (charge) => `${charge < 10 ? charge.toFixed(2) : amount(charge)} mAh`;
  const errors = errorTable(device, error);
  return card(
    title,
    null,
    h("p.basis", `${lead} If its firmware followed a plan:`),
    facts([
      ["Samples under the plan", `${amount(100 * sample_share)} %`],
      ["With validation and escalated strides", `${amount(100 * share_with_audits)} %`],
      ["A day's charge", `${mah(total_mah)} in place of ${mah(full_mah)}`],
      ["Power saved", percent(saving)],
    ]),
    h(
      "p.basis",
      `Power is modelled, not measured, for ${PLATFORMS[platform] ?? "the board's figures in its settings"}.`,
    ),
    errors,
    h(
      "p.basis",
      errors
        ? "The error that the plan would have had, against some of the latest measured strides."
        : "The error that the plan would have had shows after a few more strides.",
    ),
  );
}
