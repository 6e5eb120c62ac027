// The form of a device's settings. The gateway supplies each one's wording, bounds and default.

import { get, path } from "../api.js";
import { h } from "../dom.js";
import { editor } from "../edits.js";
import { noteIfQueued } from "./device-commands.js";
import { ask, checkbox, field, input, select } from "./dialog.js";
import { fieldError } from "./field-errors.js";
import { jsonOf } from "./readings.js";

const OWN = "own";

const factorOf = ({ unit }) => (unit === "%" ? 100 : 1);
const shown = (setting, value) => (value === null ? null : Number((factorOf(setting) * value).toPrecision(12)));
const labelIn = ({ choices }, value) => choices.find(([choice]) => choice === value)?.[1];
const hintOf = ({ hint }, usual) => [hint, usual && `Default: ${usual}.`].filter(Boolean).join(" ");
const fileInput = (name) => input(name, { type: "file", accept: ".json" });

/** For each kind of control: its elements, and the value that the form's fields give it. */
const CONTROLS = {
  number: {
    draw(setting) {
      const { name, label, unit, whole, optional } = setting;
      const control = input(name, {
        type: "number",
        step: whole ? 1 : "any",
        min: shown(setting, setting.least),
        max: shown(setting, setting.most),
        required: !optional,
        value: shown(setting, setting.value),
      });
      const usual = setting.default !== null && `${shown(setting, setting.default)} ${unit}`.trim();
      return field(unit ? `${label}, in ${unit}` : label, control, hintOf(setting, usual));
    },
    read(setting, fields) {
      const entered = fields[setting.name] === "" ? null : Number(fields[setting.name]);
      if (entered === shown(setting, setting.value)) return setting.value;
      return entered === null ? null : Number((entered / factorOf(setting)).toPrecision(12));
    },
  },
  switch: {
    draw: (setting) =>
      h(
        "div.field",
        checkbox(setting.name, setting.label, setting.value),
        h("small", hintOf(setting, setting.default ? "on" : "off")),
      ),
    read: ({ name }, fields) => Boolean(fields[name]),
  },
  choice: {
    draw(setting) {
      const { name, label, choices, value } = setting;
      const own = !labelIn(setting, value);
      const options = own ? [[OWN, "Its own figures"], ...choices] : choices;
      return field(label, select(name, options, own ? OWN : value), hintOf(setting, labelIn(setting, setting.default)));
    },
    read: ({ name, choices, value }, fields) => choices.find(([one]) => String(one) === fields[name])?.[0] ?? value,
  },
  choices: {
    draw(setting) {
      const { name, label, choices, value } = setting;
      const boxes = choices.map(([one, text]) => checkbox(`${name}:${one}`, text, value.includes(one)));
      const usual = setting.default.map((one) => labelIn(setting, one)).filter(Boolean);
      return h("details.field", h("summary", label), h("small", hintOf(setting, usual.join(", "))), boxes);
    },
    read({ name, choices }, fields) {
      const ticked = choices.map(([one]) => one).filter((one) => fields[`${name}:${one}`]);
      if (!ticked.length) throw fieldError(`${name}:${choices[0][0]}`, "Tick at least one.");
      return ticked;
    },
  },
  file: {
    draw: (setting) => [
      field(setting.label, fileInput(setting.name), hintOf(setting, "none")),
      setting.value && checkbox(`remove:${setting.name}`, "Remove the present ones"),
    ],
    read: ({ name, value }, fields) =>
      fields[name].name ? jsonOf(fields[name]) : fields[`remove:${name}`] ? null : value,
  },
};

/** Return the settings whose controls the person changed. */
async function entered(form, fields) {
  const values = {};
  for (const setting of form) {
    const value = await CONTROLS[setting.control].read(setting, fields);
    if (JSON.stringify(value) !== JSON.stringify(setting.value)) values[setting.name] = value;
  }
  if (fields.figures?.name) values.platform = await jsonOf(fields.figures);
  return values;
}

/** A planner's refusals name two settings without the backticks by which the form finds their labels. */
function nameSettings(error) {
  error.message = error.message.replace(/(?<![`.]|To )\b(tolerate|k)\b/g, "`$1`");
  throw error;
}

export async function changeSettings(device, done) {
  const { settings, form } = await get(path`dashboard/devices/${device.id}/settings`);
  const save = editor(path`v1/devices/${device.id}`, { settings });
  const drawn = (advanced) =>
    form.filter((one) => one.advanced === advanced).map((one) => CONTROLS[one.control].draw(one));
  const isShoe = device.kind === "insole";
  const ownFigures = field("A board of your own", fileInput("figures"), "A JSON file of its power figures.");
  const manual =
    "A change of the sensors read, the figures, the planner or the fault checks also ends full sampling, or any plan that a person chose.";
  ask({
    title: `Settings of ${device.id}`,
    body: [
      drawn(false),
      drawn(true).length > 0 && h("details", h("summary", "Advanced"), drawn(true), isShoe && ownFigures),
      device.manual_plan && h("p.muted", manual),
    ],
    confirm: "Save",
    submit: async (fields) => {
      noteIfQueued(await save({ settings: await entered(form, fields) }).catch(nameSettings));
      done();
    },
  });
}
