// Alerts: their badge, and their list with the evidence.

import { call, mayChange, path } from "../api.js";
import { h } from "../dom.js";
import { amount, count, longDay, timeAgo } from "../format.js";
import { ask } from "./dialog.js";
import { noteFields, noteReaders } from "./notes.js";

// Each kind has a shape and a word of its own, so that colour never stands alone.
// The last is its name, for choosing among the kinds.
export const KINDS = {
  limit: ["▲", "Limit", "danger", "A limit is passed"],
  sustained_pressure: ["▲", "Sustained", "danger", "Sustained pressure"],
  load_changed: ["●", "Load", "notable", "A part of the sole carries another load"],
  shoes_swapped: ["⇄", "Shoes", "notable", "Shoes may be swapped"],
  identity_shared: ["⇉", "Identity", "notable", "Two devices share an identity"],
  boot_reused: ["↻", "Firmware", "technical", "A fault in a device's firmware"],
  too_few_sensors: ["⊘", "Insole", "technical", "Too few sensors work"],
  calibration_refused: ["■", "Set-up", "technical", "A calibration was refused"],
  sensors_clipped: ["⊤", "Range", "technical", "Sensors are at the top of their range"],
  change: ["◆", "Change", "notable", "A change from the baseline"],
  sensor_fault: ["✕", "Sensor", "technical", "A sensor is faulty"],
  silent: ["○", "Silent", "technical", "A device is silent"],
  battery_low: ["▼", "Battery", "technical", "A battery is low"],
};

export function badge(alert) {
  const closed = alert.withdrawn ? ["–", "Withdrawn"] : ["✓", alert.state === "ended" ? "Ended" : "Seen"];
  const [shape, word, level = "seen"] = alert.state === "open" ? KINDS[alert.kind] : closed;
  return h(`span.badge.${level}`, h("span", { "aria-hidden": "true" }, shape), word);
}

export function evidenceLink({ patient, device, evidence }) {
  if (evidence.walk) return path`#/patients/${patient}?walk=${evidence.walk}`;
  if (evidence.day) return path`#/patients/${patient}?day=${evidence.day}`;
  return device ? path`#/devices/${device}` : path`#/patients/${patient}`;
}

function uncertainty({ evidence: { low, high, unit } }) {
  if (low === null) return null;
  if (low >= high) return " Measured in full.";
  const [from, to] = [amount(low, unit), amount(high, unit)];
  return from === to ? " Estimated." : ` Estimated, with a 90 % interval of ${from} to ${to} ${unit}.`;
}

/** A walk's typical stride can hide a worse stretch. */
function worstRun({ evidence: { value, worst, unit } }) {
  const differs = worst != null && Math.abs(worst - value) > 0.1 * value;
  return differs && ` At its worst, 5 of 10 strides in a row reached ${amount(worst, unit)} ${unit}.`;
}

function acknowledge(alert, done) {
  ask({
    title: "Acknowledge this alert",
    body: [
      h("p", h("b", alert.title)),
      h("p", alert.reason, !alert.device && " Should it get worse, the alert opens again."),
      noteFields(),
    ],
    confirm: "Acknowledge",
    submit: ({ note, shared }) => {
      const body = { note, shared: Boolean(shared), value: alert.evidence.value };
      return call("POST", path`v1/alerts/${alert.id}/acknowledgement`, body).then(done);
    },
  });
}

/** Who acknowledged, and their note. */
export const seenBy = (seen) => [`Acknowledged by ${seen.by}`, seen.note && `: ${seen.note}`, noteReaders(seen)];

/** What the evidence is, and of when. A day's total has no moment at which it began. */
function when({ evidence, first, last, occurrences, kind }) {
  if (occurrences > 1) {
    const noun = evidence.day ? "day" : kind === "sustained_pressure" ? "episode" : "walk";
    return [`The worst of ${count(occurrences, noun)}. The first was `, timeAgo(first), ", the latest ", timeAgo(last)];
  }
  return evidence.day ? longDay(evidence.day) : ["Began ", timeAgo(first)];
}

/** What was acknowledged before an alert opened again. */
function before({ reopened, history }) {
  const seen = reopened && history.findLast((change) => change.acknowledged);
  if (!seen) return null;
  const then = seen.finding ? ` It then said: ${seen.finding.reason}` : " The data of that time has been erased.";
  return h("p.muted", h("b", "Opened again. "), seenBy(seen.acknowledged), ", ", timeAgo(seen.time), ".", then);
}

export function alertList(alerts, changed) {
  const item = (alert) => {
    const seen = alert.acknowledged;
    const href = evidenceLink(alert);
    return h(
      "li",
      { "data-key": alert.id },
      badge(alert),
      h(
        "div",
        h("b", alert.title),
        h("p", alert.reason, uncertainty(alert), worstRun(alert)),
        !seen && before(alert),
        h("small", when(alert), seen && [" · ", seenBy(seen)]),
      ),
      h(
        "div.controls",
        href !== location.hash && h("a.button", { href }, alert.device ? "Device" : "Evidence"),
        !seen && mayChange() && h("button", { onclick: () => acknowledge(alert, changed) }, "Acknowledge"),
      ),
    );
  };
  return alerts.length > 0 && h("section.card", { "aria-label": "Alerts" }, h("ul.alerts", alerts.map(item)));
}
