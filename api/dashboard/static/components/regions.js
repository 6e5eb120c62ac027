// The table of a summary's sites and further regions, folded away until it is asked for.

import { fill, h } from "../dom.js";
import { select } from "./dialog.js";

/** It outlasts the table, which is drawn again whenever a walk grows. */
let chosen = "Peak";

/** `groups` has the lines under each heading, and `table` draws some lines. */
export function regionsView(groups, table) {
  const headings = Object.keys(groups);
  if (headings.length === 0) return null;
  const shown = () => (headings.includes(chosen) ? chosen : headings[0]);
  const body = h("div", table(groups[shown()]));
  const choose = ({ target }) => {
    chosen = target.value;
    fill(body, table(groups[shown()]));
  };
  const options = headings.map((heading) => [heading, heading]);
  return h(
    "details.regions",
    h("summary", "Each region of the sole"),
    select("figure", options, shown(), { "aria-label": "Figure of each region", onchange: choose }),
    body,
  );
}
