// All of a patient's alerts, the ended ones too, each with what happened to it.

import { get, path } from "../api.js";
import { action, card, fill, h } from "../dom.js";
import { capital, moment } from "../format.js";
import { evidenceLink, seenBy } from "./alerts.js";

const AT_FIRST = 5;
const MORE = 25;
const STEPS = {
  raised: "Raised",
  reopened: "Opened again",
  restored: "What opened it again is gone, so the earlier acknowledgement stands",
  withdrawn: "Withdrawn",
  ended: "Ended",
};

function item(alert, zone) {
  const step = ({ what, time, finding, acknowledged }) =>
    h(
      "li",
      h("small", moment(time, zone)),
      acknowledged ? seenBy(acknowledged) : STEPS[what],
      finding && h("p.muted", finding.reason),
    );
  const state = alert.withdrawn ? "Withdrawn" : capital(alert.state);
  const hasEvidence = alert.occurrences > 0 && (alert.evidence.walk || alert.evidence.day);
  return h(
    "li",
    { "data-key": alert.id },
    h(
      "details",
      h("summary", alert.title, h("small", `${state} · Raised ${moment(alert.time, zone)}`)),
      h("ol.steps", alert.history.map(step)),
      hasEvidence && h("p", h("a", { href: evidenceLink(alert) }, "Open the worst"), `: ${alert.reason}`),
    ),
  );
}

/** The card is empty until the patient has had an alert. */
export function alertHistory(patientId) {
  const element = h("div.contents");
  let wanted = AT_FIRST;

  async function load(zone) {
    const alerts = [];
    let next = null;
    do {
      const page = `&limit=${Math.min(wanted - alerts.length, 1000)}${next ? `&after=${next}` : ""}`;
      const found = await get(path`v1/alerts?order=newest&patient=${patientId}` + page);
      alerts.push(...found.items);
      next = found.next;
    } while (next && alerts.length < wanted);
    const more = () => {
      wanted += MORE;
      return load(zone);
    };
    const list = h(
      "ul.events.alert-history",
      alerts.map((alert) => item(alert, zone)),
    );
    fill(
      element,
      alerts.length > 0 && card("History of alerts", null, list, next && action("button", "Show older", more)),
    );
  }

  return { element, load };
}
