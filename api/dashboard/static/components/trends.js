// A patient's metrics day by day.

import { get, path, query, session } from "../api.js";
import { card, empty, fill, h, toastError } from "../dom.js";
import { count, dayAfter, dayOf, labelOf } from "../format.js";
import { trendChart } from "./chart.js";
import { select } from "./dialog.js";
import { key } from "./sole.js";

const PERIODS = [
  ["14", "2 weeks"],
  ["30", "30 days"],
  ["91", "3 months"],
  ["365", "A year"],
];
const USUAL = [
  ...["forefoot_peak", "heel_peak", "forefoot_load"],
  ...["stance_symmetry_pct", "cadence_per_min", "stride_cv_pct"],
  ...["steps", "worn_s"],
];
const MOST_CHARTS = 16;

const hasIntervals = (series) => series.points.some(({ figure }) => figure.low < figure.high);

export function trendPanel(getPatient, pick) {
  const body = h("div");
  let loads = 0;
  const reload = () => load().catch(toastError);
  const period = select("period", PERIODS, "14", { "aria-label": "Period", onchange: reload });
  const more = select("more", [["", "Another metric…"]], "", { "aria-label": "Another metric", onchange: reload });
  let offeredFor = "";

  /** The choice follows the patient's sites and insoles. */
  async function offer(patient) {
    const depends = JSON.stringify([patient.sites, patient.devices, patient.last_walk !== null]);
    if (depends === offeredFor) return;
    const groups = await get(path`dashboard/patients/${patient.id}/metrics`);
    const listed = Object.values(groups).flatMap((group) => group.map((one) => one.metric));
    groups.Other = Object.keys(session.catalog.metrics)
      .filter((name) => !listed.includes(name) && name !== "double_support_s" && !/_(pti|contact_s)$/.test(name))
      .filter((name) => name === "mean_peak" || !name.endsWith("_peak"))
      .map((metric) => ({ metric, label: labelOf(metric) }));
    const option = ({ metric, label }) =>
      !USUAL.includes(metric) && h("option", { value: metric, selected: metric === more.value }, label);
    const options = Object.entries(groups).map(([label, group]) => h("optgroup", { label }, group.map(option)));
    more.replaceChildren(more.firstChild, ...options);
    offeredFor = depends;
  }

  async function load() {
    const patient = getPatient();
    const thisLoad = ++loads;
    const today = dayOf(Date.now(), patient.timezone);
    const walked = dayOf(patient.last_walk ?? Date.now(), patient.timezone);
    // A period with no walk in it would be empty, so it then ends with the last walk.
    const last = walked <= dayAfter(today, -Number(period.value)) ? walked : today;
    const first = dayAfter(last, 1 - Number(period.value));
    const alerted = patient.alerts.map((alert) => alert.evidence.metric);
    await offer(patient);
    const limited = patient.limit_checks.filter((check) => check.limit !== null && check.cause !== "unknown_metric");
    const sites = patient.sites.map((site) => `${site.id}_peak`);
    const metric = [...new Set([more.value, ...alerted, ...limited.map((check) => check.metric), ...sites, ...USUAL])]
      .filter(Boolean)
      .slice(0, MOST_CHARTS);
    const trend = await get(
      path`v1/patients/${patient.id}/trend` + query({ metric, since: first, until: dayAfter(last, 1) }),
    );
    if (thisLoad !== loads) return;
    const baseline = trend.baseline_complete ? trend.baseline : [];
    const chart = (series) => {
      const inItsUnit = /^(kPa|s$|steps$|%)/.test(series.unit) || series.metric.startsWith("force_peak");
      const applying = patient.limits.filter((limit) => limit.metric === series.metric && inItsUnit);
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
      trend.series.some(hasIntervals) && ["band", "90 % interval"],
      baseline.length > 0 && ["baseline", "Baseline"],
    );
    const waiting =
      !trend.baseline_complete &&
      h(
        "p.basis",
        `The baseline has ${trend.baseline.length} of its 7 days with 100 steady steps or more. Until it is complete, no change raises an alert.`,
      );
    const doubtful = new Set(
      trend.series.flatMap((one) => one.points.filter((p) => p.time_uncertain).map((p) => p.day)),
    );
    const misdated =
      doubtful.size > 0 &&
      h("p.basis", `On ${count(doubtful.size, "day")} some walks' times are uncertain: they may have been earlier.`);
    const shown = trend.series.filter((series) => series.points.length || series.metric === more.value);
    fill(
      body,
      shown.length ? [h("div.charts", shown.map(chart)), legend, misdated, waiting] : empty("Nothing in this period"),
    );
  }

  return { element: card("Trends", [more, period], body), load };
}
