// Formatting numbers, times and names.

import { session } from "./api.js";
import { h } from "./dom.js";

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const splitList = (text) => text.split(/[\s,;]+/).filter(Boolean);
export const percent = (share) => `${Math.round(100 * share)} %`;

export function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

export function amount(value, unit) {
  const decimals = unit === "s" ? 3 : unit === "steps" || Math.abs(value) >= 100 ? 0 : 1;
  return value.toLocaleString("en", {
    minimumFractionDigits: decimals,
    maximumFractionDigits: decimals,
  });
}

export const labelOf = (metric) => session.catalog.metrics[metric]?.label ?? capital(metric.replaceAll("_", " "));
/** Readings with no unit are called raw, so that nobody takes them for pressures. */
export const shownUnit = (unit) => unit || "raw";
export const unitOf = (metric, reading) =>
  (session.catalog.metrics[metric]?.unit ?? "").replace("{}", () => shownUnit(reading));

/** A measured value is upright and bold. An estimate has ≈ before it and any interval after. */
export function figure(shown) {
  if (!shown) return h("span.muted", "–");
  if (shown.estimated) {
    return h(
      "span.figure",
      h("span.estimated", { title: "Estimated" }, `≈\u2009${shown.text}`),
      " ",
      shown.interval && h("small", `(${shown.interval})`),
    );
  }
  return h("span.figure", h("b.measured", shown.text), " ", shown.sd && h("small", `±\u2009${shown.sd}`));
}

/** The same for a stride's {value, low, high}. */
export function estimate(metric, unit) {
  if (!metric) return figure(null);
  const [low, high] = [amount(metric.low, unit), amount(metric.high, unit)];
  const interval = low !== high && `${low} to ${high}`;
  return figure({ text: amount(metric.value, unit), interval, estimated: metric.low < metric.high });
}

function ago(time) {
  if (!time) return "never";
  const minutes = (Date.now() - new Date(time).getTime()) / 60_000;
  if (minutes < 1) return "just now";
  if (minutes < 90) return `${Math.round(minutes)} min ago`;
  return minutes < 2880 ? `${Math.round(minutes / 60)} h ago` : `${Math.round(minutes / 1440)} days ago`;
}

const TICK_MS = 5000;

function tick(element) {
  const text = ago(element.dateTime);
  const shown = element.hasAttribute("data-capital") ? capital(text) : text;
  if (element.textContent !== shown) element.textContent = shown;
}

/** How long ago something was, as an element that keeps itself up to date. */
export function timeAgo(time, { capitalised = false } = {}) {
  const text = capitalised ? capital(ago(time)) : ago(time);
  if (!time) return text;
  return h("time.ago", { datetime: new Date(time).toISOString(), "data-capital": capitalised }, text);
}

setInterval(() => document.querySelectorAll("time.ago").forEach(tick), TICK_MS);

const format = (time, options) => new Date(time).toLocaleString("en-GB", options);

export const clock = (time, timeZone) => format(time, { timeZone, timeStyle: "short" });
export const seconds = (time, timeZone) => format(time, { timeZone, timeStyle: "medium" });
export const moment = (time, timeZone) => format(time, { timeZone, dateStyle: "medium", timeStyle: "short" });
export const shortDay = (day) => format(day, { timeZone: "UTC", day: "numeric", month: "short" });
export const longDay = (day) =>
  format(day, {
    timeZone: "UTC",
    weekday: "short",
    day: "numeric",
    month: "short",
    year: "numeric",
  });

/** A date as 2026-03-01, some days after another. */
export const dayAfter = (day, days) => new Date(Date.parse(day) + days * 86_400_000).toISOString().slice(0, 10);
export const dayOf = (time, timeZone) => new Date(time).toLocaleDateString("sv", { timeZone });

/** A time as a zone's clocks show it, 2026-03-01T08:30:00, and back. */
export const wallClock = (time, timeZone) => new Date(time).toLocaleString("sv", { timeZone }).replace(" ", "T");

export function instantOf(shown, timeZone) {
  const wanted = Date.parse(`${shown}Z`);
  const refine = (guess) => guess + wanted - Date.parse(`${wallClock(guess, timeZone)}Z`);
  return new Date(refine(refine(wanted))).toISOString();
}

const MODES = { compressed: "Compressing sensor", heart: "ECG", strap: "Chest strap" };

export const kindOf = ({ foot, mode }) => (foot ? capital(foot) : (MODES[mode] ?? "Motion sensor"));

export function chargeOf({ radio, status, battery }) {
  return (
    [radio?.battery, status?.battery, battery?.charge].find((charge) => charge != null && charge >= 0 && charge <= 1) ??
    null
  );
}
