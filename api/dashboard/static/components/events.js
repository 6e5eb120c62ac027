// The latest events of a patient or a device.

import { get, query } from "../api.js";
import { card, empty, fill, h, toastError } from "../dom.js";
import { capital, moment } from "../format.js";
import { inPlainWords } from "../wording.js";

/** What a clinician should see. Single outliers and briefly suspected sensors would bury these. */
export const NOTABLE = [
  ...[
    "load_changed",
    "load_restored",
    "sensor_verdict",
    "amendment_incomplete",
    "sensor_fault",
    "sensor_recovered",
    "too_few_sensors",
    "sensors_clipped",
    "calibration_refused",
    "identity_shared",
    "boot_reused",
  ],
  ...["gait_changed", "gap", "plan_failed", "battery_short", "clock_jump", "signal_trouble", "quality_short"],
];

/** For the kinds whose own name says too little. */
const TITLES = {
  gap: "Messages lost",
  unreadable: "Unreadable message",
  unattributed: "Wearer unknown",
  plan_failed: "Training failed",
  sensor_suspect: "Sensor suspected",
  sensor_verdict: "Verdict on a sensor",
  battery_short: "Battery will not last",
  quality_short: "Quality below the required",
  amendment_incomplete: "Some strides not amended",
  conflict: "Two messages with one number",
  unknown_type: "Unknown message type",
  boot_reused: "Boot number reused",
  identity_shared: "Two devices share one id",
};

/** A reason puts the protocol's own names between backticks. */
const withCode = (reason) =>
  reason.split(/`([^`]+)`/).map((part, index) => (index % 2 ? h("code", part) : inPlainWords(part)));

/** The events at `route` that pass `filter`, with a box to tick for all. `always` applies either way. */
export function eventsPanel(route, filter, always = {}) {
  const list = h("div");
  let everything = false;
  let zone;
  let loads = 0;
  const onchange = ({ target }) => {
    everything = target.checked;
    load(zone).catch(toastError);
  };
  const toggle = h("label.check", h("input", { type: "checkbox", onchange }), "Show all");
  const item = (event) =>
    h(
      "li",
      h("b", TITLES[event.kind] ?? capital(event.kind.replaceAll("_", " "))),
      h("small", `${moment(event.time, zone)} · ${event.device}`),
      h("p", withCode(event.reason)),
    );

  async function load(timeZone) {
    const thisLoad = ++loads;
    const { items } = await get(
      route + query({ order: "newest", ...always, ...(everything ? { limit: 30 } : { limit: 8, ...filter }) }),
    );
    if (thisLoad !== loads) return;
    zone = timeZone;
    fill(
      list,
      items.length
        ? h("ul.events", items.map(item))
        : empty("No events", "Faults, lost messages and changes in what is measured show here."),
    );
  }

  return { element: card("Events", toggle, list), load };
}
