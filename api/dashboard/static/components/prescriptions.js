// A patient's weight, prescribed bands and calibrations on one leg: their card and forms.

import { call, mayChange, path } from "../api.js";
import { card, h, toast } from "../dom.js";
import { amend, editor, merger, placeIn, without } from "../edits.js";
import { capital, dayOf, longDay, moment } from "../format.js";
import { boundsOf, UNITS } from "./band.js";
import { ask, checkbox, field, fileField, input, numberOrNull, select } from "./dialog.js";
import { fieldError } from "./field-errors.js";
import { progressView, readingFields, sendRecording } from "./reading-options.js";

const FEET = [
  ["left", "Left"],
  ["right", "Right"],
];
const GRAVITY = 9.80665;
const POLL_MS = 1000;
/** Two frames come within 30 s of standing. */
const LONGEST_STANDING_S = 45;

const routeOf = (patient) => path`v1/patients/${patient.id}`;
const number = (name, attributes) => input(name, { type: "number", min: 0, step: "any", ...attributes });
const weightField = (patient, hint) =>
  field("Body weight, kg", number("weight_kg", { min: 2, max: 700, value: patient.weight_kg }), hint);

function setWeight(patient, done) {
  const save = editor(routeOf(patient), patient);
  ask({
    title: "Body weight",
    body: weightField(patient, "It applies to all walks, past ones too."),
    confirm: "Save",
    submit: ({ weight_kg }) => save({ weight_kg: numberOrNull(weight_kg) }).then(done),
  });
}

/** The rows of a schedule, and a function that reads them. */
function scheduleFields(weeks) {
  const grid = h(
    "div.weeks",
    ["From week", "At least", "At most", ""].map((heading) => h("span", heading)),
  );
  const rows = [];

  function add(band) {
    const cell = (name, label, more) => number(null, { "aria-label": label, value: band[name], ...more });
    const row = [
      cell("week", "From week", { min: 1, step: 1, required: true, readonly: !rows.length }),
      cell("low", "At least"),
      cell("high", "At most", { required: true }),
    ];
    const onclick = () => {
      rows.splice(rows.indexOf(row), 1);
      for (const one of [...row, remove]) one.remove();
    };
    const remove = rows.length
      ? h("button.quiet", { type: "button", "aria-label": "Remove this week", onclick }, "✕")
      : h("span");
    rows.push(row);
    grid.append(...row, remove);
  }

  /** Return the bands in order, and name each row's cells as the gateway's errors then will. */
  function read() {
    const sorted = rows.toSorted(([a], [b]) => a.value - b.value);
    return sorted.map(([week, low, high], at) => {
      week.dataset.field = `weeks[${at}].week`;
      low.dataset.field = `low weeks[${at}].low weeks[${at}]`;
      high.dataset.field = `high weeks[${at}].high`;
      return { week: Number(week.value), low: Number(low.value), high: Number(high.value) };
    });
  }

  weeks.forEach(add);
  const more = h(
    "button",
    { type: "button", onclick: () => add({ week: Math.max(...read().map(({ week }) => week)) + 1 }) },
    "Add a week",
  );
  return { fields: [grid, h("p", more)], read };
}

/** Add a prescription or, given one, change it. */
function prescribe(patient, given, done) {
  const old = given ?? { start: dayOf(Date.now(), patient.timezone), weeks: [{ week: 1 }] };
  const [mergePatient, mergePrescription] = [merger(patient), merger(old)];
  const schedule = scheduleFields(old.weeks);
  ask({
    title: "Prescribe weight bearing",
    body: [
      h(
        "div.row",
        field("Foot", select("foot", FEET, old.foot)),
        field("Peak force in", select("unit", Object.entries(UNITS), old.unit)),
      ),
      h(
        "div.row",
        field("Week 1 begins", input("start", { type: "date", required: true, value: old.start })),
        field("Last day, if any", input("end", { type: "date", value: old.end })),
      ),
      schedule.fields,
      weightField(patient),
      checkbox("cue", "Buzz after a step above the band", old.cue),
      h("p.muted", "A change judges past walks anew. To leave them as they are, prescribe again from today."),
    ],
    confirm: "Save",
    submit: ({ foot, unit, start, end, cue, weight_kg }) => {
      if (unit === "pct_bw" && !weight_kg)
        throw fieldError("weight_kg", "A band in % of body weight needs the body weight.");
      const weeks = schedule.read();
      const twice = weeks.findIndex(({ week }, at) => week === weeks[at - 1]?.week);
      if (twice > 0) throw fieldError(`weeks[${twice}].week`, `Week ${weeks[twice].week} has two bands.`);
      const made = { foot, unit, start, end: end || null, cue: Boolean(cue), weeks };
      const withMade = (list) => {
        if (!given) return [...list, made];
        const at = placeIn(list, (one) => one.foot === old.foot && one.start === old.start);
        return list.with(at, mergePrescription(list[at], made));
      };
      return amend(routeOf(patient), (stored) => ({
        prescriptions: withMade(stored.prescriptions),
        weight_kg: mergePatient(stored, { weight_kg: numberOrNull(weight_kg) }).weight_kg,
      })).then(done);
    },
  });
}

/** Ask the gateway until enough frames have come, or the dialog is closed. */
async function whileStanding(route, fields, progress) {
  for (const began = Date.now(); progress.isConnected; ) {
    const standing_s = Math.round((Date.now() - began) / 1000);
    progress.textContent = `Keep standing: ${standing_s} s of about 20.`;
    try {
      return await call("POST", route, { ...fields, standing_s });
    } catch (error) {
      if (error.status !== 409 || standing_s >= LONGEST_STANDING_S) {
        progress.textContent = "";
        throw error;
      }
    }
    await new Promise((resume) => setTimeout(resume, POLL_MS));
  }
  return null;
}

function calibrate(patient, insoles, done) {
  const route = path`v1/patients/${patient.id}/force-calibrations`;
  const progress = h("p", { role: "status" });
  const sending = progressView();
  const ofFile = /** @type {HTMLFieldSetElement} */ (
    h(
      "fieldset.plain",
      fileField("The calibration holds for this patient's uploads from that kind of insole."),
      field("Standing foot", select("standing", FEET)),
      h(
        "div.row",
        field("From second", number("from_s", { required: true })),
        field("To second", number("until_s", { required: true })),
      ),
      readingFields(),
      sending,
    )
  );
  const show = (device) => {
    ofFile.hidden = ofFile.disabled = Boolean(device);
  };
  const sources = [...insoles.map((one) => [one.id, `${capital(one.foot)}: ${one.id}`]), ["", "A recording"]];
  show(sources[0][0]);
  ask({
    title: "Calibrate on one leg",
    body: [
      h("p", "The patient stands still on this foot alone, and puts no weight on a support. Then press Start."),
      field("Insole", select("device", sources, null, { onchange: ({ target }) => show(target.value) })),
      ofFile,
      field(
        "Load on a scale, kg",
        number("load_kg", { min: 2, max: 700 }),
        "If this leg may not bear full weight, rest it on a scale at a steady load. Otherwise leave it empty.",
      ),
      progress,
    ],
    confirm: "Start",
    submit: async ({ device, load_kg, standing, from_s, until_s, ...options }, signal) => {
      const one_leg = `${standing}:${from_s}-${until_s}${load_kg && `:${load_kg}`}`;
      const made = device
        ? await whileStanding(route, { device, load_kg: Number(load_kg) || null }, progress)
        : (await sendRecording(`${route}/recording`, { ...options, one_leg }, sending, signal))[0];
      if (made) toast(`Calibrated. ${gainOf(made, patient)}.`);
      done();
    },
  });
}

function gainOf({ load_kg, read_n }, patient) {
  const kg = load_kg ?? patient.weight_kg;
  return kg ? `Forces count ${((GRAVITY * kg) / read_n).toPrecision(3)} times` : "It needs the body weight";
}

const REMOVALS = {
  prescriptions: [
    "Remove this prescription",
    "Past walks are then no longer held against its bands. To end it and keep their results, give it a last day instead.",
  ],
  force_calibrations: ["Remove this calibration", "The forces that it corrected are worked out again without it."],
};

/** `list` is the patient's field that holds `item`. */
function confirmRemoval(patient, list, item, done) {
  const [title, effect] = REMOVALS[list];
  const submit = () => amend(routeOf(patient), (stored) => ({ [list]: without(stored[list], item) })).then(done);
  ask({ title, body: h("p", effect), confirm: "Remove", danger: true, submit });
}

export function prescriptionsCard(patient, devices, refresh) {
  const remove = (name, one) =>
    h("button.quiet", { onclick: () => confirmRemoval(patient, name, one, refresh) }, "Remove");
  const prescription = (one) => {
    const weeks = one.weeks.map((band) => `from week ${band.week}, ${boundsOf(band)}`).join("; ");
    const period = `from ${longDay(one.start)}${one.end ? ` to ${longDay(one.end)}` : ""}`;
    return h(
      "li",
      h(
        "div",
        h("span", `${capital(one.foot)} foot, ${period}`),
        h("small", `${capital(weeks)} ${UNITS[one.unit]}.`, one.cue && " With cues."),
      ),
      mayChange() &&
        h(
          "div.controls",
          h("button.quiet", { onclick: () => prescribe(patient, one, refresh) }, "Change"),
          remove("prescriptions", one),
        ),
    );
  };
  const calibration = (one) =>
    h(
      "li",
      h(
        "div",
        h("span", `Calibrated: ${one.device ?? `uploads of ${one.layout}, ${one.foot}`}`),
        h("small", `${moment(one.time, patient.timezone)} · ${gainOf(one, patient)}`),
      ),
      mayChange() && remove("force_calibrations", one),
    );
  const weight = h(
    "li",
    h("div", patient.weight_kg ? `Body weight ${patient.weight_kg} kg` : h("span.muted", "No body weight is set.")),
    mayChange() &&
      h("button.quiet", { "aria-label": "Set the body weight", onclick: () => setWeight(patient, refresh) }, "Set"),
  );
  const insoles = devices.filter((device) => device.kind === "insole");
  return card(
    "Weight bearing",
    mayChange() && [
      h("button", { onclick: () => prescribe(patient, null, refresh) }, "Prescribe"),
      h("button", { onclick: () => calibrate(patient, insoles, refresh) }, "Calibrate on one leg"),
    ],
    h("ul.items", weight, patient.prescriptions.map(prescription), patient.force_calibrations.map(calibration)),
  );
}
