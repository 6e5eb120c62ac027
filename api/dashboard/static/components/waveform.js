// A waveform sensor's latest seconds, and the heart rate by the minute.

import { get, getOrNull, path, query, throttle } from "../api.js";
import { card, empty, fill, h, s } from "../dom.js";
import { amount, clock, moment, percent, seconds, timeAgo } from "../format.js";
import { key } from "./sole.js";

const [WIDTH, HEIGHT] = [1000, 100];
const LIVE_MS = 15_000;
const HOUR_MS = 3_600_000;
const TILES_MS = 180_000;
const TITLES = {
  compressed: "Waveform",
  heart: "Heart, from a sleeping ECG",
  strap: "Heart, from a chest strap",
};
const ARTEFACTS = {
  gap: "a gap",
  flat: "a flat line",
  clipped: "clipping",
  lead_off: "a lead that is off",
  no_beat: "no clear beat",
};
const MISSING = {
  too_few: "too few measurements",
  uncalibrated: "no calibration",
  not_kept: "samples that are no longer kept",
};

function rangeOf(values) {
  const [low, high] = values.reduce(
    ([least, most], value) => [Math.min(least, value), Math.max(most, value)],
    [Infinity, -Infinity],
  );
  return low < high ? [low, high] : [(values[0] ?? 0) - 1, (values[0] ?? 0) + 1];
}

/** A null breaks the line. */
function line(values, x, y) {
  return values
    .map((value, at) =>
      value === null ? "" : `${values[at - 1] == null ? "M" : "L"}${x(at).toFixed(1)} ${y(value).toFixed(1)}h0`,
    )
    .join("");
}

function plot(label, range, unit, times, ...shapes) {
  const [low, high] = range;
  const view = {
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": label,
  };
  const number = (value) => h("span", `${Number(value.toPrecision(3))} ${unit}`);
  return h(
    "figure.trace",
    h("div.levels", number(high), number(low)),
    s("svg", view, shapes),
    h(
      "div.axis",
      times.map((time) => h("span", time)),
    ),
  );
}

const yScale = (range) => (value) => 3 + ((HEIGHT - 6) * (range[1] - value)) / (range[1] - range[0]);

function traceFigure(trace, timeZone) {
  const [first, last] = [Date.parse(trace.since), Date.parse(trace.until)];
  const x = (ms) => (WIDTH * (ms - first)) / (last - first);
  const range = rangeOf(trace.pieces.flatMap(({ values }) => values).filter((value) => value !== null));
  const shade = (from, to) => s("rect.artefact", { x: x(from), width: x(to) - x(from), height: HEIGHT });
  const piece = ({ time, duration_s, source, troubles, values }) => [
    (troubles.length > 0 || source in MISSING) && shade(Date.parse(time), Date.parse(time) + 1000 * duration_s),
    s(`path.${source}`, {
      d: line(values, (at) => x(Date.parse(time) + (1000 * at) / trace.rate_hz), yScale(range)),
    }),
  ];
  const beat = ({ time, guessed, troubles }) =>
    troubles.length
      ? shade(Date.parse(time) - 1000, Date.parse(time))
      : guessed && s("path.guessed", { d: `M${x(Date.parse(time))} 0v${HEIGHT}` });
  const named = [...trace.pieces, ...trace.beats].flatMap(({ source, troubles }) => [
    MISSING[source],
    ...troubles.map((name) => ARTEFACTS[name]),
  ]);
  const wrong = [...new Set(named.filter(Boolean))];
  const keys = trace.beats.length
    ? [
        ["measured", "Read while awake"],
        ["guessed", "Guessed beat"],
      ]
    : [
        ["measured", "Read in full"],
        ["recovered", "Rebuilt"],
      ];
  return [
    plot(
      "The latest seconds of the waveform",
      range,
      trace.unit,
      [first, last].map((time) => seconds(time, timeZone)),
      trace.pieces.map(piece),
      trace.beats.map(beat),
    ),
    key(...keys),
    wrong.length > 0 && h("p.caveats", `Shaded: ${wrong.join(", ")}.`),
  ];
}

export function rateFigure(minutes, timeZone) {
  const rates = new Map(minutes.map(({ time, heart_rate_bpm }) => [Date.parse(time), heart_rate_bpm]));
  const [first, last] = [Date.parse(minutes[0].time), Date.parse(minutes.at(-1).time)];
  const values = Array.from({ length: (last - first) / 60_000 + 1 }, (_, at) => rates.get(first + 60_000 * at) ?? null);
  const known = values.filter((value) => value !== null);
  if (known.length < 2) return null;
  const range = [10 * Math.floor(Math.min(...known) / 10 - 0.5), 10 * Math.ceil(Math.max(...known) / 10 + 0.5)];
  const rate = s("path.rate", {
    d: line(values, (at) => (WIDTH * at) / (values.length - 1), yScale(range)),
  });
  return [
    h("h3", "Heart rate by the minute"),
    plot(
      "Heart rate by the minute",
      range,
      "bpm",
      [first, last].map((time) => clock(time, timeZone)),
      rate,
    ),
  ];
}

function tiles({ mode, latest, frames, measurements, loss, audited_snr_db, settings }, minutes, live) {
  const tile = (name, value, unit) =>
    h("div", h("dt", name), h("dd", h("b", value ?? "–"), value != null && ` ${unit}`));
  const rounded = (value) => (value == null ? null : String(Math.round(value)));
  if (mode === "compressed") {
    return h(
      "dl.tiles",
      tile("Sends", percent((measurements ?? frames) / frames), "of samples"),
      tile("Lost in transit", percent(loss), ""),
      tile("Last validation", audited_snr_db === null ? null : amount(audited_snr_db), "dB"),
      tile("Required quality", amount(settings.min_snr_db), "dB"),
    );
  }
  const whole = minutes.at(-2);
  return h(
    "dl.tiles",
    tile(live ? "Heart rate" : "Last heart rate", rounded(latest?.heart_rate_bpm), "bpm"),
    tile("RMSSD", rounded(latest?.rmssd_ms), "ms"),
    tile("SDNN", rounded(latest?.sdnn_ms), "ms"),
    mode === "heart" && tile("Awake, last minute", whole ? percent(Math.min(1, whole.awake_s / 60)) : null, ""),
  );
}

/** Of the present wearer only. A patient's page has a chart of its own, and so takes no `chart`. */
export async function waveformCard(id, timeZone, { chart = true } = {}) {
  const route = path`v1/devices/${id}`;
  const [sensor, trace] = await Promise.all([get(route), get(`${route}/trace`)]);
  const title = TITLES[sensor.mode];
  if (!sensor.latest) return card(title, null, empty("Nothing yet", `It shows here as soon as ${id} sends anything.`));
  const until = Date.parse(trace.until);
  const live = Math.abs(Date.now() - until) < LIVE_MS;
  const period = query({
    since: new Date(until - (chart ? HOUR_MS : TILES_MS)).toISOString(),
    until: trace.until,
    present_wearer: true,
  });
  const { minutes } = sensor.mode === "compressed" ? { minutes: [] } : await get(`${route}/heart${period}`);
  return card(
    title,
    [h("small", id), live ? h("span.badge.live", "Live") : h("small", timeAgo(until))],
    tiles(sensor, minutes, live),
    sensor.mode === "strap"
      ? sensor.latest.troubles.length > 0 && h("p.caveats", "The strap has no contact with the skin.")
      : traceFigure(trace, timeZone),
    chart && minutes.length > 0 && rateFigure(minutes, timeZone),
    sensor.mode === "heart" &&
      h(
        "p.basis",
        "A sensor that sleeps between beats cannot watch for arrhythmia: it misses early beats. Guessed beats are left out of the metrics.",
      ),
  );
}

/** The end of a patient's last waveform, from a sensor that they no longer have. */
async function lastWaveformCard({ id, timezone }) {
  const trace = await getOrNull(path`v1/patients/${id}/trace`);
  const when = trace && h("small", `${trace.device} · ${moment(trace.until, timezone)}`);
  return trace?.pieces.length > 0 && card("Last waveform", when, traceFigure(trace, timezone));
}

/** A card for each of a patient's waveform sensors. Call `onWindow(device)` at each window. */
export function waveformPanel(getPatient, signal) {
  const [element, past] = [h("div.contents"), h("div.contents")];
  let cards = new Map();

  function follow({ device }) {
    const own = { element: h("div.contents") };
    const draw = async () => {
      const shown = await waveformCard(device, getPatient().timezone, { chart: false });
      const live = shown.querySelector(".live") !== null;
      // By now the sensor may be the next wearer's, and the card theirs.
      const sensor = await getOrNull(path`v1/devices/${device}`);
      fill(own.element, sensor?.patient === getPatient().id && shown);
      clearTimeout(own.expiry);
      if (live) own.expiry = setTimeout(own.refresh, LIVE_MS);
    };
    return Object.assign(own, { refresh: throttle(draw, 1500, signal) });
  }

  /** `worn` are the assignments of the waveform sensors that they have now, and `ever` all of theirs. */
  async function watch(worn, ever = []) {
    cards = new Map(worn.map((assignment) => [assignment.device, cards.get(assignment.device) ?? follow(assignment)]));
    fill(
      element,
      [...cards.values()].map((own) => own.element),
      past,
    );
    for (const own of cards.values()) own.refresh();
    const returned = !worn.length && ever.some((one) => one.ended && one.recording === null);
    fill(past, returned && (await lastWaveformCard(getPatient())));
  }

  return { element, watch, onWindow: (device) => cards.get(device)?.refresh() };
}
