// One device: what it reads, how well that works, and what it has been told.

import { all, call, get, listen, mayChange, paced, path } from "../api.js";
import { action, card, empty, facts, fill, h, table, toast } from "../dom.js";
import { alertList } from "../parts/alerts.js";
import { assignDevice, calibrate } from "../parts/device-forms.js";
import { eventsPanel } from "../parts/events.js";
import { key, scale, soleDrawing } from "../parts/sole.js";
import { changesCard, healthCard } from "../parts/verdicts.js";
import { COMMAND_STATES, STATES, ago, amount, capital, chargeOf, count, labelOf, percent, unitOf } from "../words.js";
import { sensorView } from "./sensor.js";

const FULL_STRIDES = 10;
const TINTS = ["#eef5f5", "#0b6e75"];

function planCard(device, plan, sole) {
  const reads = sole.sensors.map(() => 0);
  for (const sensor of plan.schedule.flat()) reads[sensor] += 1 / plan.schedule.length;
  const top = Math.min(1, Math.ceil(Math.max(...reads) * 10 - 1e-6) / 10) || 1;
  const broken = new Set(device.faults.map((fault) => fault.sensor));
  const cell = (sensor) => ({
    fill: `color-mix(in oklab, ${TINTS[1]} ${(100 * reads[sensor]) / top}%, ${TINTS[0]})`,
    mark: broken.has(sensor) ? "broken" : reads[sensor] ? "read" : "rebuilt",
    title: `Sensor ${sensor}: read in ${percent(reads[sensor])} of the frames`,
  });
  const words = plan.plan
    ? `Plan ${plan.plan} takes ${amount(100 * plan.sample_share)} % of the readings, from ${reads.filter(Boolean).length} of ${device.sensors} sensors. It was learned from ${count(plan.learned_from, "stride")}${plan.activity ? ` of ${plan.activity}` : ""}.`
    : "Every sensor is read in every frame.";
  const drawing = h("div.pair", h("figure", soleDrawing(sole, device.foot, words, cell)));
  const legend = key(["read", "Read"], ["rebuilt", "Never read"], ["broken", "Faulty"]);
  const gaits = device.activities.length > 0 && h("p.basis", `It follows the wearer's activity, and has a plan for ${device.activities.join(", ")}.`);
  return card("Plan", null, h("div.footprints", drawing, scale(Math.round(100 * top), "% of frames", TINTS), legend), h("p.basis", words), gaits);
}

function auditCard(device) {
  const row = ([name, { rmse, coverage, strides }]) => {
    const unit = unitOf(name, device.unit);
    return [labelOf(name), `${amount(rmse, unit)} ${unit}`, percent(coverage), String(strides)];
  };
  const audited = Object.entries(device.audited).filter(([, accuracy]) => accuracy);
  const how = "Now and then a stride is read in full, and held against what the plan would have made of it.";
  return card("Audited error", null, audited.length ? [table(["", "RMS error", "Intervals held", "Audits"], audited.map(row)), h("p.basis", how)] : empty("No audit yet", how));
}

function supplyCard(device, link) {
  const [charge, hours] = [chargeOf(device), device.battery.modelled_hours_left];
  const share = link.devices.find(({ id }) => id === device.id);
  const { radio } = device;
  return card(
    "Battery and link",
    null,
    facts([
      ["Battery", charge === null ? "Not reported" : [h("meter", { value: charge, low: 0.15, optimum: 1, "aria-label": "Charge" }), ` ${percent(charge)}`]],
      hours !== null && ["Time left, by the model", `${amount(hours)} h`],
      share && ["Share of the link", `${amount(share.samples_per_s)} samples/s${link.limit ? ` of ${amount(link.limit)}` : ""}`],
      radio && ["Bluetooth", radio.connected ? `Connected${radio.rssi_dbm === null ? "" : `, ${radio.rssi_dbm} dBm`}` : (radio.problem ?? "Not connected")],
      ["Last heard", ago(device.last_seen)],
    ]),
    share && h("p.basis", share.reason),
  );
}

function progress(label, value, max) {
  return h("label.progress", h("span", label), h("progress", { value, max }));
}

function commandsCard(device, commands, asked, controls) {
  const wanted = device.settings.calibration_strides;
  const row = (command) => [
    command.type === "full" ? `${count(command.strides, "stride")} in full` : command.plan ? `Plan ${command.plan}` : "Read everything",
    [COMMAND_STATES[command.state], command.error && `: ${command.error}`],
    ago(command.created),
  ];
  return card(
    "Commands",
    null,
    controls && h("div.controls", controls),
    device.state === "calibrating" && progress(`Calibrating: ${device.calibration_strides_held} of ${wanted} strides`, device.calibration_strides_held, wanted),
    device.state === "planning" && progress("Learning a plan, and sending it"),
    asked && progress(`Full strides: ${asked.arrived} of ${FULL_STRIDES} have arrived`, asked.arrived, FULL_STRIDES),
    commands.length ? table(["Command", "State", "Sent"], commands.map(row)) : h("p.basis", "None has been sent."),
  );
}

export async function deviceView({ signal }, id) {
  const route = path`v1/devices/${id}`;
  if (!(await get(route)).layout) return sensorView({ signal }, id);
  const [head, body] = [h("header.page"), h("div.stack")];
  const sole = await get(path`dashboard/devices/${id}/sole`);
  const events = eventsPanel(`${route}/events`, { routine: false });
  let asked = null;

  function controls(device) {
    const order = (command) => call("POST", `${route}/commands`, command).then(told).then(load);
    const told = ({ state }) => state === "waiting" && toast(`It waits until ${device.gateway} makes contact.`);
    const some = () => {
      asked = { arrived: 0 };
      return order({ type: "full", strides: FULL_STRIDES });
    };
    return [
      action("button", `Next ${FULL_STRIDES} strides in full`, some),
      device.state === "full" ? action("button", "Resume sparse sampling", () => order({ type: "plan" })) : action("button", "Full sampling", () => order({ type: "plan", plan: 0 })),
      h("button", { onclick: () => calibrate(device, load) }, "New calibration"),
    ];
  }

  async function load() {
    const device = await get(route);
    const [plan, link, commands, open, seen, patient] = await Promise.all([
      get(`${route}/plans/${device.plan}`).catch((error) => (error.status === 404 ? get(`${route}/plans/0`) : Promise.reject(error))),
      get("v1/link"),
      get(`${route}/commands?order=newest&limit=5`),
      all("v1/alerts", { device: id, state: "open" }),
      all("v1/alerts", { device: id, state: "acknowledged" }),
      device.patient && get(path`v1/patients/${device.patient}`),
    ]);
    await events.load(patient?.timezone);
    const steered = mayChange() && device.state !== "retired";
    const wearer = patient ? h("a", { href: path`#/patients/${patient.id}` }, patient.name) : "No patient";
    const lead = h("p.lead", `${capital(device.foot)} · ${device.layout} · ${STATES[device.state]} · `, wearer, device.gateway && ` · At ${device.gateway}`);
    fill(head, h("div", h("a.back", { href: "#/devices" }, "Devices"), h("h1", id), lead), steered && !device.gateway && action("button", "Change wearer", () => assignDevice(device, load)));
    fill(
      body,
      alertList([...open, ...seen], load),
      changesCard([[device, sole]], load),
      h("div.columns", h("div.stack", planCard(device, plan, sole), healthCard(device, load)), h("div.stack", commandsCard(device, commands.items, asked, steered && controls(device)), auditCard(device), supplyCard(device, link))),
      events.element,
    );
  }

  await load();
  const reload = paced(load, 1000, signal);
  listen({ device: id }, signal, (kind, data) => {
    if (kind === "stride" && asked && data.plan === 0) asked.arrived = Math.min(asked.arrived + 1, FULL_STRIDES);
    reload();
  });
  return [head, body];
}
