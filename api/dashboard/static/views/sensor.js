// One motion or waveform sensor: its examples or its signal, and its commands.

import { all, call, get, listen, path, throttle } from "../api.js";
import { alertList } from "../components/alerts.js";
import { batteryAndLinkCard, deviceHeading, loadContext, poll, warningsOf } from "../components/device-cards.js";
import { commandTable } from "../components/device-commands.js";
import { calibrate, deviceControls, isEditable, registrationCard } from "../components/device-jobs.js";
import { ask } from "../components/dialog.js";
import { eventsPanel } from "../components/events.js";
import { trainingControls } from "../components/training.js";
import { waveformCard } from "../components/waveform.js";
import { card, empty, facts, fill, h } from "../dom.js";
import { amount, capital, moment } from "../format.js";

const POLL_MS = 10_000;

function removeExample(route, name, done) {
  ask({
    title: "Remove this example?",
    body: h("p", `The model is trained again without ${name}.`),
    confirm: "Remove",
    danger: true,
    submit: () => call("DELETE", route).then(done),
  });
}

async function examplesCard(sensor, timeZone, done) {
  const editable = isEditable(sensor) && !sensor.gateway;
  const route = path`v1/devices/${sensor.id}/examples`;
  const item = ({ id, name, since, windows }) => {
    const counts = Object.entries(windows).map(([activity, number]) => `${activity} (${number})`);
    const title = name ?? moment(since, timeZone);
    const remove = h("button.quiet", { onclick: () => removeExample(`${route}/${id}`, title, done) }, "Remove");
    const text = h("div", h("span", title), h("small", `Windows: ${counts.join(", ")}`));
    return h("li", { "data-key": id }, text, editable && remove);
  };
  const examples = await all(route);
  const { latest } = sensor;
  return card(
    "Training examples",
    editable && trainingControls([sensor], timeZone, done),
    examples.length
      ? h("ul.items", examples.map(item))
      : sensor.gateway
        ? empty(`Kept at ${sensor.gateway}`, "A sensor is trained at its own gateway.")
        : empty("Nothing yet", "It reads everything until it has examples of two activities."),
    latest?.activity &&
      facts([
        ["Latest activity", capital(latest.activity)],
        ["Its sensors' power, by the power model", `${amount(latest.power_mw)} mW of ${amount(sensor.full_power_mw)}`],
      ]),
  );
}

export async function sensorView({ signal }, id) {
  const route = path`v1/devices/${id}`;
  const [head, body] = [h("header.page"), h("div.stack")];
  const events = eventsPanel(`${route}/events`, { routine: false }, { present_wearer: true });
  let loads = 0;

  async function load() {
    const thisLoad = ++loads;
    const sensor = await get(route);
    const context = await loadContext(sensor);
    const { timeZone } = context;
    await events.load(timeZone);
    const main = await (sensor.kind === "motion" ? examplesCard(sensor, timeZone, load) : waveformCard(id, timeZone));
    if (thisLoad !== loads) return;
    const calibrateAgain =
      isEditable(sensor) &&
      sensor.mode === "compressed" &&
      h("button", { onclick: () => calibrate(sensor, load) }, "New calibration");
    const commands = sensor.mode !== "strap" && card("Commands", calibrateAgain, commandTable(sensor, context, load));
    fill(head, deviceHeading(sensor, context), deviceControls(sensor, context, load));
    fill(
      body,
      warningsOf(sensor),
      alertList(context.alerts, load),
      main,
      commands,
      h("div.columns", batteryAndLinkCard(sensor, context.link), registrationCard(sensor, context, load)),
      events.element,
    );
  }

  await load();
  const reload = throttle(load, 2000, signal);
  listen({ device: id }, signal, reload);
  poll(reload, POLL_MS, signal);
  return [head, body];
}
