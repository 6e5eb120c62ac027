// Keeping a session alive while its person is there, and leaving the page when it ends.
//
// Only a key, a click or a scroll counts as activity. The gateway has the last word, since another
// tab may have prolonged the session, or ended it.

import { call, throttle } from "./api.js";
import { count } from "./format.js";

const CHECK_MS = 20_000;
const ACTIVITY_MS = 35_000;
const WARNING_S = 180;

function warningOf({ idle_in_s, ends_in_s }) {
  const minutes = count(Math.ceil(Math.min(idle_in_s, ends_in_s) / 60), "minute");
  if (ends_in_s < WARNING_S && ends_in_s <= idle_in_s)
    return `Your session ends in ${minutes}. Save what you are doing.`;
  return idle_in_s < WARNING_S ? `You will be signed out in ${minutes}. Click anywhere or press a key to stay.` : "";
}

/** Watch until `signal` aborts. `onOver` is called if the session is over, or is now another's. */
export function watchSession(account, banner, signal, onOver) {
  let endsAt = Infinity;

  function warn(text) {
    if (banner.textContent !== text) banner.textContent = text;
    banner.hidden = !text;
  }

  async function check() {
    const session = await call("GET", "v1/session").catch(() => null);
    if (signal.aborted) return;
    // A page that cannot reach the gateway must not show patients for ever either.
    if (session ? session.account.id !== account : Date.now() > endsAt) return onOver();
    if (!session) return;
    endsAt = Date.now() + 1000 * Math.min(session.idle_in_s, session.ends_in_s);
    warn(warningOf(session));
  }

  const active = throttle(() => call("POST", "v1/session/activity").then(check), ACTIVITY_MS, signal);
  for (const type of ["pointerdown", "keydown", "wheel"]) addEventListener(type, active, { signal, passive: true });
  document.addEventListener("visibilitychange", check, { signal });
  const timer = setInterval(check, CHECK_MS);
  signal.addEventListener("abort", () => {
    clearInterval(timer);
    warn("");
  });
  active();
}
