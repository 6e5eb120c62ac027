// All devices in use, or all that are retired.

import { all, get, isAdmin, listen, mayChange, path, throttle } from "../api.js";
import { badge } from "../components/alerts.js";
import { activeAlerts, conditionOf, onPhone, poll } from "../components/device-cards.js";
import { addDevice, linkPhone, mayBeRelayed } from "../components/device-forms.js";
import { linkBudgetCard } from "../components/link-budget.js";
import { action, empty, fill, h, table } from "../dom.js";
import { chargeOf, kindOf, percent, timeAgo } from "../format.js";
import { matches } from "../wording.js";

const POLL_MS = 30_000;

const nameCell = (device) => [
  h("a", { href: path`#/devices/${device.id}` }, device.id),
  h("small", kindOf(device), device.layout && ` · ${device.layout}`, device.gateway && ` · At ${device.gateway}`),
];

function searchBox(oninput) {
  return h("input", { type: "search", placeholder: "Search", "aria-label": "Search the devices", oninput });
}

const noMatch = (typed) => empty("No match", `No device here matches “${typed}”.`);

async function retiredView() {
  // Each foot of an uploaded recording is stored as a retired device too.
  const devices = (await all("v1/devices", { retired: true }))
    .filter(({ retired, kind }) => retired && kind !== "recording")
    .sort((a, b) => Date.parse(b.retired) - Date.parse(a.retired));
  const list = h("section.card.devices");
  const row = (device) => [nameCell(device), ["Retired ", timeAgo(device.retired)], lastSeen(device)];

  function draw(typed = "") {
    const found = devices.filter((device) => matches(`${device.id} ${kindOf(device)} ${device.gateway ?? ""}`, typed));
    const none = typed ? noMatch(typed) : empty("No retired device", "A device is retired from its own page.");
    fill(list, found.length ? table(["Device", "State", "Last seen"], found.map(row)) : none);
  }

  draw();
  const title = h("div", h("a.back", { href: "#/devices" }, "Devices"), h("h1", "Retired devices"));
  const search = searchBox(({ target }) => draw(target.value));
  return [h("header.page", title, h("div.controls", search)), list];
}

const lastSeen = ({ last_seen }) => last_seen && [onPhone("Seen "), timeAgo(last_seen)];

export async function devicesView({ signal, search }) {
  if (search.has("retired")) return retiredView();
  const [list, budget, buttons] = [h("section.card.devices"), h("div.contents"), h("div.contents")];
  let [devices, names, alerts, typed] = [/** @type {any[]} */ ([]), new Map(), new Map(), ""];

  const row = (device) => [
    nameCell(device),
    device.patient
      ? h("a", { href: path`#/patients/${device.patient}` }, names.get(device.patient) ?? device.patient)
      : h("span.muted", "Nobody"),
    conditionOf(device),
    chargeOf(device) !== null && [onPhone("Battery "), percent(chargeOf(device))],
    lastSeen(device),
    alerts.has(device.id) && h("div.badges", alerts.get(device.id).map(badge)),
  ];
  const wordsOf = (device) =>
    [device.id, kindOf(device), conditionOf(device), device.gateway, device.patient, names.get(device.patient)].join(
      " ",
    );

  function draw() {
    const found = devices.filter((device) => matches(wordsOf(device), typed));
    const alertsFirst = found.toSorted((a, b) => Number(alerts.has(b.id)) - Number(alerts.has(a.id)));
    const headings = ["Device", "Patient", "State", "Battery", "Last seen", "Alerts"];
    const none = typed
      ? noMatch(typed)
      : empty("No devices yet", "Register each shoe or sensor to get the token with which it connects.");
    fill(list, found.length ? table(headings, alertsFirst.map(row)) : none);
    const relayed = devices.filter(mayBeRelayed);
    fill(
      buttons,
      isAdmin() && relayed.length > 0 && h("button", { onclick: () => linkPhone(relayed) }, "Use a phone as the radio"),
      mayChange() && action("button.primary", "Register a device", () => addDevice("", load)),
    );
  }

  async function load() {
    const [found, patients, active, link] = await Promise.all([
      all("v1/devices"),
      all("v1/patients"),
      activeAlerts(),
      get("v1/link"),
    ]);
    devices = found;
    names = new Map(patients.map(({ id, name }) => [id, name]));
    alerts = Map.groupBy(active, (alert) => alert.device);
    draw();
    fill(budget, (devices.length > 0 || link.samples_per_s !== null) && linkBudgetCard(link, load));
  }

  await load();
  const reload = throttle(load, 2000, signal);
  listen({ kind: ["device", "alert", "patient"] }, signal, reload);
  poll(reload, POLL_MS, signal);
  const box = searchBox(({ target }) => {
    typed = target.value;
    draw();
  });
  const retired = h("p", h("a", { href: "#/devices?retired" }, "Retired devices"));
  return [
    h("header.page", h("h1", "Devices"), h("div.controls.wrapping", box, buttons)),
    h("div.stack", list, retired, budget),
  ];
}
