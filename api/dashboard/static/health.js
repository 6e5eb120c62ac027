// A gateway that receives or stores nothing makes every patient look inactive, so say so.

import { isAdmin, session } from "./api.js";
import { byId, fill, h } from "./dom.js";

const PERIOD_MS = 10_000;

/** Bring the banner up to date. */
export async function checkHealth(banner = byId("health")) {
  const health = await fetch("health")
    .then((response) => response.json())
    .catch(() => null);
  const { wearers, fhir, ...others } = health?.problems ?? {};
  const problems = Object.entries(others).map(([part, why]) => `${part}: ${why}`);
  const lead =
    health?.status === "down"
      ? "The gateway cannot store new strides."
      : "The gateway has a problem, and new strides may be late.";
  const unsent = isAdmin() && fhir; // It delays nothing that the dashboard shows.
  fill(
    banner,
    problems.length > 0 && `${lead} Tell whoever runs it. (${problems.join(" ")}) `,
    unsent && [`${unsent} `, h("a", { href: "#/administration/fhir" }, "See the details"), " "],
    wearers && [`${wearers} `, !session.principal?.patients && h("a", { href: "#/wearers" }, "Confirm the wearers")],
  );
  banner.hidden = !(problems.length || wearers || unsent);
}

export async function watchHealth(banner) {
  await checkHealth(banner);
  setTimeout(watchHealth, PERIOD_MS, banner);
}
