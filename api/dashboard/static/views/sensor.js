// One motion or waveform sensor: what it knows, and what it has been told.

import { all, call, get, listen, mayChange, paced, path } from "../api.js";
import { action, card, empty, facts, fill, h, table } from "../dom.js";
import { alertList } from "../parts/alerts.js";
import { assignDevice } from "../parts/device-forms.js";
import { ask, field, input, select } from "../parts/dialog.js";
import { eventsPanel } from "../parts/events.js";
import { teachingControls } from "../parts/teaching.js";
import { waveformCard } from "../parts/waveform.js";
import { COMMAND_STATES, STATES, ago, amount, capital, chargeOf, count, kindOf, moment, percent } from "../words.js";

const METHODS = [["allocated", "Share out the samples"], ["power_tree", "Wake sensors by a tree"], ["full", "Read everything"]];
const COMMANDS = {
  record: ({ windows }) => `${count(windows, "window")} in full`,
  allocation: ({ counts }) => `Read ${counts.filter(Boolean).length} of ${count(counts.length, "sensor")}`,
  tree: () => "Run the tree",
  measure: ({ measurements }) => (measurements ? `${count(measurements, "measurement")} a window` : "Read everything"),
  sleep: ({ omega }) => (omega ? `Sleep for ${percent(omega)} of an interval` : "Stay awake"),
};

function settingsOf({ kind, mode, settings }) {
  if (kind === "motion") return [field("Sampling", select("method", METHODS, settings.method)), (chosen) => chosen];
  if (mode === "heart") return [h("label.check", input("sleep", { type: "checkbox", checked: settings.sleep }), "Sleep between beats"), ({ sleep }) => ({ sleep: Boolean(sleep) })];
  const quality = input("snr", { type: "number", min: 0, max: 90, step: "any", required: true, value: settings.min_snr_db });
  return [field("Quality to hold, in dB", quality), ({ snr }) => ({ min_snr_db: Number(snr) })];
}

function changeSettings(sensor, done) {
  const [body, chosen] = settingsOf(sensor);
  ask({ title: "Sensor's settings", body, confirm: "Save", submit: (fields) => call("PATCH", path`v1/devices/${sensor.id}`, { settings: chosen(fields) }).then(done) });
}

async function examplesCard(sensor, timeZone, steered, done) {
  const route = path`v1/devices/${sensor.id}/examples`;
  const item = ({ id, name, since, windows }) => {
    const taught = Object.entries(windows).map(([activity, number]) => `${activity} (${number})`);
    const remove = steered && action("button.quiet", "Remove", () => call("DELETE", `${route}/${id}`).then(done));
    return h("li", h("div", h("span", name ?? moment(since, timeZone)), h("small", `Windows: ${taught.join(", ")}`)), remove);
  };
  const examples = await all(route);
  const { latest } = sensor;
  return card(
    "What it was taught",
    steered && teachingControls(sensor, timeZone, done),
    examples.length ? h("ul.items", examples.map(item)) : empty("Nothing yet", "It reads everything until it has examples of two activities."),
    latest?.activity &&
      facts([
        ["Latest activity", capital(latest.activity)],
        ["Its sensors' power, by the model", `${amount(latest.power_mw)} mW of ${amount(sensor.full_power_mw)}`],
      ]),
  );
}

function supplyCard(sensor, link) {
  const [charge, share] = [chargeOf(sensor), link.devices.find(({ id }) => id === sensor.id)];
  const { radio } = sensor;
  const known = [
    ["Battery", charge === null ? "Not reported" : percent(charge)],
    share && ["Share of the link", `${amount(share.samples_per_s)} samples/s`],
    radio && ["Bluetooth", radio.connected ? "Connected" : (radio.problem ?? "Not connected")],
    ["Last heard", ago(sensor.last_seen)],
  ];
  return card("Battery and link", null, facts(known), share && h("p.basis", share.reason));
}

export async function sensorView({ signal }, id) {
  const route = path`v1/devices/${id}`;
  const [head, body] = [h("header.page"), h("div.stack")];
  const events = eventsPanel(`${route}/events`, { routine: false });

  async function load() {
    const sensor = await get(route);
    const [link, commands, open, seen, patient] = await Promise.all([
      get("v1/link"),
      get(`${route}/commands?order=newest&limit=5`),
      ...["open", "acknowledged"].map((state) => all("v1/alerts", { device: id, state })),
      sensor.patient && get(path`v1/patients/${sensor.patient}`),
    ]);
    const [steered, timeZone] = [mayChange() && sensor.state !== "retired", patient?.timezone ?? "UTC"];
    await events.load(timeZone);
    const main = await (sensor.kind === "motion" ? examplesCard(sensor, timeZone, steered, load) : waveformCard(id, timeZone));
    const wearer = patient ? h("a", { href: path`#/patients/${patient.id}` }, patient.name) : "No patient";
    const controls = [
      sensor.mode === "compressed" && action("button", "New calibration", () => call("POST", `${route}/calibration`).then(load)),
      sensor.mode !== "strap" && h("button", { onclick: () => changeSettings(sensor, load) }, "Settings"),
      action("button", "Change wearer", () => assignDevice(sensor, load)),
    ];
    const lead = h("p.lead", `${kindOf(sensor)} · ${STATES[sensor.state]} · `, wearer);
    fill(head, h("div", h("a.back", { href: "#/devices" }, "Devices"), h("h1", id), lead), steered && h("div.controls", controls));
    const row = (command) => [COMMANDS[command.type](command), [COMMAND_STATES[command.state], command.error && `: ${command.error}`], ago(command.created)];
    const told = commands.items.length ? table(["Command", "State", "Sent"], commands.items.map(row)) : h("p.basis", "None has been sent.");
    fill(body, alertList([...open, ...seen], load), main, h("div.columns", card("Commands", null, told), supplyCard(sensor, link)), events.element);
  }

  await load();
  listen({ device: id }, signal, paced(load, 2000, signal));
  return [head, body];
}
