// Steps against a prescribed band: one line on a patient's first screen, and two charts behind it.

import { all, getOrNull, path } from "../api.js";
import { fill, h, s, toastError } from "../dom.js";
import { amount, capital, clock, count, dayAfter, dayOf, longDay, shortDay } from "../format.js";
import { select } from "./dialog.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [360, 150, 40, 10, 10, 22];
const SIDES = ["below", "inside", "above"];
const DAYS = 28;

export const UNITS = { pct_bw: "% of body weight", N: "N" };
export const boundsOf = ({ low, high }) => (low ? `${low} to ${high}` : `up to ${high}`);

const judged = (band) => band.inside + band.above + band.below;
const share = (band, side) => (100 * band[side]) / judged(band);

/** A share never rounds to none or all unless it is. */
function shareText(band, side) {
  const exact = share(band, side);
  return `${exact > 0 && exact < 100 ? Math.min(Math.max(Math.round(exact), 1), 99) : exact} % ${side}`;
}

function line(foot, part, day) {
  const { band } = part;
  const heading = h("b", `${capital(foot)} foot, week ${band.week}: ${boundsOf(band)} ${UNITS[band.unit]}. `);
  if (!judged(band)) return h("p", heading, `No step of ${shortDay(day)} could be judged.`);
  const shares = ["inside", "above", "below"]
    .filter((side) => side === "inside" || band[side])
    .map((side, at) => [at > 0 && ", ", h(`b.${side}`, shareText(band, side))]);
  const low = part.force_reads_low && " Force reads low until the insole is calibrated.";
  return h("p", heading, `Of ${count(judged(band), "step")} on ${shortDay(day)}: `, shares, ".", low);
}

function chart(title, unit, label, top, ends, draw) {
  const y = (value) => HEIGHT - BOTTOM - ((HEIGHT - TOP - BOTTOM) * value) / top;
  const x = (part) => LEFT + (WIDTH - LEFT - RIGHT) * part;
  return h(
    "figure.chart",
    h("figcaption", h("b", title), " ", h("span.muted", unit)),
    s(
      "svg",
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label },
      [0, top / 2, top].map((tick) => [
        s("line.grid", { x1: x(0), x2: x(1), y1: y(tick), y2: y(tick) }),
        s("text", { x: LEFT - 6, y: y(tick) + 3.5, "text-anchor": "end" }, tick.toLocaleString("en")),
      ]),
      ends.map((text, at) => s("text", { x: x(at), y: HEIGHT - 5, "text-anchor": at ? "end" : "start" }, text)),
      draw(x, y),
    ),
  );
}

function stepsChart(foot, { band, steps }, timezone) {
  const highest = steps.reduce((most, { force }) => Math.max(most, force?.high ?? 0), 1.2 * band.high);
  const round = 10 ** Math.floor(Math.log10(highest / 2));
  const r = steps.length > 200 ? 1.2 : 2.4;
  const draw = (x, y) => [
    s("rect.prescribed", { x: x(0), width: x(1) - x(0), y: y(band.high), height: y(band.low) - y(band.high) }),
    steps.map(({ force, side }, at) => {
      if (!force) return null;
      const [cx, estimated] = [x((at + 0.5) / steps.length), force.low < force.high];
      return s(
        `g.${side}`,
        estimated && s("line.interval", { x1: cx, x2: cx, y1: y(force.low), y2: y(force.high) }),
        s(estimated ? "circle.rebuilt" : "circle.read", { cx, cy: y(force.value), r, "stroke-width": r / 2 }),
        s("title", `Step ${at + 1}: ${estimated ? "about " : ""}${amount(force.value, "")} ${UNITS[band.unit]}`),
      );
    }),
  ];
  const label = `Each ${foot} step against the band: ${SIDES.map((side) => `${band[side]} ${side}`).join(", ")}`;
  const ends = steps.length ? [steps[0], steps.at(-1)].map(({ time }) => clock(time, timezone)) : [];
  const top = Number((2 * round * Math.ceil(highest / 2 / round)).toPrecision(6));
  return chart(`Each ${foot} step's peak force`, UNITS[band.unit], label, top, ends, draw);
}

function daysChart(foot, days, first, last) {
  const bands = new Map(days.map((one) => [one.day, one.feet[foot]?.band]));
  const column = (x, y, at) => {
    const day = dayAfter(first, at);
    const band = bands.get(day);
    if (!band || !judged(band)) return null;
    let from = 0;
    const parts = SIDES.map((side) => {
      const [bottom, top] = [y(from), y(from + share(band, side))];
      from += share(band, side);
      return s(`rect.share.${side}`, {
        x: x((at + 0.15) / DAYS),
        width: x(0.7 / DAYS) - LEFT,
        y: top,
        height: bottom - top,
      });
    });
    const shares = SIDES.map((side) => shareText(band, side)).join(", ");
    return s("g", parts, s("title", `${longDay(day)}, ${boundsOf(band)} ${UNITS[band.unit]}: ${shares}`));
  };
  const draw = (x, y) => Array.from({ length: DAYS }, (_, at) => column(x, y, at));
  const label = `Shares of ${foot} steps below, inside and above each day's band`;
  return chart(`${capital(foot)} steps by day`, "%", label, 100, [first, last].map(shortDay), draw);
}

/** It shows only while the latest day of walking had a band. */
export function bandPanel(getPatient) {
  const [lines, charts] = [h("div"), h("div")];
  const ontoggle = () => loadCharts().catch(toastError);
  const details = /** @type {HTMLDetailsElement} */ (
    h("details", { ontoggle }, h("summary", "Steps against the band"), charts)
  );
  const element = h("section.card.bearing", { "aria-label": "Weight bearing", hidden: true }, lines, details);
  /** @type {string | null} */
  let chosen = null;
  let loads = 0;

  async function loadCharts() {
    if (!details.open) return;
    const { id, last_walk, timezone } = getPatient();
    const [route, last, thisLoad] = [path`v1/patients/${id}`, dayOf(last_walk, timezone), ++loads];
    const first = dayAfter(last, 1 - DAYS);
    const [days, walks] = await Promise.all([
      all(`${route}/days`, { since: first }),
      all(`${route}/walks`, { since: last, order: "time" }),
    ]);
    const banded = walks.filter((one) => Object.values(one.feet).some((part) => part.band));
    const walk = banded.find((one) => String(one.id) === chosen) ?? banded.at(-1);
    const found = walk && (await getOrNull(`${route}/walks/${walk.id}/weight-bearing`));
    if (!found || thisLoad !== loads) return;
    const options = banded.map((one) => [String(one.id), `Walk at ${clock(one.start, timezone)}`]);
    const onchange = ({ target }) => {
      chosen = target.value;
      ontoggle();
    };
    const both = ([foot, part]) => [stepsChart(foot, part, timezone), daysChart(foot, days, first, last)];
    fill(
      charts,
      banded.length > 1 &&
        select("walk", options, String(walk.id), { "aria-label": "Walk against the band", onchange }),
      h("div.charts", Object.entries(found.feet).map(both)),
      h(
        "p.basis",
        ["above", "inside", "below"].map((side) => h(`span.${side}`, `● ${side} `)),
        "· The band is shaded. Every step counts, turns too. A hollow step was estimated, and has its 90 % interval.",
      ),
    );
  }

  async function load() {
    const patient = getPatient();
    const day = patient.prescriptions.length > 0 && patient.last_walk && dayOf(patient.last_walk, patient.timezone);
    const summary = day && (await getOrNull(path`v1/patients/${patient.id}/days/${day}`));
    const banded = Object.entries(summary?.feet ?? {}).filter(([, part]) => part.band);
    element.hidden = !banded.length;
    fill(
      lines,
      banded.map(([foot, part]) => line(foot, part, day)),
    );
    if (banded.length) await loadCharts();
  }

  return { element, load };
}
