// A patient's metrics day by day.

import { get, path, query, session } from "../api.js";
import { card, empty, fill, h, toastError } from "../dom.js";
import { dayAfter, dayOf, labelOf } from "../format.js";
import { trendChart } from "./chart.js";
import { select } from "./dialog.js";
import { key } from "./sole.js";

const PERIODS = [
  ["14", "2 weeks"],
  ["30", "30 days"],
  ["91", "3 months"],
  ["365", "A year"],
];
const USUAL = ["forefoot_peak", "heel_peak", "stance_symmetry_pct", "cadence_per_min", "stride_cv_pct", "steps"];

export function trendPanel(getPatient, pick) {
  const body = h("div");
  let loads = 0;
  const reload = () => load().catch(toastError);
  const period = select("period", PERIODS, "14", { "aria-label": "Period", onchange: reload });
  const others = Object.keys(session.catalog.metrics).filter(
    (name) => !USUAL.includes(name) && name !== "double_support_s",
  );
  const more = select("more", [["", "Another metric…"], ...others.map((name) => [name, labelOf(name)])], "", {
    "aria-label": "Another metric",
    onchange: reload,
  });

  async function load() {
    const patient = getPatient();
    const thisLoad = ++loads;
    const last = dayOf(Date.now(), patient.timezone);
    const first = dayAfter(last, 1 - Number(period.value));
    const alerted = patient.alerts.map((alert) => alert.evidence.metric);
    const metric = [...new Set([more.value, ...alerted, ...patient.limits.map((limit) => limit.metric), ...USUAL])]
      .filter(Boolean)
      .slice(0, 12);
    const trend = await get(
      path`v1/patients/${patient.id}/trend` + query({ metric, since: first, until: dayAfter(last, 1) }),
    );
    if (thisLoad !== loads) return;
    const baseline = trend.baseline_complete ? trend.baseline : [];
    const chart = (series) => {
      const applying = patient.limits.filter(
        (limit) => limit.metric === series.metric && /^(kPa|s$)/.test(series.unit),
      );
      return trendChart(series, {
        first,
        last,
        baseline,
        pick,
        limits: applying.map((limit) => limit.above ?? limit.below),
      });
    };
    const legend = key(
      ["left", "Left"],
      ["right", "Right"],
      ["read", "Measured"],
      ["rebuilt", "Estimated"],
      ["band", "90 % interval"],
      baseline.length > 0 && ["baseline", "Baseline"],
    );
    const waiting =
      !trend.baseline_complete &&
      h(
        "p.basis",
        `The baseline has ${trend.baseline.length} of its 7 days with 100 steady steps or more. Until it is complete, no change raises an alert.`,
      );
    const any = trend.series.some((series) => series.points.length);
    fill(body, any ? [h("div.charts", trend.series.map(chart)), legend, waiting] : empty("Nothing in this period"));
  }

  return { element: card("Trends", [more, period], body), load };
}
