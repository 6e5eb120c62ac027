// What a shoe's page and a sensor's page have in common.

import { all, get, path } from "../api.js";
import { card, caveats, facts, h, table } from "../dom.js";
import { ago, amount, COMMAND_STATES, chargeOf, percent } from "../format.js";

/** Return the open alerts, then the acknowledged ones. */
export async function activeAlerts(filter = {}) {
  const lists = ["open", "acknowledged"].map((state) => all("v1/alerts", { ...filter, state }));
  return (await Promise.all(lists)).flat();
}

export async function loadContext(device) {
  const [link, commands, alerts, patient] = await Promise.all([
    get("v1/link"),
    get(path`v1/devices/${device.id}/commands?order=newest&limit=5`),
    activeAlerts({ device: device.id }),
    device.patient && get(path`v1/patients/${device.patient}`),
  ]);
  return { link, commands: commands.items, alerts, patient };
}

export function deviceHeading(device, description, patient) {
  const wearer = patient ? h("a", { href: path`#/patients/${patient.id}` }, patient.name) : "No patient";
  const lead = h("p.lead", `${description} · `, wearer, device.gateway && ` · At ${device.gateway}`);
  return h("div", h("a.back", { href: "#/devices" }, "Devices"), h("h1", device.id), lead);
}

export function commandTable(device, commands, describe) {
  const row = (command) => [
    describe(command),
    [COMMAND_STATES[command.state], command.error && `: ${command.error}`],
    ago(command.created),
  ];
  return [
    caveats(device.command_problem ? [device.command_problem] : []),
    commands.length ? table(["Command", "State", "Sent"], commands.map(row)) : h("p.basis", "None has been sent."),
  ];
}

function radioText({ connected, rssi_dbm, problem }) {
  if (!connected) return problem ?? "Not connected";
  return rssi_dbm == null ? "Connected" : `Connected, ${rssi_dbm} dBm`;
}

export function batteryAndLinkCard(device, link) {
  const charge = chargeOf(device);
  const hours = device.battery?.modelled_hours_left;
  const share = link.devices.find(({ id }) => id === device.id);
  const meter = h("meter", { value: charge, low: 0.15, optimum: 1, "aria-label": "Charge" });
  const ofLimit = link.limit ? ` of ${amount(link.limit)}` : "";
  const known = [
    ["Battery", charge === null ? "Not reported" : [meter, ` ${percent(charge)}`]],
    hours != null && ["Time left, by the power model", `${amount(hours)} h`],
    share && ["Share of the link budget", `${amount(share.samples_per_s)} samples/s${ofLimit}`],
    device.radio && ["Bluetooth", radioText(device.radio)],
    ["Last seen", ago(device.last_seen)],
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
