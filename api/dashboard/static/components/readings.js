// What a shoe's integer samples stand for: their unit, and the scale or the calibration curve.

import { path } from "../api.js";
import { card, caveats, h } from "../dom.js";
import { editor } from "../edits.js";
import { count } from "../format.js";
import { noteIfQueued } from "./device-commands.js";
import { ask, checkbox, field, input, select } from "./dialog.js";

const LAYOUTS_OWN = "own";
const UNITS = [
  [LAYOUTS_OWN, "The layout's own"],
  ["", "Raw counts, with no unit"],
  ["kPa", "kPa"],
  ["N", "N"],
];

/** A JSON file's content. Windows may have saved it as UTF-16. */
export async function jsonOf(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  const encoding = { 255: "utf-16le", 254: "utf-16be" }[bytes[0]] ?? "utf-8";
  try {
    return JSON.parse(new TextDecoder(encoding).decode(bytes));
  } catch {
    throw new Error(`${file.name} is not JSON.`);
  }
}

/** The curve in a file, which may be a device or the report of a fit. Null if none was chosen. */
export async function curveOf(file) {
  if (!file.name) return null;
  const content = await jsonOf(file);
  return content?.curve ?? content;
}

export const curveField = (hint) =>
  field("Calibration curve", input("curve", { type: "file", accept: ".json" }), `From solebase calibrate. ${hint}`);

export const unitField = () => field("Unit", select("unit", UNITS));
export const unitIn = ({ unit }) => (unit === LAYOUTS_OWN ? null : unit);

function changeConversion(device, done) {
  const save = editor(path`v1/devices/${device.id}`, device);
  ask({
    title: "Scale or curve",
    body: [
      curveField(device.unit ? `Its values must be in ${device.unit}.` : "The readings will still have no unit."),
      device.curve && checkbox("remove", "Remove the present curve, and use the scale"),
      field(
        "Scale",
        input("scale", { type: "number", step: "any", placeholder: String(device.scale) }),
        "The reading that one count stands for, if there is no curve.",
      ),
      h("p.muted", "The shoe then calibrates anew. Stored strides stay as they are."),
    ],
    confirm: "Save",
    submit: async ({ curve, remove, scale }) => {
      const change = {};
      if (curve.name || remove) change.curve = await curveOf(curve);
      if (scale) change.scale = Number(scale);
      noteIfQueued(await save(change));
      done();
    },
  });
}

function conversionText({ curve, scale, unit }) {
  const readings = unit ? `Readings are in ${unit}` : "Readings have no unit";
  if (!curve)
    return `${readings}, with ${Array.isArray(scale) ? "a scale for each sensor" : `${scale} ${unit} a count`}.`;
  const which = Array.isArray(curve[0][0]) ? "for each sensor" : `of ${count(curve.length, "point")}, for all sensors`;
  return `${readings}, by a calibration curve ${which}.`;
}

export function readingsCard(device, editable, done) {
  const raw =
    "Raw counts are not pressures, so no pressure limit applies. To get kPa or N, register the shoe with that unit and a curve from solebase calibrate.";
  return card(
    "Readings",
    editable && h("button", { onclick: () => changeConversion(device, done) }, "Scale or curve"),
    h("p", conversionText(device)),
    caveats(device.unit ? [] : [raw]),
  );
}
