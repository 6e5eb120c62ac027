// The dialogs that register a device, and that link a phone.

import { all, call, session } from "../api.js";
import { fill, h, toast } from "../dom.js";
import { splitList } from "../format.js";
import { warningsOf } from "./device-cards.js";
import { ask, checkbox, field, ID, input, secret, select, tell } from "./dialog.js";
import { curveField, curveOf, jsonOf, unitField, unitIn } from "./readings.js";

export async function patientChoice(chosen) {
  const patients = (await all("v1/patients")).map(({ id, name }) => [id, `${name} (${id})`]);
  return field("Patient", select("patient", [["", "Nobody"], ...patients], chosen));
}

const layoutOf = ({ layout, file }) => (file.size ? jsonOf(file) : layout);

const number = (name, value) => input(name, { type: "number", step: "any", required: true, value });
const scaleField = (value) =>
  field("Scale", number("scale", value), "The reading that one count of the device stands for.");
const waveformKind = (mode) => ({
  fields: () => [
    h(
      "div.row",
      field("Samples a second", number("rate_hz", 360)),
      field("Unit", input("unit", { value: "mV", maxlength: 16 })),
    ),
    scaleField(0.005),
  ],
  body: ({ unit }) => ({ kind: "waveform", mode, unit }),
});

const KINDS = {
  Shoe: {
    fields: () => [
      h(
        "div.row",
        field(
          "Foot",
          select("foot", [
            ["left", "Left"],
            ["right", "Right"],
          ]),
        ),
        field("Frames a second", number("rate_hz", 100)),
      ),
      h("div.row", field("Layout", select("layout", session.catalog.layouts)), unitField()),
      scaleField(1),
      curveField("Optional, for sensors that are not linear."),
      h(
        "details",
        h("summary", "A layout of your own"),
        field("Layout file", input("file", { type: "file", accept: ".json" })),
      ),
    ],
    body: async (fields) => ({
      foot: fields.foot,
      layout: await layoutOf(fields),
      unit: unitIn(fields),
      curve: await curveOf(fields.curve),
    }),
  },
  "Motion sensor": {
    fields: () => [
      field(
        "Channels",
        input("channels", { required: true, value: "hip_acc_x hip_acc_y hip_acc_z" }),
        "Named like hip_acc_x or ankle_gyro_z, with spaces between.",
      ),
      h("div.row", field("Frames a second", number("rate_hz", 25)), field("Window, in seconds", number("window_s", 4))),
      scaleField(0.001),
    ],
    body: ({ channels, window_s }) => ({
      kind: "motion",
      channels: splitList(channels),
      window_s: Number(window_s),
    }),
  },
  "Compressing waveform sensor": waveformKind("compressed"),
  "ECG that sleeps between beats": waveformKind("heart"),
  "Chest strap": {
    fields: () =>
      field(
        "Bluetooth address or name",
        input("address", { required: true, maxlength: 64 }),
        "As solebase scan lists it.",
      ),
    body: ({ address }) => ({ kind: "waveform", mode: "strap", address }),
  },
};

export async function addDevice(patient, done) {
  const own = h("div.contents", KINDS.Shoe.fields());
  const kinds = select("sort", Object.keys(KINDS), "Shoe", {
    onchange: ({ target }) => fill(own, KINDS[target.value].fields()),
  });
  ask({
    title: "Register a device",
    body: [h("div.row", field("ID", input("id", ID)), field("Kind", kinds)), await patientChoice(patient), own],
    confirm: "Register",
    submit: async (fields) => {
      const numbers = fields.rate_hz && {
        rate_hz: Number(fields.rate_hz),
        scale: Number(fields.scale),
      };
      const body = {
        id: fields.id,
        patient: fields.patient || null,
        ...numbers,
        ...(await KINDS[fields.sort].body(fields)),
      };
      const device = await call("POST", "v1/devices", body);
      done();
      const title = `${device.id} is registered`;
      if (device.mode !== "strap") showToken(title, device);
      else if (device.warnings) setTimeout(() => tell(title, warningsOf(device)));
      else toast(`${title}. The gateway's own Bluetooth looks for it.`);
    },
  });
}

/** Show what a device needs to connect, once the dialog that asked for it has closed. */
export function showToken(title, device) {
  const hint = h("p", "Put these into the device. The token is shown only this once.");
  const secrets = [secret("Token", device.token), secret("Broker", device.broker)];
  const command = `solebase connect SOURCE --gateway ${location.origin} --token ${device.token}`;
  if (device.kind === "insole") secrets.push(secret("Or, for an insole that sends raw frames, run", command));
  setTimeout(() => tell(title, warningsOf(device), hint, ...secrets));
}

/** A strap needs the gateway's own Bluetooth, and a home's device its own gateway. */
export const mayBeRelayed = ({ mode, gateway }) => mode !== "strap" && !gateway;

export function linkPhone(devices) {
  const choice = ({ id }) => checkbox(`device:${id}`, id);
  ask({
    title: "Use a phone as the radio",
    body: [
      field("A name for the phone", input("name", ID)),
      h("fieldset", h("legend", "The devices that it may relay"), devices.map(choice)),
    ],
    confirm: "Make its link",
    submit: async ({ name, ...chosen }) => {
      const relayed = Object.keys(chosen).map((key) => key.slice("device:".length));
      if (!relayed.length) throw new Error("Choose at least one device.");
      const { token } = await call("POST", "v1/tokens", { name, role: "relay", devices: relayed });
      const hint = h("p", "Open this in Chrome on the phone. It needs HTTPS, and is shown only this once.");
      setTimeout(() =>
        tell("The phone's link", hint, secret("Link", new URL(`relay#token=${token}`, location.href).href)),
      );
    },
  });
}
