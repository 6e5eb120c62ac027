// Giving labelled examples, on which a motion sensor's activity model is trained.

import { call, path, query, request } from "../api.js";
import { h, toast } from "../dom.js";
import { count, instantOf, wallClock } from "../format.js";
import { ask, field, fileField, input } from "./dialog.js";

const MOST_WINDOWS = 1000;

const windowCount = ({ windows }) => Object.values(windows).reduce((sum, more) => sum + more, 0);

/** `period` has the `since` and `until` to begin with. */
export function labelPeriod(sensor, timeZone, done, period = { since: Date.now() - 120_000, until: Date.now() }) {
  const time = (name) =>
    input(name, {
      type: "datetime-local",
      step: 1,
      required: true,
      value: wallClock(period[name], timeZone),
    });
  ask({
    title: "Label a period",
    body: [
      field("Activity", input("activity", { required: true, maxlength: 64, list: "activities" })),
      h(
        "datalist",
        { id: "activities" },
        sensor.activities.map((value) => h("option", { value })),
      ),
      field("From", time("since")),
      field("Until", time("until"), `In ${timeZone}.`),
      h(
        "p.muted",
        "Only windows that were read in full can be used. A model is trained once there are two activities; give each a minute or more.",
      ),
    ],
    confirm: "Label",
    submit: async ({ activity, since, until }) => {
      const body = {
        activity,
        since: instantOf(since, timeZone),
        until: instantOf(until, timeZone),
      };
      const example = await call("POST", path`v1/devices/${sensor.id}/examples`, body);
      toast(`Labelled ${count(windowCount(example), "window")}.`);
      done();
    },
  });
}

function trainFromFile(sensor, done) {
  ask({
    title: "Train from a file",
    body: fileField(`A table of time_s, activity and this sensor's channels, at ${sensor.rate_hz} Hz.`),
    confirm: "Train",
    submit: async ({ file }) => {
      const route = path`v1/devices/${sensor.id}/examples/file` + query({ name: file.name.slice(-200) });
      const example = await request(route, { method: "POST", body: file });
      toast(`Added ${count(windowCount(example), "window")}.`);
      done();
    },
  });
}

function recordInFull(sensor) {
  const most = Math.floor((MOST_WINDOWS * sensor.window_s) / 60);
  ask({
    title: "Record in full",
    body: field(
      "Minutes",
      input("minutes", {
        type: "number",
        min: 1,
        max: most,
        required: true,
        value: Math.min(2, most),
      }),
      "Have the wearer do one activity meanwhile, and label the period afterwards.",
    ),
    confirm: "Record",
    submit: ({ minutes }) =>
      call("POST", path`v1/devices/${sensor.id}/commands`, {
        type: "record",
        windows: Math.ceil((60 * minutes) / sensor.window_s),
      }),
  });
}

export function trainingControls(sensor, timeZone, done) {
  return [
    sensor.activities.length > 0 && h("button", { onclick: () => recordInFull(sensor) }, "Record in full"),
    h("button", { onclick: () => labelPeriod(sensor, timeZone, done) }, "Label a period"),
    h("button", { onclick: () => trainFromFile(sensor, done) }, "Train from a file"),
  ];
}
