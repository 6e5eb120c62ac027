// A gateway that receives or stores nothing makes every patient look inactive, so say so.

import { byId, fill, h } from "./dom.js";

const PERIOD_MS = 10_000;

/** Bring the banner up to date. */
export async function checkHealth(banner = byId("health")) {
  const health = await fetch("health")
    .then((response) => response.json())
    .catch(() => null);
  const { wearers, ...others } = health?.problems ?? {};
  const problems = Object.entries(others).map(([part, why]) => `${part}: ${why}`);
  const lead =
    health?.status === "down"
      ? "The gateway cannot store new strides."
      : "The gateway has a problem, and new strides may be late.";
  fill(
    banner,
    problems.length > 0 && `${lead} Tell whoever runs it. (${problems.join(" ")}) `,
    wearers && [`${wearers} `, h("a", { href: "#/wearers" }, "Confirm the wearers")],
  );
  banner.hidden = !(problems.length || wearers);
}

export async function watchHealth(banner) {
  await checkHealth(banner);
  setTimeout(watchHealth, PERIOD_MS, banner);
}
