// Changes of load and faulty sensors, and a person's verdict on each.

import { call, mayChange, path } from "../api.js";
import { action, card, h } from "../dom.js";
import { capital, percent } from "../format.js";
import { noteIfQueued } from "./device-commands.js";
import { ask, checkbox, field, select } from "./dialog.js";
import { soleDrawing } from "./sole.js";

const SHADES = { open: "#e08a00", settled: "#8fb9bc", other: "#f1f3f5" };

const named = (sensors) => `sensor${sensors.length > 1 ? "s" : ""} ${sensors.join(", ")}`;
const mayGiveVerdict = (device) => mayChange() && device.state !== "retired";

/** A null cause takes the verdict back. */
async function sendVerdict(device, sensor, cause) {
  const answer = await call(
    cause ? "POST" : "DELETE",
    path`v1/devices/${device.id}/sensors/${sensor}/verdict`,
    cause ? { cause } : undefined,
  );
  noteIfQueued(answer);
}

async function sendVerdicts(device, sensors, cause) {
  for (const sensor of sensors) await sendVerdict(device, sensor, cause);
}

const CONSEQUENCE =
  "A faulty sensor's readings are replaced by estimates from the others, so a hot spot there would not show. You can take this back.";

function chooseFaulty(device, sensors, done) {
  const choice = (sensor) => checkbox(String(sensor), `Sensor ${sensor}`, sensors.length === 1);
  ask({
    title: "Which sensors are faulty?",
    body: [h("fieldset", h("legend", "Sensors of this change"), sensors.map(choice)), h("p", CONSEQUENCE)],
    confirm: "Mark as faulty",
    submit: async (chosen) => {
      if (!Object.keys(chosen).length) throw new Error("Choose at least one sensor.");
      await sendVerdicts(device, Object.keys(chosen), "sensor").finally(done);
    },
  });
}

function markFaulty(device, done) {
  const working = [...Array(device.sensors).keys()].filter(
    (sensor) => !device.faults.some((fault) => fault.sensor === sensor),
  );
  ask({
    title: "Mark a sensor as faulty",
    body: [field("Sensor", select("sensor", working)), h("p", CONSEQUENCE)],
    confirm: "Mark as faulty",
    submit: ({ sensor }) => sendVerdict(device, sensor, "sensor").then(done),
  });
}

function sizeOf(factor) {
  if (factor >= 3) return factor < 20 ? `${Math.round(factor)} times the load` : "load where there was none";
  return `${percent(Math.abs(factor - 1))} ${factor > 1 ? "more" : "less"} load`;
}

function changeItem(device, sole, change, done) {
  const { sensors, unsettled } = change;
  const faulty = sensors.filter((sensor) => device.faults.some((fault) => fault.sensor === sensor && fault.declared));
  const real = sensors.filter((sensor) => !faulty.includes(sensor) && !unsettled.includes(sensor));
  const cell = (sensor) => ({
    fill: SHADES[unsettled.includes(sensor) ? "open" : sensors.includes(sensor) ? "settled" : "other"],
    mark: faulty.includes(sensor) ? "broken" : sensors.includes(sensor) ? "read" : null,
    title: `Sensor ${sensor}`,
  });
  const place = sole.placed ? change.region.replaceAll("_", " ") : "foot";
  const title = `${capital(device.foot)} ${place}: ${sizeOf(change.factor)}`;
  const verdicts = [
    unsettled.length > 0 && `No verdict yet on ${named(unsettled)}. Shown as measured, and checked against the limits.`,
    real.length > 0 && `Verdict on ${named(real)}: the foot or footwear. Shown as measured.`,
    faulty.length > 0 && `Verdict on ${named(faulty)}: faulty. Estimated from the others.`,
  ];
  // One verdict on the foot holds for the whole change, and one on a sensor for that sensor.
  const given = [...real.slice(0, 1), ...faulty];
  const controls = [
    unsettled.length > 0 &&
      action("button", "It is the foot or footwear", () => sendVerdict(device, unsettled[0], "foot").then(done)),
    unsettled.length > 0 && h("button", { onclick: () => chooseFaulty(device, unsettled, done) }, "It is the sensor"),
    given.length > 0 &&
      action("button", "Take the verdict back", () => sendVerdicts(device, given, null).finally(done)),
  ];
  return h(
    "li",
    soleDrawing(sole, device.foot, `The ${device.foot} sole, with ${named(sensors)} marked`, cell),
    h(
      "div",
      h("b", title),
      h(
        "small",
        `${device.id}, from its stride ${change.stride.toLocaleString("en")} on`,
        device.amending && " · Stored strides are being amended…",
      ),
      verdicts.filter(Boolean).map((verdict) => h("p", verdict)),
      mayGiveVerdict(device) && h("div.controls", controls),
    ),
  );
}

/** `shoes` are pairs of a device and its sole. Changes that have no verdict come first. */
export function changesCard(shoes, done) {
  const changes = shoes.flatMap(([device, sole]) => device.load_changes.map((change) => [device, sole, change]));
  changes.sort((a, b) => Math.sign(b[2].unsettled.length) - Math.sign(a[2].unsettled.length));
  return (
    changes.length > 0 &&
    card(
      "Changes of load",
      null,
      h(
        "ul.changes",
        changes.map((one) => changeItem(...one, done)),
      ),
    )
  );
}

export function healthCard(device, done) {
  const editable = mayGiveVerdict(device);
  const item = (text, label, sensor, cause) =>
    h(
      "li",
      h("span", text),
      editable && label && action("button", label, () => sendVerdict(device, sensor, cause).then(done)),
    );
  const fault = ({ sensor, fault, gain, declared }) => {
    const how = declared ? "marked as faulty" : gain && fault === "gain" ? `reads ${percent(gain)}` : fault;
    const text = `Sensor ${sensor}: ${how}. It is estimated from the others.`;
    return declared ? item(text, "Take back", sensor, null) : item(text, "It is the foot", sensor, "foot");
  };
  const notes = [
    ...device.faults.map(fault),
    ...device.believed.map((sensor) =>
      item(`Sensor ${sensor} looks faulty, but a verdict says to use its readings.`, "Take back", sensor, null),
    ),
    ...device.suspects.map((sensor) => item(`Sensor ${sensor} is suspected of a fault, and is being checked.`)),
    device.clipped.length > 0 && item(`At the top of their range: ${named(device.clipped)}. Peaks are lower bounds.`),
    device.calibration_problem && item(device.calibration_problem),
  ].filter(Boolean);
  const checked = device.settings.cross_check !== "off" && device.state !== "calibrating";
  const working = `${device.sensors - device.faults.length} of ${device.sensors} sensors are in use.`;
  return card(
    "Sensor health",
    editable && h("button", { onclick: () => markFaulty(device, done) }, "Mark a sensor as faulty"),
    h("p", checked || device.faults.length ? working : "The sensors are not being cross-checked."),
    notes.length > 0 && h("ul.items", notes),
  );
}
