// Trends by day, and the strip of recent steps.

import { h, s } from "../dom.js";
import { amount, capital, dayAfter, longDay, shortDay, shownUnit } from "../format.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [360, 150, 40, 10, 10, 22];

const daysBetween = (from, to) => (Date.parse(to) - Date.parse(from)) / 86_400_000;

/** The axis spans at least `least`, so that a steady metric looks steady. */
function ticksFor(values, least) {
  const [lowest, highest] = [Math.min(...values), Math.max(...values)];
  const span = Math.max(highest - lowest, least) || 1;
  const low = Math.max((lowest + highest - span) / 2, lowest < 0 ? -Infinity : 0);
  const high = Math.max(highest, low + span);
  const power = 10 ** Math.floor(Math.log10(span / 3));
  const step = power * ([1, 2, 5].find((factor) => power * factor >= span / 3.5) ?? 10);
  const first = Math.floor(low / step);
  const length = Math.max(2, Math.ceil(high / step) - first + 1);
  return Array.from({ length }, (_, at) => Number(((first + at) * step).toPrecision(10)));
}

/** Neighbouring days are joined. A day without data breaks the line. */
function runsOf(points) {
  const runs = [];
  for (const point of points) {
    const run = runs.at(-1);
    if (run && daysBetween(run.at(-1).day, point.day) === 1) run.push(point);
    else runs.push([point]);
  }
  return runs;
}

function describe({ day, foot, figure, few_steps, pooled, time_uncertain }, unit) {
  const estimated = figure.measured < figure.strides;
  const value = `${estimated ? "about " : ""}${amount(figure.value, unit)} ${unit}`;
  const [low, high] = [amount(figure.low, unit), amount(figure.high, unit)];
  const interval = estimated && low !== high ? ` (${low} to ${high})` : "";
  const misdated = time_uncertain ? ". Some of it may be from an earlier day" : "";
  const doubts = `${few_steps ? ", from few steps" : ""}${pooled ? ", pooling different footwear or insoles" : ""}`;
  return `${longDay(day)}${foot ? `, ${foot}` : ""}: ${value}${interval}${doubts}${misdated}`;
}

/** `limits` are values to rule across. `pick(day)` is called for a click on a day. */
export function trendChart(series, { first, last, baseline, limits: bounds, pick }) {
  const bars = series.metric === "steps" || /^(walking|worn|standing)_s$/.test(series.metric);
  const longest = Math.max(...series.points.map(({ figure }) => figure.value), ...bounds);
  const ofTime = longest >= 7200 ? { per: 3600, unit: "h" } : { per: 60, unit: "min" };
  const { per, unit } = bars && series.unit === "s" ? ofTime : { per: 1, unit: shownUnit(series.unit) };
  const limits = bounds.map((bound) => Number((bound / per).toPrecision(6)));
  const scaled = ({ value, low, high, ...rest }) => ({
    ...rest,
    value: value / per,
    low: low / per,
    high: high / per,
  });
  const points = series.points.map((point) => ({ ...point, figure: scaled(point.figure) }));
  const heading = h("figcaption", h("b", series.label), " ", h("span.muted", unit === "steps" ? "a day" : unit));
  if (!points.length) return h("figure.chart", heading, h("p.nothing", "Nothing in this period"));

  const values = [...points.flatMap(({ figure }) => [figure.low, figure.high]), ...limits, ...(bars ? [0] : [])];
  const ticks = ticksFor(values, unit === "%" ? 5 : Math.max(...values) / 5);
  const slot = (WIDTH - LEFT - RIGHT) / (daysBetween(first, last) + 1);
  const x = (day) => LEFT + slot * (daysBetween(first, day) + 0.5);
  const highest = Math.max(...ticks);
  const y = (value) => TOP + ((HEIGHT - TOP - BOTTOM) * (highest - value)) / (highest - ticks[0]);
  const along = (run, name) => run.map((point) => `${x(point.day)},${y(point.figure[name])}`);
  const column = (kind, from, to, more = {}) =>
    s(`rect.${kind}`, {
      x: x(from) - slot / 2,
      width: x(to) - x(from) + slot,
      y: TOP,
      height: HEIGHT - TOP - BOTTOM,
      ...more,
    });

  const bar = ({ day, figure }) =>
    s("rect.bar", {
      x: x(day) - slot * 0.35,
      width: slot * 0.7,
      y: y(figure.value),
      height: y(0) - y(figure.value),
    });
  const dot = ({ day, foot, figure }) => {
    const kind = figure.measured < figure.strides ? "rebuilt" : "read";
    const [cx, cy, r] = [x(day), y(figure.value), Math.min(2.6, Math.max(slot / 2.5, 0.9))];
    const size = { x: cx - r, y: cy - r, width: 2 * r, height: 2 * r, "stroke-width": r / 2 };
    return foot === "right" ? s(`rect.${kind}`, size) : s(`circle.${kind}`, { cx, cy, r, "stroke-width": r / 2 });
  };
  const line = (foot) => {
    const own = points.filter((point) => point.foot === foot);
    const band = (run) =>
      s("polygon.band", {
        points: [...along(run, "high"), ...along(run, "low").reverse()].join(" "),
      });
    const join = (run) => s("polyline", { points: along(run, "value").join(" ") });
    return s(`g.${foot ?? "both"}`, runsOf(own).map(band), runsOf(own).map(join), own.map(dot));
  };
  const target = ([day, own]) => {
    const element = column("target", day, day, { onclick: () => pick(day) });
    element.append(s("title", own.map((point) => describe(point, unit)).join("\n")));
    return element;
  };
  const compact = /** @type {const} */ ({ notation: highest >= 100_000 ? "compact" : "standard" });
  const shaded = baseline.filter((day) => day >= first);
  const labelled = [
    [first, "start"],
    [dayAfter(first, Math.round(daysBetween(first, last) / 2)), "middle"],
    [last, "end"],
  ];
  const latest = points.filter((point) => point.day === points.at(-1).day).map((point) => describe(point, unit));
  return h(
    "figure.chart",
    heading,
    s(
      "svg",
      {
        viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
        role: "img",
        "aria-label": `${capital(series.label)} by day. Latest: ${latest.join("; ")}`,
      },
      !bars && shaded.length > 0 && column("baseline", shaded[0], shaded.at(-1)),
      ticks.map((tick) => [
        s("line.grid", { x1: LEFT, x2: WIDTH - RIGHT, y1: y(tick), y2: y(tick) }),
        s("text", { x: LEFT - 6, y: y(tick) + 3.5, "text-anchor": "end" }, tick.toLocaleString("en", compact)),
      ]),
      labelled.map(([day, anchor]) => s("text", { x: x(day), y: HEIGHT - 5, "text-anchor": anchor }, shortDay(day))),
      limits.map((limit) => [
        s("line.limit", { x1: LEFT, x2: WIDTH - RIGHT, y1: y(limit), y2: y(limit) }),
        s(
          "text.limit",
          { x: LEFT + 4, y: y(limit) + (y(limit) < TOP + 8 ? 12 : -4) },
          `Limit ${limit.toLocaleString("en")}`,
        ),
      ]),
      bars ? points.map(bar) : [null, "left", "right"].map(line),
      [...Map.groupBy(points, (point) => point.day)].map(target),
    ),
  );
}

export function stepStrip(steps) {
  const most = Math.max(1, ...steps);
  const bar = (value, at) => {
    const height = Math.max(1.5, (26 * value) / most);
    return s(value === null ? "rect.none" : "rect", {
      x: 7 * at,
      y: 28 - height,
      width: 5,
      height,
      rx: 1,
    });
  };
  const label = `Steps on the last ${steps.length} days: ${steps.map((value) => value ?? "none").join(", ")}`;
  return s("svg.strip", { viewBox: `0 0 ${7 * steps.length} 28`, role: "img", "aria-label": label }, steps.map(bar));
}
