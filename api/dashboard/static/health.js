// A gateway that receives or stores nothing makes every patient look inactive, so say so.

const PERIOD_MS = 10_000;

export async function watchHealth(banner) {
  const health = await fetch("health")
    .then((response) => response.json())
    .catch(() => null);
  const problems = Object.entries(health?.problems ?? {}).map(([part, why]) => `${part}: ${why}`);
  const lead =
    health?.status === "down"
      ? "The gateway cannot store new strides."
      : "The gateway has a problem, and new strides may be late.";
  const text = problems.length ? `${lead} Tell whoever runs it. (${problems.join(" ")})` : "";
  if (banner.textContent !== text) banner.textContent = text;
  banner.hidden = !text;
  setTimeout(watchHealth, PERIOD_MS, banner);
}
