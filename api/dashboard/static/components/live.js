// Each foot's latest stride, as it arrives.

import { get, path, throttle } from "../api.js";
import { empty, facts, fill, h, s } from "../dom.js";
import { capital, estimate, labelOf, percent, shownUnit, timeAgo, unitOf } from "../format.js";
import { colourOf, scale, soleDrawing } from "./sole.js";

const LIVE_MS = 10_000;
/** A shoe that saves its battery still reads one stride in so many. */
const MOST_EVERY = 4;

/** Coarse, so that the scale holds still from one stride to the next. */
function scaleTop(highest) {
  const power = 10 ** Math.floor(Math.log10(highest || 1));
  return power * ([1, 2, 3, 5].find((factor) => power * factor >= highest) ?? 10);
}

function loadCurve({ values }, estimated) {
  const loads = values.map((frame) => frame.reduce((sum, value) => sum + value, 0));
  const most = Math.max(...loads) || 1;
  const points = loads
    .map((load, at) => `${(100 * at) / Math.max(1, loads.length - 1)},${30 - (28 * load) / most}`)
    .join(" ");
  const label = {
    viewBox: "0 0 100 31",
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": "Total load through the stance",
  };
  return s(
    "svg.load",
    label,
    s("polygon", { points: `0,31 ${points} 100,31` }),
    s(estimated ? "polyline.dashed" : "polyline", { points }),
  );
}

function strideView(stride, field, sole) {
  const peaks = sole.sensors.map((_, sensor) => Math.max(...field.values.map((frame) => frame[sensor])));
  const top = scaleTop(Math.max(...peaks));
  const always = (sensor) => field.measured.every((frame) => frame.includes(sensor));
  const cell = (sensor) => ({
    fill: colourOf(peaks[sensor] / top),
    mark: stride.ignored.includes(sensor) ? "broken" : always(sensor) ? "read" : "rebuilt",
    title: `Sensor ${sensor}: ${Math.round(peaks[sensor])} ${shownUnit(stride.unit)}`,
  });
  const share = stride.samples / (field.values.length * peaks.length);
  const live = Math.abs(Date.now() - Date.parse(stride.time)) < LIVE_MS;
  const peakNames = sole.placed ? ["heel_peak", "forefoot_peak"] : ["peak", "mean_peak"];
  const shown = ["stance_s", ...peakNames].map((name) => {
    const unit = unitOf(name, stride.unit);
    return [[labelOf(name), " ", h("small", unit)], estimate(stride.metrics[name], unit)];
  });
  const drawable = stride.metrics.peak !== null;
  return [
    drawable
      ? h(
          "div",
          soleDrawing(sole, stride.foot, `The ${stride.foot} foot's latest stride`, cell),
          scale(top, shownUnit(stride.unit)),
        )
      : h("div"),
    h(
      "div",
      h("h3", capital(stride.foot), " ", live ? h("span.badge.live", "Live") : h("small", timeAgo(stride.time))),
      drawable && loadCurve(field, share < 1),
      facts(shown),
      h("small", share < 1 ? `From ${percent(share)} of the readings` : "All readings taken"),
      stride.flags.includes("clipped") &&
        h("p.caveats", "A sensor was at the top of its range, so the peaks are lower bounds."),
    ),
  ];
}

/** Return the panel, and `onStride(device)` to call when a device has a new stride. */
export function livePanel(signal) {
  const element = h("div.strides");
  const shoes = new Map();
  const nothing = empty("No stride yet", "Each stride shows here as soon as a shoe sends it.");

  function follow(device) {
    const shoe = { element: h("div.stride", { hidden: true }) };
    shoe.refresh = throttle(
      async () => {
        const { items } = await get(path`v1/devices/${device}/strides?order=newest&limit=${MOST_EVERY}`);
        const stride = items.find(({ flags }) => !flags.includes("unread"));
        if (!stride || Date.parse(stride.time) < shoe.since) return;
        shoe.sole ??= await get(path`dashboard/devices/${device}/sole`);
        fill(
          shoe.element,
          strideView(stride, await get(path`v1/devices/${device}/strides/${stride.id}/field`), shoe.sole),
        );
        Object.assign(shoe.element, { hidden: false }).dataset.foot = stride.foot;
        nothing.hidden = true;
        clearTimeout(shoe.expiry);
        shoe.expiry = setTimeout(shoe.refresh, LIVE_MS + 1000);
      },
      300,
      signal,
    );
    return shoe;
  }

  /** `since` keeps an earlier wearer's last stride off this patient's page. */
  function watch(assignments) {
    const before = new Map(shoes);
    shoes.clear();
    for (const { device, wearing, since } of assignments) {
      const shoe = before.get(device) ?? follow(device);
      const from = wearing ? Date.parse(since) - 3000 : 0;
      if (shoe.since !== from) shoe.element.hidden = true;
      shoes.set(device, Object.assign(shoe, { since: from }));
    }
    for (const [device, shoe] of before) if (!shoes.has(device)) clearTimeout(shoe.expiry);
    nothing.hidden = [...shoes.values()].some((shoe) => !shoe.element.hidden);
    fill(
      element,
      nothing,
      [...shoes.values()].map((shoe) => shoe.element),
    );
    for (const shoe of shoes.values()) shoe.refresh();
  }

  return { element, watch, onStride: (device) => shoes.get(device)?.refresh() };
}
