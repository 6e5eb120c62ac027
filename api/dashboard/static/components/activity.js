// What a patient did when, and for how many minutes of each day.

import { get, mayChange, path, query } from "../api.js";
import { card, empty, fill, h, s, table } from "../dom.js";
import { capital, clock, dayAfter, dayOf, longDay, seconds, shortDay } from "../format.js";
import { labelPeriod, trainingControls } from "./training.js";

const DAYS = 14;
const LISTED_BOUTS = 200;
const NO_MODEL = "No model yet";

const nameOf = (activity) => (activity === null ? NO_MODEL : capital(activity));
const minutesText = (minutes) =>
  minutes < 1
    ? `${Math.round(60 * minutes)} s`
    : minutes < 90
      ? `${minutes.toFixed(minutes < 10 ? 1 : 0)} min`
      : `${(minutes / 60).toFixed(1)} h`;
/** @returns {any[]} Pairs of an activity and its minutes, the longest first. */
const entriesOf = (day) =>
  [...Object.entries(day.minutes), ...(day.untaught_minutes ? [[null, day.untaught_minutes]] : [])].sort(
    (a, b) => b[1] - a[1],
  );

/** Each name keeps its colour while the page is open. What has no name is grey. */
function palette() {
  const known = [];
  return (activity) => {
    if (activity === null) return "var(--line)";
    if (activity === "unknown") return "var(--edge)";
    const at = known.includes(activity) ? known.indexOf(activity) : known.push(activity) - 1;
    return `oklch(${[0.62, 0.76, 0.5][at % 3]} 0.13 ${(200 + 137.5 * at) % 360})`;
  };
}

function strip(bouts, timeZone, colourOf, pick) {
  const [first, last] = [Date.parse(bouts[0].since), Date.parse(bouts.at(-1).until)];
  const x = (time) => (1000 * (Date.parse(time) - first)) / (last - first);
  const bar = (bout) =>
    s(
      "rect",
      {
        x: x(bout.since),
        width: x(bout.until) - x(bout.since),
        height: 10,
        fill: colourOf(bout.activity),
        onclick: () => pick?.(bout),
      },
      s("title", `${nameOf(bout.activity)}, ${seconds(bout.since, timeZone)} to ${seconds(bout.until, timeZone)}`),
    );
  const label = {
    viewBox: "0 0 1000 10",
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": "The day's activities in order of time",
  };
  const format = last - first < 600_000 ? seconds : clock;
  const ticks = [0, 0.5, 1].map((share) => h("span", format(first + share * (last - first), timeZone)));
  return [s(pick ? "svg.timeline.pickable" : "svg.timeline", label, bouts.map(bar)), h("div.axis", ticks)];
}

function dayRows(days, shown, colourOf, show) {
  const total = (day) => entriesOf(day).reduce((sum, [, minutes]) => sum + minutes, 0);
  const most = Math.max(...days.map(total));
  const part = ([activity, minutes]) =>
    h("i", {
      title: `${nameOf(activity)}: ${minutesText(minutes)}`,
      style: { width: `${(100 * minutes) / most}%`, background: colourOf(activity) },
    });
  const row = (day) =>
    h(
      "li",
      h("button.quiet", { onclick: () => show(day.day), "aria-pressed": String(day.day === shown) }, shortDay(day.day)),
      h("span.stacked", entriesOf(day).map(part)),
      h("small", minutesText(total(day))),
    );
  return h("ul.daily", days.toReversed().map(row));
}

/** `load(sensors)` takes the patient's motion sensors. With nothing to show, it is empty. */
export function activityPanel(getPatient) {
  const element = h("div.contents");
  const colourOf = palette();
  let chosen = null;
  let sensors = [];

  function show(day) {
    chosen = day;
    return load(sensors);
  }

  async function load(present) {
    sensors = present;
    const { id, timezone } = getPatient();
    const route = path`v1/patients/${id}/activity`;
    const days = (await get(`${route}/days`)).days.slice(-DAYS);
    if (!days.length && !sensors.length) return fill(element);
    const shown = days.find(({ day }) => day === chosen) ?? days.at(-1);
    const bouts = shown ? (await get(route + query({ since: shown.day, until: dayAfter(shown.day, 1) }))).bouts : [];
    const reload = () => load(sensors);
    // A home gateway's sensors are trained there.
    const own = sensors.filter(({ gateway }) => !gateway);
    const controls = mayChange() && own.length > 0 && trainingControls(own, timezone, reload);
    if (!bouts.length)
      return fill(
        element,
        card(
          "Activity",
          controls,
          empty("No motion yet", "The time line begins when the motion sensor sends its first window."),
        ),
      );

    const pick = (bout) => {
      const its = own.filter((sensor) => sensor.id === bout.device);
      labelPeriod(its.length ? its : own, timezone, reload, bout);
    };
    const legend = ([activity, minutes]) =>
      h(
        "li",
        h("i", { style: { background: colourOf(activity) } }),
        h("span", nameOf(activity)),
        h("b", minutesText(minutes)),
      );
    const row = (bout) => [
      nameOf(bout.activity),
      seconds(bout.since, timezone),
      minutesText((Date.parse(bout.until) - Date.parse(bout.since)) / 60_000),
    ];
    fill(
      element,
      card(
        "Activity",
        controls,
        h("h3", shown.day === dayOf(Date.now(), timezone) ? "Today" : longDay(shown.day)),
        strip(bouts, timezone, colourOf, controls && pick),
        h("ul.minutes", entriesOf(shown).map(legend)),
        h(
          "details",
          h("summary", "The latest bouts"),
          table(["Activity", "From", "For"], bouts.slice(-LISTED_BOUTS).toReversed().map(row)),
        ),
        days.length > 1 && dayRows(days, shown.day, colourOf, show),
        h(
          "p.basis",
          "Classified by this wearer's model. Unknown is unlike any labelled example. A blank is a time for which the sensor sent nothing.",
        ),
      ),
    );
  }

  return { element, load };
}
