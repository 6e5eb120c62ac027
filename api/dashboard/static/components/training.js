// Giving labelled examples, on which a motion sensor's activity model is trained.

import { call, path, query, request } from "../api.js";
import { h, toast } from "../dom.js";
import { count, instantOf, wallClock } from "../format.js";
import { noteIfQueued } from "./device-commands.js";
import { ask, field, fileField, input, select } from "./dialog.js";

const MOST_WINDOWS = 1000;

const windowCount = ({ windows }) => Object.values(windows).reduce((sum, more) => sum + more, 0);

/** With several sensors the form must ask which, and none is chosen to begin with. */
function sensorField(sensors) {
  const placesOf = (sensor) => [...new Set(sensor.sensors.map(({ name }) => name.split("_")[0]))].join(", ");
  const options = sensors.map((sensor) => [sensor.id, `${sensor.id} (${placesOf(sensor)})`]);
  const choice = select("sensor", [["", "Choose one"], ...options], "", { required: true });
  return sensors.length > 1 && field("Motion sensor", choice);
}

const chosenOf = (sensors, fields) => sensors.find(({ id }) => id === fields.sensor) ?? sensors[0];
const routeOf = (sensors, fields) => path`v1/devices/${chosenOf(sensors, fields).id}`;

/** `period` has the `since` and `until` to begin with. */
export function labelPeriod(sensors, timeZone, done, period = { since: Date.now() - 120_000, until: Date.now() }) {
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
      sensorField(sensors),
      field("Activity", input("activity", { required: true, maxlength: 64, list: "activities" })),
      h(
        "datalist",
        { id: "activities" },
        [...new Set(sensors.flatMap(({ activities }) => activities))].map((value) => h("option", { value })),
      ),
      field("From", time("since")),
      field("Until", time("until"), `In ${timeZone}.`),
      h(
        "p.muted",
        "Only windows that were read in full can be used. A model is trained once there are two activities; give each a minute or more.",
      ),
    ],
    confirm: "Label",
    submit: async ({ activity, since, until, ...fields }) => {
      const body = {
        activity,
        since: instantOf(since, timeZone),
        until: instantOf(until, timeZone),
      };
      const example = await call("POST", `${routeOf(sensors, fields)}/examples`, body);
      toast(`Labelled ${count(windowCount(example), "window")}.`);
      done();
    },
  });
}

function trainFromFile(sensors, done) {
  const rate = sensors.length > 1 ? "its own rate" : `${sensors[0].rate_hz} Hz`;
  const columns = [h("code", "time_s"), ", ", h("code", "activity")];
  ask({
    title: "Train from a file",
    body: [sensorField(sensors), fileField(["A table of ", columns, ` and the sensor's channels, at ${rate}.`])],
    confirm: "Train",
    submit: async ({ file, ...fields }, signal) => {
      const route = `${routeOf(sensors, fields)}/examples/file${query({ name: file.name.slice(-200) })}`;
      const example = await request(route, { method: "POST", body: file, signal });
      toast(`Added ${count(windowCount(example), "window")}.`);
      done();
    },
  });
}

function recordInFull(sensors, done) {
  const most = Math.floor((MOST_WINDOWS * Math.min(...sensors.map(({ window_s }) => window_s))) / 60);
  const minutes = input("minutes", { type: "number", min: 1, max: most, required: true, value: Math.min(2, most) });
  ask({
    title: "Record in full",
    body: [
      sensorField(sensors),
      field("Minutes", minutes, "Have the wearer do one activity meanwhile, and label the period afterwards."),
    ],
    confirm: "Record",
    submit: async (fields) => {
      const { id, window_s } = chosenOf(sensors, fields);
      const command = { type: "record", windows: Math.ceil((60 * fields.minutes) / window_s) };
      const answer = await call("POST", `${routeOf(sensors, fields)}/commands`, command);
      toast(`${id} is asked to record in full. It begins when it answers.`);
      noteIfQueued(answer);
      done();
    },
  });
}

/** `sensors` are one wearer's motion sensors. */
export function trainingControls(sensors, timeZone, done) {
  const trained = sensors.some(({ activities }) => activities.length);
  return [
    trained && h("button", { onclick: () => recordInFull(sensors, done) }, "Record in full"),
    h("button", { onclick: () => labelPeriod(sensors, timeZone, done) }, "Label a period"),
    h("button", { onclick: () => trainFromFile(sensors, done) }, "Train from a file"),
  ];
}
