// A patient's limits: their card and form, and which of them are not being checked.

import { get, mayChange, path } from "../api.js";
import { action, card, h } from "../dom.js";
import { amend, without } from "../edits.js";
import { capital, count } from "../format.js";
import { ask, field, footField, input, select } from "./dialog.js";
import { addSustained, dropSustained } from "./sustained.js";

const MOST_SHOWN = 2;

const changeLimits = (patient, change) =>
  amend(path`v1/patients/${patient.id}`, (stored) => ({ limits: change(stored.limits) }));

export const uncheckedOf = (patient) => patient.limit_checks.filter((check) => !check.checked);

const badge = (shape, word) => h("span.badge.notable", h("span", { "aria-hidden": "true" }, shape), word);
export const uncheckedBadge = () => badge("?", "Unchecked");

const limitsAre = (number) => `${count(number, "limit")} ${number > 1 ? "are" : "is"}`;

/** The checks of each limit, which are one for each foot. */
const byLimit = (checks) => [
  ...Map.groupBy(checks, (check) => `${check.kind} ${check.limit ?? check.sustained_limit} ${check.title}`).values(),
];

const named = (checks) =>
  checks.length === 1 && checks[0].foot ? `${checks[0].title} (${checks[0].foot})` : checks[0].title;

/** Each reason once, with the limits that it holds for. */
function byReason(checks) {
  return [...Map.groupBy(checks, (check) => check.reason)].map(([reason, alike]) => ({
    reason,
    limits: byLimit(alike).map(named).join(" · "),
  }));
}

/** Say how many limits are not being checked, and give the reasons. */
export function uncheckedText(patient) {
  const unchecked = uncheckedOf(patient);
  const limits = byLimit(unchecked).length;
  return { title: `${limitsAre(limits)} not being checked`, why: byReason(unchecked) };
}

function notice(mark, title, why) {
  const line = ({ limits, reason }) => h("p", `${limits}: `, h("span.muted", reason));
  const rest = why.slice(MOST_SHOWN);
  const more = rest.length > 0 && h("details", h("summary", count(rest.length, "more reason")), rest.map(line));
  return why.length > 0 && h("li", mark, h("div", h("b", title), why.slice(0, MOST_SHOWN).map(line), more));
}

/** Say what was not judged, or not yet, though the limits may be being checked at present. */
export function unjudgedText({ unjudged: { walks, days, waiting } }) {
  const some = [walks && count(walks, "walk"), days && count(days, "day")].filter(Boolean).join(" and ");
  if (waiting) return "Earlier walks are being judged again";
  return some && `${some} could not be judged by every limit`;
}

/** What a list says of a patient who has no alert, and whose limits are all being checked. */
export function calmText(patient) {
  if (patient.limit_checks.some((check) => check.uncertain)) return "A limit may have been breached";
  return unjudgedText(patient) || "No alerts";
}

function unjudgedLine(patient) {
  const { walks, days, walk, day, waiting } = patient.unjudged;
  const href = walk ? path`#/patients/${patient.id}?walk=${walk}` : path`#/patients/${patient.id}?day=${day}`;
  const text = unjudgedText(patient);
  return (
    text && h("p.calm", `${text}. `, !waiting && h("a", { href }, walks + days > 1 ? "See the newest" : "See why"))
  );
}

/** What follows the alerts on a patient's first screen. With nothing wrong, it is one line. */
export function checksNotice(patient) {
  const { title, why } = uncheckedText(patient);
  const doubts = byReason(patient.limit_checks.filter((check) => check.uncertain));
  if (why.length || doubts.length) {
    const notices = [
      notice(uncheckedBadge(), title, why),
      notice(badge("≈", "Unsure"), "A limit may have been breached", doubts),
    ];
    return [h("section.card", { "aria-label": "Limits in doubt" }, h("ul.unchecked", notices)), unjudgedLine(patient)];
  }
  if (unjudgedText(patient)) return unjudgedLine(patient);
  const limits = byLimit(patient.limit_checks).length;
  const checked = limits ? `${limitsAre(limits)} being checked.` : "No limit is set.";
  return !patient.alerts.length && h("p.calm", `No alerts. ${checked}`);
}

let outcomesOpen = false;

/** What came of the limits in one day or walk, folded away. It stays open while a walk grows. */
export function outcomesView({ headline, notes }) {
  const ontoggle = ({ target }) => {
    outcomesOpen = target.open;
  };
  const list = h(
    "ul",
    notes.map((note) => h("li", note)),
  );
  return notes.length > 0 && h("details.outcomes", { open: outcomesOpen, ontoggle }, h("summary", headline), list);
}

/** One line if all feet fare alike, and else one for each. */
function states(checks, common) {
  const said = ({ checked, reason }) =>
    `${checked ? "Checked" : "Not checked"}. ${(reason !== common && reason) || ""}`;
  const alike = new Set(checks.map(said)).size === 1;
  return (alike ? checks.slice(0, 1) : checks).map((check) =>
    h(check.checked ? "small" : "small.unmet", !alike && `${capital(check.foot)}: `, said(check)),
  );
}

async function addLimit(patient, done) {
  const groups = await get(path`dashboard/patients/${patient.id}/metrics`);
  const choices = new Map(Object.values(groups).flatMap((group) => group.map((one) => [one.metric, one])));
  const option = ({ metric, label }) => h("option", { value: metric, selected: metric === "forefoot_peak" }, label);
  const options = Object.entries(groups).map(([label, group]) => h("optgroup", { label }, group.map(option)));
  const metric = /** @type {HTMLSelectElement} */ (h("select", { name: "metric", onchange: adapt }, options));
  const foot = footField("Either");
  const value = field(
    "Value",
    input("value", { type: "number", min: 0, step: "any", required: true, "data-field": "above below" }),
  );

  function adapt() {
    const { unit, of_both_feet } = choices.get(metric.value);
    value.firstChild.textContent = `Value, ${unit}`;
    foot.hidden = of_both_feet;
  }

  adapt();
  ask({
    title: "Add a limit",
    body: [
      field("Metric", metric),
      foot,
      h("div.row", field("Alert when", select("side", ["above", "below"])), value),
      h("p.muted", "A limit is your setting, not a diagnosis. Cumulative load has no validated threshold."),
    ],
    confirm: "Add limit",
    submit: (fields) => {
      const { factor, of_both_feet } = choices.get(fields.metric);
      const bound = Number((factor * Number(fields.value)).toPrecision(12));
      const limit = { metric: fields.metric, foot: (!of_both_feet && fields.foot) || null, [fields.side]: bound };
      return changeLimits(patient, (limits) => [...limits, limit]).then(done);
    },
  });
}

export function limitsCard(patient, devices, refresh) {
  // A reservation that holds for several limits, and for all that are checked, is said once.
  const checked = patient.limit_checks.filter((check) => check.checked);
  const alike = byLimit(checked).length > 1 && checked.every((check) => check.reason === checked[0].reason);
  const common = alike && checked[0].reason;
  const drop = (at) => changeLimits(patient, (limits) => without(limits, patient.limits[at])).then(refresh);
  const item = (checks) =>
    h(
      "li",
      h("div", h("span", named(checks)), states(checks, common)),
      mayChange() && checks[0].limit !== null && action("button.quiet", "Remove", () => drop(checks[0].limit)),
      mayChange() &&
        checks[0].sustained_limit !== null &&
        action("button.quiet", "Remove", () => dropSustained(patient, checks[0].sustained_limit).then(refresh)),
    );
  const items = byLimit(patient.limit_checks).map(item);
  const unplaced = devices.filter((device) => device.layout === "unplaced").map((device) => device.id);
  const notInKpa = devices
    .filter((device) => device.kind === "insole" && device.unit !== "kPa")
    .map((device) => device.id);
  return card(
    "Limits",
    mayChange() && [
      action("button", "Add a limit", () => addLimit(patient, refresh)),
      action("button", "Standing or sitting", () => addSustained(patient, refresh)),
    ],
    items.length ? h("ul.items", items) : h("p.muted", "None is set."),
    common && h("p.basis", common),
    h(
      "p.basis",
      "Pressure limits cover walking only, unless set for standing or sitting. A limit is a setting, never a diagnosis.",
    ),
    notInKpa.length > 0 &&
      h("p.basis", `No pressure limit applies to ${notInKpa.join(" or ")}, whose readings are not in kPa.`),
    unplaced.length > 0 &&
      h("p.basis", `No limit on a region applies to ${unplaced.join(" or ")}, whose sensors' places are unknown.`),
  );
}
