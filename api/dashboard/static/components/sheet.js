// A walk's or a day's summary: its tiles, both soles, and left against right.

import { caveats, h } from "../dom.js";
import { capital, figure } from "../format.js";
import { outcomesView } from "./limits.js";
import { regionsView } from "./regions.js";
import { heatMap, key, scale } from "./sole.js";

function tile({ label, unit, shown }) {
  return h("div", h("dt", label), h("dd", h("b", shown?.text ?? "–"), " ", shown && unit));
}

function soles(prints) {
  const scales = new Map(Object.values(prints).map(({ unit, top }) => [unit, scale(top, unit)]));
  const marked = Object.values(prints).some(({ sites }) => sites.length > 0);
  const placed = Object.values(prints).some(({ sole }) => sole.placed);
  return h(
    "div.footprints",
    h("h3", "Mean peak at each sensor"),
    h(
      "div.pair",
      Object.entries(prints).map(([foot, print]) => heatMap(foot, print)),
    ),
    [...scales.values()],
    key(
      ["read", "Measured"],
      ["rebuilt", "Estimated"],
      placed && ["route", "Centre of pressure"],
      marked && ["site", "Site"],
    ),
  );
}

/** A bar from the middle towards the foot with more, which is full at 30 %. */
function balance(shown) {
  if (!shown) return null;
  const width = `${Math.min(50, Math.abs(shown.value) / 0.6)}%`;
  const bar = h(shown.value > 0 ? "i.left" : "i.right", { style: { width } });
  return h("span.balance", { title: shown.interval }, h("span", bar), figure({ ...shown, interval: null }));
}

function comparison(groups, feet) {
  const both = feet.length > 1;
  const row = (line) =>
    h(
      "tr",
      h("th", { scope: "row" }, line.label, " ", h("small", [...new Set(Object.values(line.units))].join(", "))),
      feet.map((foot) => h("td", figure(line.feet[foot]))),
      both && h("td.symmetry", balance(line.symmetry)),
    );
  const sides = feet.map((foot) => h("th", { scope: "col" }, capital(foot)));
  const symmetry =
    both &&
    h(
      "th.symmetry",
      { scope: "col", title: "Left less right, in per cent of their mean" },
      "Symmetry ",
      h("small", "%"),
    );
  return h(
    "table.comparison",
    h("thead", h("tr", h("td"), sides, symmetry)),
    Object.values(groups).map((lines) => h("tbody", lines.map(row))),
  );
}

export function sheetView({ summary, sheet, limits }) {
  const feet = Object.keys(summary.feet);
  const uncertain = summary.time_uncertain ? ["The time is uncertain: this may have been earlier."] : [];
  return [
    h("dl.tiles", sheet.tiles.map(tile)),
    caveats([...sheet.caveats, ...uncertain]),
    outcomesView(limits),
    feet.length > 0 && [
      regionsView(sheet.regions, (lines) => comparison([lines], feet)),
      h(
        "div.evidence",
        Object.keys(sheet.prints).length > 0 ? soles(sheet.prints) : h("div"),
        comparison(sheet.groups, feet),
      ),
      h(
        "p.basis",
        `${sheet.basis} `,
        h("b.measured", "Bold"),
        " was measured, and has its standard deviation. ",
        h("span.estimated", "≈\u2009Italic"),
        " was estimated in part, with any 90 % interval in brackets.",
      ),
    ],
  ];
}
