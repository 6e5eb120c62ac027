// The first screen: who needs attention, and why.

import { all, listen, mayChange, path, throttle } from "../api.js";
import { badge } from "../components/alerts.js";
import { stepStrip } from "../components/chart.js";
import { traceFile } from "../components/copies.js";
import { calmText, uncheckedBadge, uncheckedOf, uncheckedText, unjudgedText } from "../components/limits.js";
import { addPatient } from "../components/patient-forms.js";
import { empty, fill, h } from "../dom.js";
import { count, timeAgo } from "../format.js";
import { matches } from "../wording.js";
import { ownPatient, patientView } from "./patient.js";

const needsAttention = (patient) => patient.alerts.some((alert) => alert.state === "open");

const hasUnchecked = (patient) => uncheckedOf(patient).length > 0;

function why(patient) {
  const { alerts, devices, last_walk } = patient;
  const [first, ...rest] = alerts;
  const unchecked = hasUnchecked(patient) && uncheckedText(patient);
  if (!first && unchecked) {
    const [{ limits, reason }] = unchecked.why;
    return h("div.why", uncheckedBadge(), h("div", h("b", unchecked.title), h("p", `${limits}: ${reason}`)));
  }
  if (!first) return h("div.why", h("span.muted", devices.length || last_walk ? calmText(patient) : "No device yet"));
  const more =
    rest.length > 0 &&
    h(
      "small",
      `Also: ${rest
        .slice(0, 2)
        .map((alert) => alert.title)
        .join(" · ")}`,
      rest.length > 2 && ` · ${rest.length - 2} more`,
    );
  const gap = unchecked ? unchecked.title : unjudgedText(patient);
  const also = gap && h("small.unmet", `${gap}.`);
  return h("div.why", badge(first), h("div", h("b", first.title), h("p", first.reason), more, also));
}

function row(patient) {
  const today = patient.recent_steps.at(-1);
  return h(
    "li",
    h(
      "a",
      { href: path`#/patients/${patient.id}` },
      h("div.who", h("b", patient.name), h("small", patient.id)),
      why(patient),
      h(
        "div.activity",
        stepStrip(patient.recent_steps),
        h(
          "div",
          h("span", !today ? "No steps today" : `${count(today, "step")} today`),
          h("small", "Last walk: ", timeAgo(patient.last_walk)),
        ),
      ),
    ),
  );
}

function group(title, patients) {
  return patients.length > 0 && h("section", h("h2.group", title), h("ul.card.patients", patients.map(row)));
}

export async function patientsView({ signal, search: chosen }) {
  if (ownPatient()) return patientView({ signal, search: chosen }, ownPatient());
  const [lead, list] = [h("p.lead"), h("div.stack")];
  const search = h("input", {
    type: "search",
    placeholder: "Find a patient",
    "aria-label": "Find a patient",
    oninput: draw,
  });
  const add = () => mayChange() && h("button.primary", { onclick: addPatient }, "Add a patient");
  const trace = h(
    "div.controls",
    h("span.muted", "Did a shared walk turn up somewhere?"),
    h("button", { onclick: traceFile }, "Trace a file"),
  );
  let patients = [];

  function draw() {
    const alerted = patients.filter(needsAttention).length;
    const found = patients.filter(({ id, name }) => matches(`${id} ${name}`, search.value));
    search.hidden = lead.hidden = !patients.length;
    trace.hidden = !patients.length || !mayChange();
    lead.textContent = `${alerted || "None"} of ${count(patients.length, "patient")} ${alerted > 1 ? "need" : "needs"} attention.`;
    const unchecked = patients.filter(hasUnchecked).length;
    if (unchecked) lead.append(` ${unchecked} ${unchecked > 1 ? "have" : "has"} a limit that is not being checked.`);
    const calm = found.filter((one) => !needsAttention(one));
    const nothing = patients.length
      ? empty("Nobody matches")
      : empty("No patients yet", "Add a patient, then give them a pair of shoes or upload a recording.");
    const groups = [
      group("Need attention", found.filter(needsAttention)),
      group("Limits not checked", calm.filter(hasUnchecked)),
      group(
        "No open alerts",
        calm.filter((one) => !hasUnchecked(one)),
      ),
    ];
    fill(list, found.length ? groups : h("section.card", nothing));
  }

  async function load() {
    patients = (await all("v1/patients")).sort((a, b) => b.need - a.need || a.name.localeCompare(b.name));
    draw();
  }

  await load();
  listen({ kind: ["alert", "summary", "patient"] }, signal, throttle(load, 1500, signal));
  return [
    h("header.page", h("div", h("h1", "Patients"), lead), h("div.controls", search, add())),
    h("div.stack", list, trace),
  ];
}
