// All devices in use.

import { all, isAdmin, listen, mayChange, path, throttle } from "../api.js";
import { badge } from "../components/alerts.js";
import { activeAlerts } from "../components/device-cards.js";
import { addDevice, linkPhone } from "../components/device-forms.js";
import { action, empty, fill, h, table } from "../dom.js";
import { ago, chargeOf, kindOf, percent, STATES } from "../format.js";

export async function devicesView({ signal }) {
  const list = h("section.card.devices");
  let devices = [];

  async function load() {
    const [patients, active] = await Promise.all([all("v1/patients"), activeAlerts()]);
    devices = await all("v1/devices");
    const names = new Map(patients.map(({ id, name }) => [id, name]));
    const alerts = Map.groupBy(active, (alert) => alert.device);
    const row = (device) => [
      [
        h("a", { href: path`#/devices/${device.id}` }, device.id),
        h("small", kindOf(device), device.layout && ` · ${device.layout}`, device.gateway && ` · At ${device.gateway}`),
      ],
      device.patient
        ? h("a", { href: path`#/patients/${device.patient}` }, names.get(device.patient))
        : h("span.muted", "Nobody"),
      STATES[device.state],
      chargeOf(device) === null ? "–" : percent(chargeOf(device)),
      ago(device.last_seen),
      h("div.badges", alerts.get(device.id)?.map(badge)),
    ];
    const alertsFirst = devices.toSorted((a, b) => Number(alerts.has(b.id)) - Number(alerts.has(a.id)));
    const headings = ["Device", "Patient", "State", "Battery", "Last seen", "Alerts"];
    fill(
      list,
      devices.length
        ? table(headings, alertsFirst.map(row))
        : empty("No devices yet", "Register each shoe or sensor to get the token with which it connects."),
    );
  }

  await load();
  listen({ kind: ["device", "alert", "patient"] }, signal, throttle(load, 2000, signal));
  const phone = isAdmin() && h("button", { onclick: () => linkPhone(devices) }, "Use a phone as the radio");
  const add = mayChange() && action("button.primary", "Register a device", () => addDevice("", load));
  return [h("header.page", h("h1", "Devices"), h("div.controls", phone, add)), list];
}
