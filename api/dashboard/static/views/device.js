// One shoe: its plan, its validation error, its sensors' health and its commands.

import { call, get, getOrNull, listen, path, throttle } from "../api.js";
import { alertList } from "../components/alerts.js";
import { batteryAndLinkCard, deviceHeading, loadContext, poll, warningsOf } from "../components/device-cards.js";
import { commandTable, noteIfQueued } from "../components/device-commands.js";
import { calibrate, deviceControls, isEditable, registrationCard } from "../components/device-jobs.js";
import { planCard, validationCard, whatIfCard } from "../components/device-plan.js";
import { eventsPanel } from "../components/events.js";
import { livePanel } from "../components/live.js";
import { readingsCard } from "../components/readings.js";
import { changesCard, healthCard } from "../components/verdicts.js";
import { action, card, fill, h } from "../dom.js";
import { sensorView } from "./sensor.js";

const FULL_STRIDES = 10;
const POLL_MS = 10_000;

const note = (text) => h("p.basis", text);
const progress = (label, value, max) => h("label.progress", h("span", label), h("progress", { value, max }));

function calibrationProgress({ condition, settings, calibration_strides_held: held }) {
  const needed = settings.calibration_strides;
  if (condition === "never_connected") return note(`Once it connects, its first ${needed} strides calibrate it.`);
  if (condition === "calibrating") return progress(`Calibrating: ${held} of ${needed} strides`, held, needed);
  return condition === "training" && progress("Training its model");
}

function awaitedPlanNote({ awaited_plan, plan, last_seen }) {
  if (awaited_plan === null || !last_seen) return null;
  const next = awaited_plan ? `Plan ${awaited_plan}` : "Full sampling";
  return note(`${next} begins when the shoe answers. It last reported ${plan ? `plan ${plan}` : "full sampling"}.`);
}

/** One that is over shows only as long as its command is listed. */
function requestProgress({ full_request: request }, commands) {
  if (!request || request.state === "waiting") return null;
  if (request.state !== "arriving" && !commands.some(({ command }) => command === request.command)) return null;
  const { arrived, strides, state } = request;
  if (state === "cut_short")
    return note(`Full strides: ${arrived} of ${strides} arrived before it went back to its plan.`);
  return progress(`Full strides: ${arrived} of ${strides} have arrived`, arrived, strides);
}

function steering(device, done) {
  const send = (command) =>
    call("POST", path`v1/devices/${device.id}/commands`, command).then(noteIfQueued).finally(done);
  const calibrateAgain = h("button", { onclick: () => calibrate(device, done) }, "New calibration");
  if (device.reads_all) return [calibrateAgain];
  const refusedItsPlan = device.condition === "full" && device.awaited_plan === null;
  const resume = device.awaited_plan === 0 ? "Take back full sampling" : "Resume sparse sampling";
  return [
    action("button", `Next ${FULL_STRIDES} strides in full`, () => send({ type: "full", strides: FULL_STRIDES })),
    device.manual_plan || refusedItsPlan
      ? action("button", resume, () => send({ type: "plan" }))
      : action("button", "Full sampling", () => send({ type: "plan", plan: 0 })),
    calibrateAgain,
  ];
}

function commandsCard(device, context, done) {
  return card(
    device.reads_all ? "Calibration" : "Commands",
    null,
    isEditable(device) && h("div.controls", steering(device, done)),
    calibrationProgress(device),
    awaitedPlanNote(device),
    requestProgress(device, context.commands),
    device.reads_all && note("It takes no commands. Its model is used to check the sensors."),
    (!device.reads_all || context.orders.length > 0) && commandTable(device, context, done),
  );
}

export async function deviceView({ signal }, id) {
  const route = path`v1/devices/${id}`;
  if (!(await get(route)).layout) return sensorView({ signal }, id);
  const [head, body] = [h("header.page"), h("div.stack")];
  const sole = await get(path`dashboard/devices/${id}/sole`);
  const events = eventsPanel(`${route}/events`, { routine: false }, { present_wearer: true });
  const live = livePanel(signal);
  const latest = card("Latest stride", null, live.element);
  let watched;
  let loads = 0;

  /** The last wearer's stride must not show under the next one's name. */
  function followWearer({ lastLoan: last }) {
    const worn = last?.ended ? { device: id, wearing: last.wearing + 1, since: last.until } : (last ?? { device: id });
    if (watched !== (worn.wearing ?? 0)) live.watch([worn]);
    watched = worn.wearing ?? 0;
  }

  async function load() {
    const thisLoad = ++loads;
    const device = await get(route);
    const [plan, context] = await Promise.all([
      getOrNull(`${route}/plans/${device.plan}?present_wearer=true`),
      loadContext(device),
    ]);
    await events.load(context.timeZone);
    if (thisLoad !== loads) return;
    followWearer(context);
    fill(head, deviceHeading(device, context), deviceControls(device, context, load));
    fill(
      body,
      warningsOf(device),
      alertList(context.alerts, load),
      changesCard([[device, sole]], load),
      h(
        "div.columns",
        h(
          "div.stack",
          latest,
          !device.reads_all && planCard(device, plan, sole, context.patient),
          healthCard(device, load),
          readingsCard(device, isEditable(device), load),
        ),
        h(
          "div.stack",
          commandsCard(device, context, load),
          device.reads_all ? whatIfCard(device) : validationCard(device),
          batteryAndLinkCard(device, context.link),
          registrationCard(device, context, load),
        ),
      ),
      events.element,
    );
  }

  await load();
  const reload = throttle(load, 1000, signal);
  listen({ device: id }, signal, (kind) => {
    if (kind === "stride") live.onStride(id);
    reload();
  });
  poll(reload, POLL_MS, signal);
  return [head, body];
}
