// What a shoe's page and a sensor's page have in common.

import { all, get, path } from "../api.js";
import { card, caveats, facts, h } from "../dom.js";
import { amount, chargeOf, kindOf, moment, percent, timeAgo } from "../format.js";
import { inPlainWords } from "../wording.js";

const MOST_ORDERS = 200;

/** Return the open alerts, then the acknowledged ones. */
export async function activeAlerts(filter = {}) {
  const lists = ["open", "acknowledged"].map((state) => all("v1/alerts", { ...filter, state }));
  return (await Promise.all(lists)).flat();
}

/** Also reload now and then: no event tells of a command that expires, or of a Bluetooth link. */
export function poll(reload, periodMs, signal) {
  const timer = setInterval(() => document.hidden || reload(), periodMs);
  signal.addEventListener("abort", () => clearInterval(timer));
}

/** All else that a device's page shows. It is headed by the wearer's name, so none of it is an earlier one's. */
export async function loadContext(device) {
  const route = path`v1/devices/${device.id}`;
  const [link, commands, orders, loans, alerts, patient] = await Promise.all([
    get("v1/link"),
    get(`${route}/commands?order=newest&limit=5&present_wearer=true`),
    device.gateway ? get(`${route}/orders?order=newest&limit=${MOST_ORDERS}`) : { items: [] },
    get(`${route}/assignments?order=newest&limit=1`),
    activeAlerts({ device: device.id }),
    device.patient && get(path`v1/patients/${device.patient}`),
  ]);
  const [lastLoan] = loans.items;
  const since = lastLoan ? Date.parse(lastLoan.ended ? lastLoan.until : lastLoan.since) : 0;
  return {
    link,
    commands: commands.items,
    orders: orders.items.filter(({ state, created }) => state === "waiting" || Date.parse(created) >= since),
    alerts: alerts.filter((alert) => alert.patient === device.patient),
    patient,
    lastLoan,
    loan: lastLoan?.ended ? undefined : lastLoan,
    timeZone: patient?.timezone ?? Intl.DateTimeFormat().resolvedOptions().timeZone,
  };
}

export function deviceHeading(device, { patient, loan, timeZone }) {
  const lead = h(
    "p.lead",
    [kindOf(device), device.layout, conditionOf(device), ""].filter((part) => part != null).join(" · "),
    patient ? h("a", { href: path`#/patients/${patient.id}` }, patient.name) : "No patient",
    loan?.until && `, until ${moment(loan.until, timeZone)}`,
    device.gateway && ` · At ${device.gateway}`,
    device.last_seen && [" · Last seen ", timeAgo(device.last_seen)],
  );
  const back = device.retired ? ["#/devices?retired", "Retired devices"] : ["#/devices", "Devices"];
  return h("div", h("a.back", { href: back[0] }, back[1]), h("h1", device.id), lead);
}

/** A word that shows only on a phone, where a list has no headings. */
export const onPhone = (word) => h("span.on-phone", word);

/** What the gateway finds doubtful about a device, such as a second shoe for one foot. */
export const warningsOf = ({ warnings = [] }) => caveats(warnings.map((warning) => inPlainWords(warning)));

function radioText({ connected, rssi_dbm, problem }) {
  if (!connected) return problem ? inPlainWords(problem) : "Not connected";
  return rssi_dbm == null ? "Connected" : `Connected, ${rssi_dbm} dBm`;
}

export function batteryAndLinkCard(device, link) {
  const charge = chargeOf(device);
  const hours = device.battery?.modelled_hours_left;
  const share = device.last_seen && link.devices.find(({ id }) => id === device.id);
  const meter = h("meter", { value: charge, low: 0.15, optimum: 1, "aria-label": "Charge" });
  const ofLimit = link.limit ? ` of ${amount(link.limit)}` : "";
  const known = [
    ["Battery", charge === null ? "Not reported" : [meter, ` ${percent(charge)}`]],
    hours != null && ["Time left, by the power model", `${amount(hours)} h`],
    share && ["Share of the link budget", `${amount(share.samples_per_s)} samples/s${ofLimit}`],
    device.radio && ["Bluetooth", radioText(device.radio)],
    ["Last seen", timeAgo(device.last_seen, { capitalised: true })],
  ];
  return card("Battery and link", null, facts(known), share && h("p.basis", share.reason));
}

const CONDITIONS = {
  never_connected: "Never connected",
  calibrating: "Calibrating",
  training: "Training its model",
  sparse: "Sparse sampling",
  full: "Full sampling",
  retired: "Retired",
};

/** What a device does, by its own last word. */
export function conditionOf({ condition, kind, mode }) {
  if (kind === "motion" && condition === "calibrating") return "Needs training examples";
  return mode === "strap" && condition === "full" ? "Sends every beat" : CONDITIONS[condition];
}
