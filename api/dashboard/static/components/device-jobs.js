// What a technician does with any kind of device: lend it, set it up, replace its token and retire it.

import { call, download, isAdmin, mayChange, path } from "../api.js";
import { action, card, facts, h, toast } from "../dom.js";
import { editor } from "../edits.js";
import { instantOf, moment, wallClock } from "../format.js";
import { noteIfQueued } from "./device-commands.js";
import { patientChoice, showToken } from "./device-forms.js";
import { changeSettings } from "./device-settings.js";
import { ask, checkbox, field, input } from "./dialog.js";

export const isEditable = (device) => mayChange() && !device.retired;

/** Only what the person changed is sent, and a new end only for the loan that they saw. */
async function changeWearer(device, { loan, timeZone }, done) {
  const route = path`v1/devices/${device.id}`;
  const saveLoan = editor(`${route}/assignments/${loan?.id}`, loan);
  const shownEnd = loan?.until ? wallClock(loan.until, timeZone).slice(0, 16) : "";
  const end = input("until", { type: "datetime-local", value: shownEnd });
  const choice = await patientChoice(device.patient);
  choice.addEventListener("change", ({ target }) => {
    if (end.value === shownEnd || !end.value) end.value = target.value === device.patient ? shownEnd : "";
    end.disabled = !target.value;
  });
  end.disabled = !device.patient;
  ask({
    title: `Who wears ${device.id}?`,
    body: [
      choice,
      field("Until", end, `Optional, in ${timeZone}. After that it has no patient.`),
      !device.patient &&
        (device.strides ?? device.windows) > 0 &&
        checkbox("adopt", "What it sent while unassigned is this patient's"),
      h("p.muted", "A new wearer needs a new calibration. What it sent earlier stays with whoever wore it."),
    ],
    confirm: "Save",
    submit: async ({ patient, until: typed = "", adopt }) => {
      const until = typed ? instantOf(typed, timeZone) : null;
      const if_unchanged = { patient: device.patient };
      if (patient === (device.patient ?? "")) await (typed !== shownEnd && saveLoan({ until }));
      else if (patient)
        await call("POST", `${route}/assignments`, { patient, until, adopt: Boolean(adopt), if_unchanged });
      else await call("PATCH", route, { patient: null, if_unchanged });
      done();
    },
  });
}

/** The buttons beside a device's name. A home gateway lends out its own devices. */
export function deviceControls(device, context, done) {
  return (
    isEditable(device) &&
    h(
      "div.controls",
      !device.gateway && action("button", "Change wearer", () => changeWearer(device, context, done)),
      device.mode !== "strap" && action("button", "Settings", () => changeSettings(device, done)),
    )
  );
}

export function calibrate(device, done) {
  const what =
    device.kind === "insole"
      ? `The shoe sends its next ${device.settings.calibration_strides} strides in full, and gets a new plan. The wearer should walk as usual.`
      : `The sensor sends its next ${device.settings.calibration_s} seconds in full, and gets a new model.`;
  ask({
    title: "New calibration",
    body: [h("p", what), device.faults?.length > 0 && checkbox("repaired", "The faulty sensors have been repaired")],
    confirm: "Calibrate",
    submit: ({ repaired }) =>
      call("POST", path`v1/devices/${device.id}/calibration?forget_faults=${Boolean(repaired)}`)
        .then(noteIfQueued)
        .then(done),
  });
}

function replaceToken(device) {
  ask({
    title: `Replace the token of ${device.id}?`,
    body: h("p", "The old token ends at once. The device cannot connect until the new one is put into it."),
    confirm: "Replace",
    danger: true,
    submit: async () =>
      showToken(`${device.id} has a new token`, await call("POST", path`v1/devices/${device.id}/token`)),
  });
}

function retire(device, done) {
  ask({
    title: `Retire ${device.id}?`,
    body: [
      h("p", "Its token and any loan end, and nothing more is taken from it, so let it upload first. Its data stays."),
      h("p", "This cannot be undone, and its ID cannot be used again."),
      device.gateway &&
        h("p.muted", `Retire it at ${device.gateway}. Here that works only once that gateway is removed.`),
    ],
    confirm: "Retire for good",
    danger: true,
    submit: async () => {
      await call("DELETE", path`v1/devices/${device.id}`);
      toast(`${device.id} is retired. It is listed under Retired devices.`);
      done();
    },
  });
}

export function registrationCard(device, { timeZone }, done) {
  const admin = isAdmin() && !device.retired;
  const strides = () => download(path`v1/devices/${device.id}/strides.csv`, `${device.id}-strides.csv`);
  const hasToken = !device.gateway && device.mode !== "strap";
  const buttons = [
    isAdmin() && device.layout && action("button", "All its strides, as CSV", strides),
    admin && hasToken && h("button", { onclick: () => replaceToken(device) }, "Replace its token…"),
    admin && h("button", { onclick: () => retire(device, done) }, "Retire…"),
  ].filter(Boolean);
  return card(
    "Registration",
    null,
    facts([
      ["Registered", moment(device.created, timeZone)],
      device.retired && ["Retired", moment(device.retired, timeZone)],
      device.address && ["Bluetooth address", device.address],
      device.rate_hz && ["Sampling rate", `${device.rate_hz} Hz`],
    ]),
    buttons.length > 0 && h("div.controls.below", buttons),
  );
}
