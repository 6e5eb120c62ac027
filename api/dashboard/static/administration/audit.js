// The audit log, the newest entries first. Its filters are in the address, so Back keeps them.

import { get, query } from "../api.js";
import { field, input } from "../components/dialog.js";
import { action, card, empty, fill, h, table } from "../dom.js";
import { dayAfter, moment } from "../format.js";
import { roleName } from "./scope.js";

const PAGE = 50;
const DAY = /^[12]\d{3}-\d\d-\d\d$/;

/** @type {[request: RegExp, words: string][]} The first that fits names an entry. */
const ACTS = [
  [/^POST \/v1\/sign-in\/link$/, "Chose a password"],
  [/ \/v1\/sign-in/, "Signed in"],
  [/^DELETE \/v1\/session$/, "Signed out"],
  [/^PUT \/v1\/session\/password$/, "Changed their password"],
  [/^RUN solebase administrator$/, "Made an administrator's link"],
  [/^POST \/v1\/accounts$/, "Added a person"],
  [/^POST \/v1\/accounts\/\d+\/reset$/, "Reset a password"],
  [/^PATCH \/v1\/accounts\/\d+$/, "Changed an account"],
  [/^DELETE \/v1\/accounts\/\d+$/, "Removed an account"],
  [/^POST \/v1\/tokens$/, "Made a token"],
  [/^POST .*\/(rotation|token)$/, "Replaced a token"],
  [/^DELETE \/v1\/tokens\//, "Revoked a token"],
  [/^POST \/v1\/webhooks$/, "Added a webhook"],
  [/^POST \/v1\/webhooks\/\d+\/test$/, "Tested a webhook"],
  [/^DELETE \/v1\/webhooks\//, "Removed a webhook"],
  [/^POST \/v1\/subscriptions$/, "Added an address for alerts"],
  [/^POST \/v1\/subscriptions\/\d+\/test$/, "Tested an address for alerts"],
  [/^PATCH \/v1\/subscriptions\//, "Changed which alerts they get"],
  [/^DELETE \/v1\/subscriptions\//, "Removed an address for alerts"],
  [/^POST \/v1\/fhir\/push$/, "Asked to send to the FHIR server"],
  [/^POST \/v1\/patients$/, "Added a patient"],
  [/^DELETE \/v1\/patients\/[^/]+$/, "Erased a patient"],
  [/^POST \/v1\/devices$/, "Registered a device"],
  [/^DELETE \/v1\/devices\/[^/]+$/, "Retired a device"],
  [/^POST .*\/recordings$/, "Uploaded a recording"],
  [/^POST .*\/acknowledgement$/, "Acknowledged an alert"],
  [/^GET .*(\/export|\/fhir|\.csv)$/, "Exported"],
  [/^GET /, "Read"],
  [/^DELETE /, "Removed"],
  [/./, "Changed"],
];

function wordsFor({ method, path, status }) {
  if (status >= 400 && path.startsWith("/v1/sign-in")) return "Tried to sign in";
  return ACTS.find(([request]) => request.test(`${method} ${path}`))?.[1];
}

function outcome(status) {
  if (status !== null && status < 400) return null;
  const words = { 401: "Refused", 403: "Refused", 404: "Not found", 429: "Too many tries" }[status];
  return h("span.badge.notable", status === null ? "Outcome unknown" : (words ?? "Failed"));
}

function row(entry) {
  const { time, by, role, address, method, path, status, patient, device, subject } = entry;
  return [
    moment(time),
    [
      h("b", role === "none" ? "An unknown name" : by),
      h("small", [roleName(role), address].filter(Boolean).join(", ")),
    ],
    [wordsFor(entry), " ", outcome(status), h("small", h("code", `${method} ${path}`))],
    [subject, patient && `Patient ${patient}`, device && `Device ${device}`].filter(Boolean).join(", "),
  ];
}

function filterForm(search) {
  const entry = (label, name, type) => field(label, input(name, { type, value: search.get(name) }));
  const onsubmit = (event) => {
    event.preventDefault();
    const typed = [...new FormData(event.target)].map(([name, value]) => [name, String(value).trim()]);
    location.hash = `/administration/audit${query(Object.fromEntries(typed))}`;
  };
  return h(
    "form.filters",
    { onsubmit },
    entry("Person or token", "by"),
    entry("Patient's ID", "patient"),
    entry("From", "from", "date"),
    entry("To", "to", "date"),
    h("button", "Filter"),
  );
}

export async function auditSection({ search }) {
  const midnight = (name, later) =>
    DAY.test(search.get(name)) ? new Date(`${dayAfter(search.get(name), later)}T00:00`).toISOString() : null;
  const filters = {
    by: search.get("by"),
    patient: search.get("patient"),
    since: midnight("from", 0),
    until: midnight("to", 1),
  };
  const list = h("div");
  const entries = [];

  async function load(after) {
    const page = await get(`v1/audit${query({ ...filters, order: "newest", limit: PAGE, after })}`);
    entries.push(...page.items);
    fill(
      list,
      entries.length ? table(["When", "Who", "Did", "About"], entries.map(row)) : empty("No entries fit these filters"),
      page.next && action("button", "Show earlier entries", () => load(page.next)),
    );
  }

  await load(null);
  return card("Audit log", null, filterForm(search), list);
}
