// The dashboard: one page of ES modules, with no framework and no build step.
//
// 1. `show` runs at the start and whenever the address's hash changes. It signs in with the tab's
//    token, finds the view in ROUTES, and puts the elements that the view returns into <main>.
// 2. A view (views/) reads the REST API through api.js and builds its elements from components/,
//    with dom.js and format.js. It then listens to /v1/stream, and reads again after each change.
// 3. Leaving a view aborts its `signal`, which ends its stream and timers. api.js drops the answers
//    that it still awaits, so a slow view cannot draw over the next one or over the sign-in form.

import { endView, get, hasToken, session, setToken } from "./api.js";
import { action, byId, empty, fill, h, loading, toast } from "./dom.js";
import { capital } from "./format.js";
import { watchHealth } from "./health.js";
import { comparisonView } from "./views/comparison.js";
import { deviceView } from "./views/device.js";
import { devicesView } from "./views/devices.js";
import { gatewaysView } from "./views/gateways.js";
import { patientView } from "./views/patient.js";
import { patientsView } from "./views/patients.js";
import { dayReportView, reportView } from "./views/report.js";
import { signInView } from "./views/sign-in.js";
import { walksView } from "./views/walks.js";

/** @type {[address: RegExp, section: string, view: Function][]} */
const ROUTES = [
  [/^\/?$/, "patients", patientsView],
  [/^\/patients\/([^/]+)$/, "patients", patientView],
  [/^\/patients\/([^/]+)\/walks$/, "patients", walksView],
  [/^\/patients\/([^/]+)\/walks\/(\d+)\/report$/, "patients", reportView],
  [/^\/patients\/([^/]+)\/days\/([\d-]+)\/report$/, "patients", dayReportView],
  [/^\/patients\/([^/]+)\/comparison$/, "patients", comparisonView],
  [/^\/devices$/, "devices", devicesView],
  [/^\/devices\/([^/]+)$/, "devices", deviceView],
  [/^\/gateways$/, "gateways", gatewaysView],
];

const view = byId("view");
const offline = byId("offline");

function leave() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.remove();
  return endView();
}

function showNavigation(section) {
  byId("sections").hidden = !session.principal;
  byId("sign-out").hidden = !session.principal;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("data-section") === section ? "page" : null;
  }
}

function signOut(reason) {
  leave();
  setToken(null);
  session.onConnected(true);
  showNavigation();
  document.title = "Sign in · Solebase";
  fill(view, signInView(reason, show)).querySelector("input").focus();
}

async function signIn() {
  const principal = await get("v1/token");
  if (["device", "relay", "gateway"].includes(principal.role))
    return signOut(`That is a ${principal.role}'s token. Use your own.`);
  session.catalog = await get("dashboard/terms");
  session.principal = principal;
}

async function show() {
  if (location.hash.startsWith("#token=")) {
    setToken(new URLSearchParams(location.hash.slice(1)).get("token"));
    history.replaceState(null, "", "#/");
  }
  if (!hasToken()) return signOut();
  const signal = leave();
  const [address, search] = location.hash.slice(1).split("?");
  const [pattern, section, makeView] = ROUTES.find(([route]) => route.test(address)) ?? [];
  fill(view, loading());
  try {
    if (!session.principal) await signIn();
    if (signal.aborted) return;
    showNavigation(section);
    const parts = (pattern?.exec(address) ?? []).slice(1).map(decodeURIComponent);
    const content = makeView ? await makeView({ signal, search: new URLSearchParams(search) }, ...parts) : notFound();
    if (signal.aborted) return;
    // No patient's name goes into the browser's history.
    document.title = `${capital(section ?? "Not found")} · Solebase`;
    fill(view, content).focus({ preventScroll: true });
    session.onConnected(true);
    scrollTo(0, 0);
    view.querySelector("[data-scroll-here]")?.scrollIntoView();
  } catch (error) {
    if (!signal.aborted) fail(error, signal);
  }
}

function notFound(reason = "There is no such page.") {
  return h("section.card", empty("Not found", reason, h("a.button", { href: "#/" }, "Go to the patients")));
}

function fail(error, signal) {
  if (error.status === undefined) console.error(error);
  if (error.status === 0) setTimeout(() => signal.aborted || show(), 3000);
  const retry = action("button", "Try again", show);
  fill(
    view,
    error.status === 404
      ? notFound(error.message)
      : h("section.card", empty("This cannot be shown", error.message, retry)),
  );
}

session.onSignedOut = () =>
  hasToken() && signOut(session.principal ? "Your token has ended. Sign in again." : "That token is not valid.");
session.onWarnings = (warnings) => toast(warnings.join(" "));
session.onConnected = (connected) => {
  if (!connected && offline.hidden) {
    offline.textContent = `Disconnected from the gateway since ${new Date().toLocaleTimeString("en-GB")}. What you see may be out of date. Trying again…`;
  }
  offline.hidden = connected;
};
byId("sign-out").addEventListener("click", () => signOut());
addEventListener("hashchange", show);
watchHealth(byId("health"));
show();
